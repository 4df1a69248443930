"""``ergosde reproduce``, on folders that have been moved and stripped."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import ergosde as es
from ergosde.cli import main
from ergosde.graph.compare import Comparison
from ergosde.provenance import provenance
from ergosde.study.inputs import study_as_written

MODEL = """
variables: x
parameters: {a: 2}
drift: a - x
diffusion: 1
study: {steps: [1/4], starts: [a + 1, 0], t_end: 4*a, sweep: {a: [3]}}
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A study with a sweep and settings of the run's own, whose model file is gone."""
    out = tmp_path_factory.mktemp("stored")
    (file := out / "line.yaml").write_text(MODEL)
    es.run_study(file, out=out, paths=64, seeds=[7], settle_paths=8192, exponents=[0.75])
    file.unlink()
    return out


@pytest.fixture
def folder(stored, tmp_path):
    """The study's own folder, under another name and without its ensembles."""
    ignore = shutil.ignore_patterns("ensembles")
    return shutil.copytree(stored / "results/line", tmp_path / "sent", ignore=ignore)


def reproduce(folder, out, capsys):
    status = main(["reproduce", str(folder), "--out", str(out)])
    return status, "".join(capsys.readouterr())


def edit(file, change):
    keys = json.loads(file.read_text())
    change(keys)
    file.write_text(json.dumps(keys))


@pytest.mark.slow
def test_the_summary_and_the_report_say_what_made_them(stored):
    found = es.open_study(stored / "results/line").summary["provenance"]
    assert found == provenance() and {"version", "commit", "dependencies", "cpu"} < set(found)
    page = (stored / "report.html").read_text()
    assert f"ergosde {es.__version__} (commit {found['commit'] or 'unknown'}" in page
    assert f"numpy {np.__version__}" in page


@pytest.mark.slow
def test_a_study_is_reproduced_from_its_folder_alone(folder, tmp_path, capsys):
    status, printed = reproduce(folder, tmp_path / "new", capsys)
    assert status == 0 and "Reproduced." in printed and "Not compared" not in printed
    old, new = es.open_study(folder), es.open_study(tmp_path / "new/results/line")
    assert old.summary == new.summary and new.summary["sweep"][0]["mean"] == pytest.approx([3])
    assert (tmp_path / "new/report.html").exists()


@pytest.mark.slow
def test_each_changed_number_is_named(stored, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ergosde.cli.reproduce._write_report", lambda reruns: None)
    study = shutil.copytree(stored, tmp_path / "sent") / "results/line"

    def by_one_bit(keys):
        keys["sweep"][0]["mean"][0] = np.nextafter(keys["sweep"][0]["mean"][0], 9)

    edit(study / "summary.json", by_one_bit)
    with netCDF4.Dataset(next(study.glob("ensembles/rate/*/*/*/*/all.nc")), "a") as file:
        file["state"][2, 5, 0] = 77
    with netCDF4.Dataset(study / "settling.nc", "a") as file:
        file["x0"][1, 0] = 0.5
    status, printed = reproduce(tmp_path / "sent", tmp_path / "new", capsys)
    assert status == 1 and "3 differ." in printed
    names = (
        "summary.json: sweep[0].mean[0] was",
        "x0[1][0] was 0.5, and now 0.0",
        "[2][5][0] was 77",
    )
    listed = (tmp_path / "new/differences.txt").read_text()
    assert all(name in printed and name in listed for name in names)


@pytest.mark.slow
def test_another_cpu_may_change_the_rounding_and_no_more(folder, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ergosde.cli.reproduce._write_report", lambda reruns: None)

    def elsewhere(keys):
        keys["provenance"]["cpu"] = "Another"
        keys["provenance"]["dependencies"]["scipy"] = "0.1"
        keys["mean"][0] += 1e-14
        keys["covariance"][0][0] += 1e-7

    edit(folder / "summary.json", elsewhere)
    status, printed = reproduce(folder, tmp_path / "new", capsys)
    assert status == 1 and "1 agree to rounding and 1 differs" in printed
    assert all(text in printed for text in ("cpu was Another", "scipy was 0.1", "covariance[0][0]"))


@pytest.mark.parametrize(
    ("old", "new"),
    [(None, 0.0), ([1.0, None], [1.0, 2.0]), ([1.0], [1.0, 2.0]), ("yes", "no"), ({"a": 1}, {})],
)
def test_a_change_of_kind_or_shape_is_a_difference(old, new, tmp_path):
    for name, value in ("old", old), ("new", new):
        (tmp_path / f"{name}.json").write_text(json.dumps({"key": value, "format_version": 1}))
    found = Comparison(floor=1e-10)
    found.add("file", tmp_path / "old.json", tmp_path / "new.json")
    assert found.different == 1 and found.differences[0].startswith("file: key")


@pytest.mark.slow
def test_what_cannot_be_reproduced_is_refused_with_its_cause(stored, folder, tmp_path, capsys):
    edit(folder / "summary.json", lambda keys: keys.update(identity="0" * 16))
    earlier, new = Path(__file__).parents[1] / "fixtures/format1/study_16dc850", tmp_path / "new"
    for source, out, cause in [
        (earlier, new, "0.1.0 wrote none"),
        (stored, stored, "holds results already"),
        (folder, new, "from another run"),
        (stored / "figures", new, "holds no finished study"),
        (tmp_path / "absent", new, "does not exist"),
    ]:
        status, printed = reproduce(source, out, capsys)
        assert status == 2 and cause in printed and not new.exists()


def test_a_study_block_of_arrays_is_stored_as_json():
    study = {"starts": np.eye(2)[:, :1], "seeds": range(2), "paths": np.int64(8), "t_end": "2*a"}
    model = es.Model("x", "-x", 1, {"a": 2}, study=study)
    written = json.loads(json.dumps(study_as_written(model)))
    assert es.Model(**model.source(), study=written).study == model.study


@pytest.mark.slow
def test_the_data_of_the_papers_figures_are_reproduced(tmp_path, capsys):
    settings = "steps=[1/8]", "paths=256", "exponents=1", "paper_paths=100"
    command = sys.executable, "-m", "ergosde", "paper", "--config", *settings, "--", "paper"
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    ignore = shutil.ignore_patterns("ensembles")
    sent = shutil.copytree(tmp_path / "results", tmp_path / "sent", ignore=ignore)
    status, printed = reproduce(sent, tmp_path / "new", capsys)
    assert status == 0 and "paper: " in printed and "Not compared" not in printed, printed
