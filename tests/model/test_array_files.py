"""An array's file gives the numbers that were saved, or an error that names the cause."""

import io
import zipfile
from itertools import product

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import ergosde as es
from ergosde.model.array_files import read_array

MATRIX = np.array([[0.5, -1.25, 3], [1200.5, 0, 0.002]])


@pytest.fixture
def read(tmp_path):
    def from_content(content, **keys):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_array(path, **keys)

    return from_content


def saved(save, *arguments, **keys):
    save(buffer := io.BytesIO(), *arguments, **keys)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25,3\n1200.5,0,0.002",
        "Coupling, run 7\n\nfirst,second,third\r\n0.5, -1.25, 3\r\n1200.5, 0, 2e-3\r\n,,\r\n",
        "sep=;\nLinks in 2024;;\na;b;c;\n0,5;-1,25;3;\n1200,5;0;2,0E-03;\n",
        "0,5 −1,25 3\r1200,5 0 0,002\r",
        '"0,5","-1,25","3"\n"1200,5","0","0,002"\n',
        '"","V1","V2","V3"\n"1",0.5,-1.25,3\n"2",1200.5,0,0.002\n',
        '"V1" "V2" "V3"\n"4" 0.5 -1.25 3\n"9" 1200.5 0 0.002\n',
        "site\ta\tb\tc\nNorth pond\t0.5\t-1.25\t3\nSite 2\t1200.5\t0\t.002\n",
        "% MATLAB\n   5.0000000e-01  -1.2500000e+00   3.0e+00\n   1.2005000e+03   0.0   2.0e-03\n",
        " 0.5D+00 -0.125D+01 3.\n# a note; with, marks\n\n 1200.5d0 0 2.D-3\n",
        ";;;\n;a;b;c\n;0.5;-1.25;3\n;1200.5;0;0.002\n",
        "index,a,b,c\n1,0.5,-1.25,3\n2,1200.5,0,0.002\n",
    ],
)
def test_a_table_is_read_as_people_save_it(read, text):
    for encoding in "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32":
        np.testing.assert_array_equal(read(text.encode(encoding)), MATRIX)


@pytest.mark.parametrize("shape", [(5, 1), (5, 2), (4, 4), (1, 4)])
def test_what_pandas_saves_is_read_exactly_or_refused(read, shape):
    rng = np.random.default_rng(0)
    kinds = rng.normal(size=shape), rng.integers(0, 9, shape), rng.integers(0, 2, shape) * 1.0
    marks = [(",", "."), *product(";\t ", ".,")]
    names = None, [f"c{j}" for j in range(shape[1])]
    labels = None, [f"r{i}" for i in range(shape[0])]
    for values, (sep, decimal), columns, index in product(kinds, marks, names, labels):
        frame = pd.DataFrame(values, index, columns)
        for header, has_index in (True, True), (True, False), (False, bool(index)):
            text = frame.to_csv(sep=sep, decimal=decimal, header=header, index=has_index)
            try:
                found = read(text)
            except es.ErgosdeError as error:
                assert not (header and columns and sep != " ") or "or two" in str(error), text
            else:
                np.testing.assert_array_equal(found, values.squeeze(), text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n1,5\n2,7\n", [[1, 5], [2, 7]]),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("rate\n1,5\n2\n", [1.5, 2]),
        ("rate;\n1,5;\n2,5;\n", [1.5, 2.5]),
        ("0\n0.5\n1\n", [0, 0.5, 1]),
        ("index,rate\n1.33,2\n1.5,4\n", [[1.33, 2], [1.5, 4]]),
        ("t,a,b\n0,5,6\n1,7,8\n", [[0, 5, 6], [1, 7, 8]]),
        ("7", [7]),
    ],
)
def test_the_rest_of_the_file_settles_what_a_line_leaves_open(read, text, expected):
    assert read(text).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,7\n", "Line 1 .* one number or two"),
        ("rate\n1,5\n2,7\n", "Line 2 .* one number or two"),
        ("Rates, per day\n1,5\n2,7\n", "Line 2 .* one number or two"),
        ("1,234.5\n2,345.5\n", "one number or two"),
        ("Site 1,5\nSite 2,7\n", "one number or two"),
        ("1,2;\n3,4;\n", "one number or two"),
        ("0,1,2\n5,6,7\n", "Line 1 .* header or data"),
        ("Links\n0,1,2\n5,6,7\n", "Line 2 .* header or data"),
        ("0\n0.5\n0.25\n", "Line 1 .* header or data"),
        ("name,2001,2002\na,1.5,2.5\nb,0.5,1.5\n", "Line 1 .* header or data"),
        ("Daily rates\n1 5 6\n2 7 8\n", "Line 1 has no name for the first column"),
        ("a;b\n1,200;3\n4;5\n", "Line 2 .* decimals or thousands"),
        ("a;b\n1.200;3\n4;5\n", "Line 2 .* decimals or thousands"),
        ("1,5;2\n2.5;3\n", "Line 1 .* one decimal mark"),
        ("1,2,3\n4,5\n6,7,8\n", "Line 2 has 2 values"),
        ("a,b,c\n1,2,\n3,4,\n", "Line 2 has 2 values"),
        ("a,b,c\n1,,3\n4,5,6\n", "Line 2 has an empty cell"),
        (",5\n0,6\n1,7\n", "Line 1 has an empty cell"),
        ("a,b\n,\n1,2\n", "Line 2 is empty"),
        ("rate\n\n1\n2\n", "Line 2 is empty"),
        ("1\n\n2\n", "Line 2 is empty"),
        ("rate\nNA\n1\n2\n", "Line 2 has 'NA'"),
        ("rate\n1\n#N/A\n2\n", "Line 3 has '#N/A'"),
        ("rate\n1\n#DIV/0!\n2\n", "Line 3 has '#DIV/0!'"),
        ("rate\nabout 3\n1\n2\n", "Line 2 has 'about 3'"),
        ("1O.5\n2\n3\n", "Line 1 has '1O.5'"),
        ("x,2.5,3\n4,5,6\n", "Line 1 has 'x'"),
        ("1 1e999\n3 4\n", "Line 1 has '1e999'"),
        ("1 1_0\n3 4\n", "Line 1 has '1_0'"),
        ("a,1.5,2\nb,3,4\nTotal,4.5,6\n", "Line 3 is named 'Total'"),
        (",a,b\nb,1,2\na,3,4\n", "another order"),
        ("a,b\n", "no row of numbers"),
        ("", "no row of numbers"),
    ],
)
def test_what_is_ambiguous_or_missing_is_refused(read, text, message):
    with pytest.raises(es.ErgosdeError, match=f"data.csv: .*{message}"):
        read(text)


def test_a_column_is_chosen_by_name_or_number(read):
    text = 'day,site,T (°C),rate\n2024-01-02,"South, pond",NA,0.25\n2024-01-03,East,3,1.5\n'
    assert read(text.encode("cp1252"), column="rate").tolist() == [0.25, 1.5]
    assert read("rate\n1,5\n2,25\n", column="rate").tolist() == [1.5, 2.25]
    by_numpy = saved(np.savetxt, MATRIX, header="a b c")
    for content, column in (by_numpy, "b"), (by_numpy, 1), (saved(np.save, MATRIX), 1):
        assert read(content, column=column).tolist() == [-1.25, 0]
    for content, column, message in [
        (text, "Rate", "Did you mean 'rate'"),
        (text, "T (°C)", "Line 2 has 'NA'"),
        (text, 2, "may count it or not"),
        (by_numpy, 3, "from 0 to 2"),
        (by_numpy, -1, "from 0 to 2"),
        ("a,a\n1,2\n", "a", "2 columns named"),
        ("1.5,2\n3,4\n", "a", "No header"),
    ]:
        with pytest.raises(es.ErgosdeError, match=message):
            read(content, column=column)


def test_the_formats_of_numpy_and_scipy(read):
    for save in np.save, np.savez, scipy.io.mmwrite:
        np.testing.assert_array_equal(read(saved(save, MATRIX)), MATRIX)
    symmetric = MATRIX.T @ MATRIX
    for save in scipy.sparse.save_npz, scipy.io.mmwrite:
        found = read(saved(save, scipy.sparse.csr_array(symmetric)))
        assert isinstance(found, scipy.sparse.coo_array)
        np.testing.assert_array_equal(found.toarray(), symmetric)
    pattern = "%%MatrixMarket matrix coordinate pattern symmetric\r\n% links\r\n2 2 1\r\n2 1\r\n"
    assert read(pattern).toarray().tolist() == [[0, 1], [1, 0]]


def test_other_binary_files_are_refused(read, tmp_path):
    with zipfile.ZipFile(workbook := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    market = "%%MatrixMarket matrix coordinate real symmetric\n2 2 "
    for content, message in [
        (saved(np.save, np.array([{}])), "cannot be read"),
        (saved(np.save, MATRIX)[:-3], "cannot be read"),
        (saved(np.save, MATRIX * 1j), "complex"),
        (saved(np.save, np.ones((2, 2, 2))), "shape"),
        (saved(np.save, [[1, np.nan]]), r"\[0, 1\] is not finite"),
        (saved(np.savez, a=MATRIX, b=MATRIX), "file of its own"),
        (saved(scipy.io.savemat, {"a": MATRIX}), "MATLAB"),
        (workbook.getvalue(), "spreadsheet"),
        (market + "1\n2 1 1,5\n", "Line 3"),
        (market + "1\n2 1 1.0D+03\n", "Line 3"),
        (market + "2\n2 1 3\n1 2 3\n", "twice"),
    ]:
        with pytest.raises(es.ErgosdeError, match=message):
            read(content)
    with pytest.raises(es.ErgosdeError, match=r"Cannot read .*absent\.csv"):
        read_array(tmp_path / "absent.csv")
