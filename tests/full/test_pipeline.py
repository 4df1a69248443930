"""The pipeline as a whole. Run `make` first."""

import json
import shutil
import subprocess
import sys

from workflow.test_workflow import ROOT, RULES

import ergosde as es
from ergosde.cli.reproduce import _planned
from ergosde.paper.config import PAPER_MODELS

OWN = """
variables: [x, y, z]
drift: [1 - x, x - y, y - z]
diffusion: [1, 1, 1]
observables: {p: x > 1}
study: {learn: true, budget: 4e8, accuracy: 1e-3, times: {c: {autocorrelation: x}}}
"""


def ergosde(*words, cwd):
    command = [sys.executable, "-m", "ergosde", *words]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout + done.stderr


def rules_run_in(folder):
    """Snakemake keeps a record of each file that a job has made."""
    records = (path for path in (folder / ".snakemake/metadata").rglob("*") if path.is_file())
    return {json.loads(path.read_text())["rule"] for path in records}


def test_every_rule_runs(tmp_path):
    """Those that `make` leaves out are for a learned law, shards, shared means and times."""
    (tmp_path / "own.yaml").write_text(OWN)
    settings = "steps=[1/8]", "paths=32768", "exponents=1", "shard_work=1e8"
    ergosde("run", "own.yaml", "--config", *settings, cwd=tmp_path)
    without_output = {"all", "paper", "studies"}
    assert rules_run_in(ROOT) | rules_run_in(tmp_path) == RULES - without_output
    mean = es.open_study(tmp_path / "results/own").summary["observables"]["p"]
    assert abs(mean["value"] - 0.5) < 2 * mean["error"] < 0.01


def test_a_study_of_the_paper_is_reproduced_from_its_folder_alone(tmp_path):
    without = shutil.ignore_patterns("ensembles")
    shutil.copytree(ROOT / "results/example2", tmp_path / "sent", ignore=without)
    printed = ergosde("reproduce", "sent", "--out", "new", cwd=tmp_path)
    assert "Reproduced." in printed and "Not compared" not in printed, printed


def test_reproducing_the_claims_plans_all_that_they_rest_on(tmp_path):
    """`make test-reproduce` carries that plan out, which takes as long as `make` on one core."""
    rerun = _planned(ROOT / "results/paper", tmp_path)
    assert rerun.name == "paper" and set(rerun.pipeline.studies) == set(PAPER_MODELS)
