import pickle

import numpy as np
import pytest

import ergosde as es

BASE = "variables: [x]\ndrift: [-x]\ndiffusion: [1]\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "gl_1.5 (copy).yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return es.load_model(path)

    return load


def test_the_stem_is_the_name_and_equal_steps_are_one(load):
    model = load(BASE + "study: {steps: [1e-5, 0.00001]}")
    assert (model.name, model.study.steps) == ("gl_1.5 (copy)", [1e-5])


def test_numbers_that_yaml_would_read_as_text(load):
    model = load(BASE + "parameters: {a: 1e-3, b: 1.0e5, c: 1/64, d: 2^-6, e: 010, f: 1_000}")
    assert list(model.parameters.values()) == [1e-3, 1e5, 1 / 64, 1 / 64, 10, 1000]
    study = load(BASE + "study: {paths: 1e4, seeds: [2^63, 9223372036854775809]}").study
    assert (study.paths, study.seeds) == (10_000, [2**63, 2**63 + 1])


def test_words_that_yaml_would_read_as_flags(load):
    model = load("variables: [y, no]\nparameters: {on: 2}\ndrift: [no, on*y]\ndiffusion: [1, 1]")
    assert model.drift_at([3, 5]).tolist() == [5, 6]


def test_bare_values_stand_for_lists(load):
    model = load("variables: x\ndrift: -x\ndiffusion: 2\nstudy: {starts: 3, seeds: 4}")
    assert (model.diffusion_at([0]), model.study.starts, model.study.seeds) == (2, [[3]], [4])


def test_a_comma_inside_a_call_is_read_as_meant(load):
    model = load("variables: [x, y]\ndrift: [-x, max(x, 0)]\ndiffusion: [[min(x, y, 1)], [1]]")
    assert model.drift_at([-2, 0]).tolist() == [2, 0]
    assert model.diffusion_at([-2, -3]).tolist() == [[-3], [1]]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(load, encoding, newline):
    text = ("# Itô – café\n" + BASE).replace("\n", newline)
    assert load(text.encode(encoding)).to_dict() == load(BASE).to_dict()


BOMB = "a: &a [1, 1]\n" + "".join(
    f"{b}: &{b} [{', '.join([f'*{a}'] * 9)}]\n" for a, b in zip("abcdefg", "bcdefgh", strict=True)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "drift: [x]", "line 4: duplicate key 'drift', first on line 2"),
        (BASE + "parameters: {a: 1, a: 2}", "duplicate key 'a'"),
        (BASE + "parameters: {µ: 1, μ: 2}", "two spellings"),
        (BASE + "paramters: {a: 1}", "line 4: paramters: unknown key. Did you mean 'parameters'"),
        (BASE + "study:\n  tend: 1", "line 5: study.tend: .*'t_end'"),
        (BASE + "study: {steps: [0.1, -1]}", r"study.steps\[1\]: .*greater than 0"),
        (BASE + "study: {paths: 100.5}", "whole number"),
        (BASE + "study: {schemes: [rk4]}", "schemes bem, theta"),
        (BASE + "study: {starts: [[1, 2]]}", "1 coordinate"),
        (BASE + "study: {starts: [-1]}\ndomain: {x: [0, inf]}", "outside the domain"),
        (BASE + "domain: {x: [1, 0]}", "empty"),
        (BASE + "domain: {z: [0, 1]}", "not a variable"),
        (BASE + "parameters: {x: 1}", "both a variable and a parameter"),
        (BASE + "parameters: {a: 0,5}", "decimal point|expected a number"),
        (BASE + "parameters: {a: .nan}", "parameters.a"),
        (BASE + "parameters: {a: !!python/name:os.getcwd ''}", "tags"),
        (BASE + "calculus:", "line 4: calculus: no value"),
        ((BASE + "parameters: {σ: 1}").encode("cp1253"), "line 4: .*UTF-8"),
        (BASE + "format_version: 2", "Upgrade"),
        (BASE + "---\n" + BASE, "single document"),
        (BASE.replace("[x]", "[print(1)]"), "line 1: .*not a name"),
        (BASE.replace("[x]", "[x, x]"), "twice"),
        (BASE.replace("[-x]", "[-x, 1]"), "line 2: drift: expected one formula"),
        (BASE.replace("[-x]", "[-y]"), r"line 2: drift\[0\]"),
        (BASE.replace("[1]", "[1, 2]"), "list of rows"),
        (BASE.replace("[1]", "[1"), "not valid YAML"),
        ("variables: [x]\ndrift: [-x]", "diffusion: this key is required"),
        (f"variables: [{', '.join(f'x{i}' for i in range(65))}]", "at most 64"),
        ("drift: " + "[" * 10_000, "10 levels"),
        ("a: &a [*a]", "levels"),
        (BOMB, "50,000 values"),
        ("#" * 1_000_001, "1,000,000 bytes"),
        ("", "empty"),
        ("- x", "key: value"),
        (b"\x89HDF\r\n\x1a\n\x00\x81", "encoding"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_refusals_name_the_file_and_the_place(load, text, message):
    with pytest.raises(es.ErgosdeError, match=rf"copy\)\.yaml.*({message})"):
        load(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(es.ErgosdeError, match="No such file"):
        es.load_model(tmp_path / "absent.yaml")


def test_stratonovich_drift_gains_the_ito_correction():
    keys = {"variables": ["x", "y"], "drift": [0, 0], "diffusion": [["y", 1], ["x*y", "x"]]}
    x, y = 2.0, 3.0
    expected = [x * y / 2, (y * y + x * x * y + 1) / 2]
    assert es.Model(**keys, calculus="stratonovich").drift_at([x, y]).tolist() == expected


def test_a_model_survives_pickling_and_its_own_dict(example2):
    point = np.array([0.3, -1.2])
    for copy in pickle.loads(pickle.dumps(example2)), es.Model(**example2.to_dict()):
        assert np.array_equal(copy.diffusion_at(point), example2.diffusion_at(point))
