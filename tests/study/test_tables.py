"""A study's tables for a paper, and its figures by scheme, by variable and at a column's width."""

import csv
import re
import shutil
import subprocess
from io import BytesIO
from itertools import combinations
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.text import Text

import ergosde as es
from ergosde import latex
from ergosde.answers.summary import Summary
from ergosde.report.typeset import concise
from ergosde.study import tables

FORMAT1 = Path(__file__).parents[1] / "fixtures" / "format1"
LABEL = r"=_[a]|$x^$ 5% \input{b} <i>& é θ₂ ½ 中"
STEPS = np.array([1 / 4, 1 / 8, 1 / 16])
EULER = es.define_scheme("mine", ["next = x + h*f(x) + g(x)*dW"], label=LABEL)
pytestmark = pytest.mark.filterwarnings("ignore:Glyph .* missing")


@pytest.fixture(scope="module")
def result():
    keys = {"starts": [0, 2], "steps": STEPS.tolist(), "t_end": 16, "paths": 512}
    return es.run_study(es.Model("x", "-x", 1), schemes=[EULER], exponents=[1], **keys)


def opened(name):
    return es.open_study(FORMAT1 / name)


@pytest.mark.parametrize(
    ("numbers", "form", "text"),
    [
        ((0.012341, 0.00031), {}, "1.23(4)e−2"),
        ((-0.012341, 0.00012), {}, "−1.234(12)e−2"),
        ((0.099996, 1e-12), {}, "1.000e−1"),
        ((0.0098, 0.0027), {}, "1.0(3)e−2"),
        ((1e-5, 3e-3), {}, "0(3)e−3"),
        ((0, 0), {}, "0.000"),
        ((2, np.inf), {}, "2(∞)"),
        ((1.996, 1e-6), {"places": 2}, "2.00"),
        ((0.94, 0.26), {"places": 2}, "0.9(3)"),
        ((0.0787485, 1e-9), {"digits": 6, "plain": True}, "0.0787485"),
    ],
)
def test_a_number_is_written_to_its_uncertainty(numbers, form, text):
    assert concise(*numbers, **form) == text


@pytest.mark.slow
def test_the_errors_and_their_orders_are_those_of_the_gaussian_laws(result):
    rows = list(csv.DictReader(result.table("errors").to_csv().splitlines()))
    for scheme, variance in ("bem", 1 / (2 + STEPS)), ("mine", 1 / (2 - STEPS)):
        w1 = abs(variance**0.5 - 0.5**0.5) * (2 / np.pi) ** 0.5
        for quantity, truth in ("r = 1", w1), ("variance of x", variance - 0.5):
            own = [row for row in rows if (row["scheme"], row["quantity"]) == (scheme, quantity)]
            assert [float(row["value"]) for row in own] == pytest.approx(truth, rel=1e-5)
            orders = [float(row["order"]) for row in own[1:]]
            assert orders == pytest.approx(np.log2(truth[:-1] / truth[1:]), abs=1e-4)
            assert own[0]["order"] == "" and {row["status"] for row in own} == {"resolved"}
        assert f"{w1[0]:.3e}".replace("e-0", "e−") in str(result.table(scheme=scheme))
    assert {row["measure"] for row in rows} == {"law", "sampled law", "weak", "strong", "uniform"}


def test_what_is_lost_unresolved_or_absent_is_marked_and_gives_no_order(result):
    rates = result.data("rates").sel(scheme=["bem", "reference"]).copy(deep=True)
    rates["lost"][{"h": 0}] = 0.25
    rates["late_usable"][{"h": 1}] = False
    rates["scheme_distance"][{"h": 1}] = np.nan
    table = tables.errors(rates, Summary.from_stored(result.summary))
    lines = table.to_markdown().splitlines()[2:5]
    first, second, third = (line.strip("|").replace(" ", "").split("|") for line in lines)
    assert first[4::2] == ["25.0%lost"] * 3
    assert second[2] == "–" and second[6].endswith("†")
    assert {second[3], second[7], third[3], third[7]} == {"–"}
    strong = [each["status"] for each in table.records if each["measure"] == "strong"]
    assert strong == ["lost paths", "not resolved", "resolved"]
    # The mean's bias is 0, so that any order of it would be noise.
    mean = [each for each in result.table().records if each["quantity"] == "mean of x"]
    assert {(each["status"], each["order"]) for each in mean} == {("not resolved", None)}


def test_the_moments_say_why_one_is_missing(result):
    assert "| x | 0" in (text := result.table("moments").to_markdown()) and "| 0.500000 |" in text
    refused = {"covariance": None, "covariance_reason": "Heavy.", "covariance_refusal": "infinite"}
    heavy = Summary.from_stored(result.summary | refused | {"exact_covariance": None})
    assert tables.moments(heavy).sections[0][1][0][2] == "infinite"
    wandering = Summary.from_stored(result.summary | {"stationary": False, "exact_mean": None})
    assert {each["status"] for each in tables.moments(wandering).records} == {"not available"}


def test_a_label_stays_text(result):
    table = result.table(scheme=EULER)
    assert {row["label"] for row in csv.DictReader(table.to_csv().splitlines())} == {f"'{LABEL}"}
    lines = table.to_markdown().splitlines()[:6]
    assert len({len(re.split(r"(?<!\\)\|", line)) for line in lines}) == 1
    assert re.sub(r"\\(.)", r"\1", lines[2]).startswith(f"| {LABEL} |")
    assert "<i>" not in table._repr_html_() and r"\input" not in table.to_latex()
    assert latex.escaped("é θ₂ 中") == r"\'{e} $\theta$${}_{2}$ U+4E2D"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs pdflatex.")
def test_the_latex_compiles_with_booktabs_alone_and_fits_the_page(result, tmp_path):
    studies = [result, *map(opened, ["study", "study2d", "study_16dc850"])]
    texts = [study.table(name).to_latex() for study in studies for name in ("errors", "moments")]
    texts.append(r"\raggedright " + " ".join(latex.escaped(chr(i)) for i in range(0x2300)))
    body = "\n\n".join(texts)
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}"
    (tmp_path / "a.tex").write_text(document + r"\end{document}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1000:]
    assert "Overfull" not in run.stdout


@pytest.mark.parametrize("name", ["study", "study2d", "study_16dc850"])
def test_earlier_releases_give_their_own_numbers(name):
    study = opened(name)
    records = study.table("errors").records
    for measure, key in ("law", "w1"), ("strong", "strong_error"):
        own = [r for r in records if r["scheme"] == "bem" and r["measure"] == measure]
        stored = [step[key] for step in study.summary["steps"]]
        assert [each["value"] for each in own[: len(stored)]] == stored
    others = [r for r in records if r["scheme"] != "bem" and r["measure"] == "law"]
    assert all(each["status"] == "not available" for each in others)
    assert study.table("moments").records[0]["value"] == study.summary["exact_mean"][0]


def test_a_figure_shows_the_chosen_scheme_alone(result):
    for given in "mine", [EULER]:
        axis = result.plot("wasserstein", scheme=given).axes[0]
        (curve,) = axis.containers
        truth = ((2 - STEPS) ** -0.5 - 0.5**0.5) * (2 / np.pi) ** 0.5
        assert curve[0].get_ydata().tolist() == pytest.approx(truth, rel=1e-5)
    assert opened("study").plot("wasserstein", scheme="tamed").is_note


def test_a_figure_shows_the_chosen_variables_in_their_order():
    study = opened("study2d")
    usual, swapped = (study.plot("density", variables=names) for names in (None, ["v", "x"]))
    assert [axis.get_xlabel() for axis in swapped.axes[:3]] == ["v", "x", "v"]
    meshes = [figure.axes[2].collections[0].get_array() for figure in (usual, swapped)]
    np.testing.assert_array_equal(meshes[0], meshes[1].T)
    (alone,) = study.plot("density", variables="v").axes
    np.testing.assert_array_equal(alone.lines[0].get_xydata(), usual.axes[1].lines[0].get_xydata())
    assert study.plot("settling", variables="v").axes[0].get_ylabel() == "v"
    weak = opened("study_16dc850").plot("weak", variables="high")
    assert [axis.get_title() for axis in weak.axes] == ["high"]


@pytest.mark.parametrize(
    ("method", "name", "keys", "message"),
    [
        ("table", "error", {}, "no table 'error'"),
        ("table", "errors", {"scheme": "mien"}, "no scheme 'mien'. Did you mean 'mine'"),
        ("table", "errors", {"scheme": "reference"}, "It has bem and mine"),
        ("table", "moments", {"scheme": "bem"}, "the SDE's"),
        ("table", "moments", {"variables": []}, "at least one"),
        ("plot", "strong", {"scheme": es.define_scheme("mine", ["next = x"])}, "another version"),
        ("plot", "density", {"scheme": "mine"}, "compares no schemes"),
        ("plot", "density", {"variables": ["y"]}, "no variable 'y'"),
        ("plot", "strong", {"variables": ["x"]}, "all variables together"),
        ("plot", "wasserstein", {"r": 2}, "among this study's exponents"),
        ("plot", "density", {"width": 86}, "in inches"),
        ("plot", "density", {"width": "3in"}, "in inches"),
        ("plot", "density", {"width": float("nan")}, "in inches"),
    ],
)
def test_a_bad_choice_is_named(result, method, name, keys, message):
    with pytest.raises(es.ErgosdeError, match=message):
        getattr(result, method)(name, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "width", "across"),
    [("strong", 3.4, 1), ("schemes", 7, 3)],
)
def test_a_figure_has_the_exact_width_and_the_users_fonts(result, name, width, across):
    with mpl.rc_context({"font.family": "STIXGeneral", "font.size": 8, "savefig.bbox": "tight"}):
        figure = result.plot(name, width=width)
        figure.savefig(pdf := BytesIO(), format="pdf")
    assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf.getvalue())[1]) == pytest.approx(
        72 * width
    )
    figure.draw_without_rendering()  # The fonts outlast the block.
    assert {text.get_fontfamily()[0] for text in figure.findobj(Text)} == {"STIXGeneral"}
    assert {axis.get_xticklabels()[0].get_fontsize() for axis in figure.axes} == {8}
    assert len({round(axis.get_position().x0, 3) for axis in figure.axes}) == across
    boxes = [each.get_tightbbox() for each in (*figure.axes, *figure.legends, *figure.texts)]
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("dvipng"), reason="Matplotlib's usetex needs dvipng.")
def test_tex_typesets_a_figure_with_any_label(result):
    with mpl.rc_context({"text.usetex": True, "font.family": "serif"}):
        figure = result.plot("work_precision", width=3.4)
    figure.savefig(pdf := BytesIO(), format="pdf")
    assert b"CMR" in pdf.getvalue() and b"DejaVu" not in pdf.getvalue()
