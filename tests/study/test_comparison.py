"""Studies of several schemes, a user's own among them."""

import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import ergosde as es
from ergosde.graph.jobs import call
from ergosde.graph.task import in_order
from ergosde.plots.catalogue import FIGURES
from ergosde.study.project import Project

HEUN = ["n = g(x)*dW", "y = x + h*f(x) + n", "next = x + h*(f(x) + f(y, t + h))/2 + n"]
EULER = ["next = x + h*f(x) + g(x)*dW"]
LABEL = "H $\\frac{$ <b> `touch PWNED` {x}"
STEPS = [2.0**-k for k in range(2, 5)]
GRID = {"starts": [[4]], "steps": STEPS, "t_end": 16, "paths": 512, "settle_paths": 8192}
OU = "variables: x\ndrift: -x\ndiffusion: 1\n"


def ou(**study):
    return es.Model("x", "-x", 1, study=study)


def write_heun(folder, lines=HEUN):
    folder.mkdir(exist_ok=True)
    (folder / "heun.yaml").write_text(json.dumps({"label": LABEL, "step": lines}))
    return folder / "heun.yaml"


def test_a_scheme_is_a_name_a_path_an_object_or_a_mapping(tmp_path, monkeypatch):
    heun = es.load_scheme(file := write_heun(tmp_path / "models"))
    (tmp_path / "models" / "m.yaml").write_text(OU + "study: {schemes: [euler, heun.yaml]}")
    monkeypatch.chdir(tmp_path)
    model, expected = es.load_model("models/m.yaml"), ["euler", heun.key]
    for given in heun, heun.to_dict(), file, "models/heun.yaml":
        assert ou(schemes=["euler", given, heun]).study.schemes == expected
        (graph,) = Project({"schemes": ["euler", given]}, models=[ou()]).studies.values()
        assert graph.study.schemes == expected
    file.unlink()
    for copy in model, pickle.loads(pickle.dumps(model)), model.with_parameters():
        assert copy.study.schemes == expected
    with pytest.raises(es.ErgosdeError, match=r"m\.yaml, line 4.*heun\.yaml"):
        es.load_model("models/m.yaml")


@pytest.mark.parametrize(
    ("schemes", "cause"),
    [
        ([{"name": "a", "step": EULER}, {"name": "A", "step": HEUN}], "two different schemes"),
        ([{"name": "a", "step": ["next = x + q"]}], "q"),
        ([{"step": EULER}], "name"),
        ([3], "Unknown scheme"),
        (["baoab"], "Langevin"),
    ],
)
def test_a_bad_scheme_is_refused_before_anything_runs(schemes, cause, tmp_path):
    with pytest.raises(es.ErgosdeError, match=cause):
        es.run_study(ou(), schemes=schemes, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_an_edited_scheme_changes_only_the_stamps_that_depend_on_it():
    def stamps(lines):
        schemes = ["euler", es.define_scheme("mine", lines)]
        model = es.Model("x", "-a*x", 1, parameters={"a": 1}, study={"sweep": {"a": [2]}})
        (graph,) = Project(GRID | {"schemes": schemes}, models=[model]).studies.values()
        return {task.key: task.identity for task in in_order([graph.summary])}

    old, new = stamps(EULER), stamps(HEUN)
    changed = {key for key in old if old[key] != new[key]}
    own = {key for key in old if "/mine/" in key}
    assert len(own) >= len(STEPS) and own <= changed
    assert {key.split("/")[1] for key in changed - own} == {
        *("halving", "steps", "rates.nc", "summary.json")
    }


@pytest.fixture(scope="module")
def compared():
    wrong = es.define_scheme("wrong", ["next = x + 2*h*f(x) + g(x)*dW"])
    schemes = ["theta", "euler", es.define_scheme("heun", HEUN, label=LABEL), wrong]
    with pytest.warns(es.ErgosdeWarning, match="wrong is not consistent"):
        return es.run_study(ou(), schemes=schemes, exponents=[1], **GRID)


@pytest.mark.slow
def test_an_inconsistent_scheme_gets_a_note_and_no_order(compared):
    summary = compared.summary
    assert sum("not consistent" in note for note in summary["notes"]) == 1
    wrong = summary["schemes"]["wrong"]
    assert wrong["largest_step"] is None
    for key in "weak_order", "strong_order", "wasserstein_order":
        assert wrong[key] is None or wrong[key]["low"] < 0 < wrong[key]["high"]
    # Its variance tends to ¼, and the SDE's is ½.
    bias = summary["weak"]["wrong"]["variance of x"]["bias"][-1]
    assert bias == pytest.approx(0.25 / (1 - STEPS[-1]) - 0.5, abs=1e-6)


def test_each_scheme_has_its_distance_and_its_bias_from_its_law(compared):
    rates, h = compared.data("rates"), np.array(STEPS)
    variances = {"bem": 1 / (2 + h), "euler": 1 / (2 - h), "theta": 0.5 + 0 * h}
    variances["heun"] = h * (1 - h / 2) ** 2 / (1 - (1 - h + h**2 / 2) ** 2)
    for name, variance in variances.items():
        own = rates.sel(scheme=name, r=1, quantity="variance of x")
        distance = abs(variance**0.5 - 0.5**0.5) * (2 / np.pi) ** 0.5
        assert own["scheme_distance"].values == pytest.approx(distance, abs=1e-6)
        assert own["bias"].values == pytest.approx(variance - 0.5, abs=1e-6)
    schemes = compared.summary["schemes"]
    assert schemes["theta"]["wasserstein_order"] is None  # It is exact, and its error is rounding.
    for key in "wasserstein_order", "weak_order", "strong_order", "uniform_order":
        assert schemes["euler"][key]["low"] < 1 < schemes["euler"][key]["high"]
    for key in "wasserstein_order", "weak_order":
        assert schemes["heun"][key]["low"] < 2 < schemes["heun"][key]["high"] < 2.5
    assert compared.summary["settings"]["scheme_definitions"]["heun"]["step"] == HEUN
    text = " ".join(compared.describe().split())
    for title in "Order of W₁", "Weak order", "on this grid", "uniformly in time":
        assert all(f"{title} for {label}:" in text for label in ("BEM", "Euler", LABEL))


@pytest.mark.parametrize("name", ["strong", "wasserstein", "sampled", "weak", "work_precision"])
def test_a_figure_shows_any_subset_of_the_schemes(compared, name):
    data = {need: compared.data(need) for need in FIGURES[name].needs}
    data["rates"] = data["rates"].sel(scheme=["euler", "heun", "reference"])
    figure = call(FIGURES[name].function, data)
    legend = next(filter(None, (axis.get_legend() for axis in figure.axes)))
    labels = [text.get_text().replace(r"\$", "$").partition(";")[0] for text in legend.get_texts()]
    assert labels[:2] == ["Euler", LABEL] and "BEM" not in labels
    assert legend.get_window_extent().width > 0  # As mathtext, the label would not parse.


@pytest.mark.slow
def test_the_uniform_error_catches_the_transient():
    """Far out the noise is nothing, and the error peaks at t = 1, before the first even save."""
    keys = GRID | {"starts": [[1000]], "t_end": 128, "steps": STEPS[:1], "paths": 64}
    found = es.run_study(ou(), **keys).data("rates")["uniform"].sel(scheme="bem")
    n = np.arange(100)
    exact = [1000 * max((1 + h) ** -n - (1 + h / 16) ** (-16 * n)) for h in STEPS[:1]]
    assert found.values == pytest.approx(exact, rel=0.02)


@pytest.mark.slow
def test_no_order_is_fitted_where_the_reference_hides_it():
    """Milstein's scheme has order 1 and the reference ½, and no one declares that of this one."""
    milstein = es.define_scheme("mine", [f"{EULER[0]} + milstein(x)"])
    keys = GRID | {"starts": [[1]], "steps": [2.0**-k for k in range(5, 8)], "t_end": 4}
    model = es.Model("x", "1 - x", "x/2")
    result = es.run_study(
        model, schemes=["euler", milstein], scheme_laws=False, exponents=[1], **keys
    )
    euler, mine = (result.summary["schemes"][name] for name in ("euler", "mine"))
    assert euler["strong_order"]["low"] < 0.5 < euler["strong_order"]["high"]
    assert {each["largest_step_method"] for each in result.summary["schemes"].values()} == {
        "samples"
    }
    for key in "strong_order", "uniform_order":
        assert mine[key] is None and "reference" in mine[f"{key}_reason"]
    # Nearly all of its gap from the reference is the reference's error.
    rates = result.data("rates").isel(h=-1)
    gap = rates["late"].sel(scheme="mine").item()
    assert rates["late_reference"].item() == pytest.approx(gap, rel=0.2)


@pytest.mark.slow
def test_every_scheme_is_judged_by_the_same_measure(example1):
    keys = {"steps": [2.0**-k for k in range(3, 7)], "paths": 2048, "seeds": [1, 2, 3]}
    summary = es.run_study(example1, schemes=["bem", "theta"], exponents=[1], **keys).summary
    bem, theta = summary["schemes"].values()
    assert bem["largest_step"] and (theta["largest_step"] or 0) >= bem["largest_step"]
    for scheme in bem, theta:
        assert scheme["largest_step_method"] == "laws computed without sampling"
        meets = np.array(scheme["w1"]) <= summary["tolerance"]
        assert scheme["largest_step"] == max(np.array(keys["steps"])[meets])


@pytest.mark.slow
def test_an_own_scheme_goes_through_the_workflow_and_outlives_its_file(tmp_path):
    def ergosde(*words):
        command = [sys.executable, "-m", "ergosde", *words]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    file = write_heun(tmp_path / "models")
    (tmp_path / "wrong.yaml").write_text("step: [next = x + 2*h*f(x) + g(x)*dW]")
    study = {"starts": [4], "steps": STEPS[:1], "t_end": 16, "paths": 64, "schemes": ["heun.yaml"]}
    (tmp_path / "models" / "m.yaml").write_text(f"{OU}study: {json.dumps(study)}")
    run = "run", "models/m.yaml", "--out", "a", "--cores", "1"
    assert "Weak order for H $" in ergosde(*run) and not list(tmp_path.rglob("PWNED"))
    ensemble = es.open_ensemble(tmp_path / "a/results/m/ensembles/rate/heun/h0.25/start0/seed1")
    assert json.loads(ensemble.attrs["scheme_definition"])["step"] == HEUN

    planned = ergosde(*run, "-n", "--config", "schemes=[models/heun.yaml, wrong.yaml]")
    assert "wrong is not consistent" in planned
    assert re.findall(r"wildcards: .*purpose=(\w+), scheme=(\w+)", planned) == [("rate", "wrong")]
    file.unlink()
    assert "Reproduced." in ergosde("reproduce", "a", "--out", "b")
