"""Results say what made them."""

import json
import platform
import shutil
import subprocess
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import yaml
from packaging.requirements import Requirement

import ergosde as es
from ergosde.fingerprint import dependencies
from ergosde.provenance import commit_of, provenance
from ergosde.simulation.store.planned import simulate

ROOT = Path(__file__).parents[1]


def git(folder, *words):
    who = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=0"]
    return subprocess.check_output(["git", *who, *words], cwd=folder, text=True).strip()


def repository(folder, project, package):
    (folder / package).mkdir(parents=True)
    (folder / package / "a.py").write_text("")
    (folder / "pyproject.toml").write_text(f'[project]\nname = "{project}"\n')
    for words in ["init", "-q"], ["add", "."], ["commit", "-qm", "First"]:
        git(folder, *words)
    return folder / package


def test_an_ensemble_names_the_release_the_libraries_and_python():
    found = json.loads(es.simulate(es.Model("x", "-x", 1), 0, 0.5, 1, 2).attrs["provenance"])
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert list(found["dependencies"]) == [Requirement(line).name for line in wanted]
    assert found["dependencies"]["numpy"] == np.__version__ and all(found["dependencies"].values())
    assert (found["version"], found["python"]) == (es.__version__, platform.python_version())
    assert platform.machine() in found["cpu"]


def test_no_stamp_depends_on_the_provenance():
    used = dependencies("study.summary", "report.page", "simulation.store.planned")
    assert not {"provenance", "_version"} & set(used)


def test_a_checkout_gives_its_commit_and_says_whether_its_sources_have_changed(tmp_path):
    package = repository(tmp_path, "ergosde", "src/ergosde")
    head = git(tmp_path, "rev-parse", "HEAD")
    (tmp_path / "my_model.yaml").write_text("")
    assert commit_of(package) == (head, False)
    (package / "a.py").write_text("edited")
    assert commit_of(package) == (head, True)


@pytest.mark.parametrize("place", ["src/ergosde", ".venv/site-packages/ergosde"])
def test_a_copy_in_another_repository_does_not_take_its_commit(tmp_path, place):
    package = repository(tmp_path, "thesis", place)
    assert commit_of(package) == (None, None)
    (package / "_workflow").mkdir()
    assert commit_of(package) == (None, None)
    (record := package.with_name("ergosde-0.2.0.dist-info")).mkdir()
    (record / "direct_url.json").write_text('{"vcs_info": {"commit_id": "abc"}}')
    assert commit_of(package) == ("abc", False)


def test_an_unpacked_archive_in_another_repository_has_no_commit(tmp_path):
    package = repository(tmp_path / "inner", "ergosde", "src/ergosde")
    shutil.move(tmp_path / "inner/.git", tmp_path)
    assert commit_of(package) == (None, None)


def test_shards_from_different_cpus_merge_and_name_both(tmp_path):
    files = [str(tmp_path / f"{k}-of-2.nc") for k in (1, 2)]
    planned = simulate(es.Model("x", "-x", 1), "rate", "bem", 1, 0.5, 1, [0.0], 2, 64, [2])
    planned.write_stamped(files, "0" * 16)
    with netCDF4.Dataset(files[1], "a") as file:
        file.provenance = json.dumps(json.loads(file.provenance) | {"cpu": "another"})
    merged = es.open_ensemble(files)
    assert merged["state"].values.shape == (1, 64, 1)
    assert json.loads(merged.attrs["provenance"]) == provenance()
    assert [each["cpu"] for each in json.loads(merged.attrs["other_provenance"])] == ["another"]


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert (citation["title"], citation["version"]) == ("ergosde", es.__version__)
