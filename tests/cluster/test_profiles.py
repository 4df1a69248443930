"""The profiles against a real Slurm. Run these with ``make test-cluster``."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
import xarray as xr
from waiting import PATIENCE, until

import ergosde as es

# The name needs quoting, and the missing starts need the pilot checkpoint.
NAME = "gl_1.5 (copy)"
MODEL = """
variables: [x]
drift: [-x/2 - x^3]
diffusion: [1]
study: {steps: [0.25, 0.125], t_end: 4, paths: 1024}
"""
SHARD_WORK = 300_000  # Splits the finest reference in two, and leaves the rest on the login node.
RUN = [sys.executable, "-m", "ergosde", "run", f"{NAME}.yaml", "--out", "the out"]
RUN += ["--config", "settle_paths=8192"]
BRISK = ["--seconds-between-status-checks", "1", "--latency-wait", "5"]
SITE = {
    "slurm": [
        *("--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "1"),
        *("--default-resources", "slurm_partition=other"),
    ],
    "cluster-generic": [],
}
# As sitecustomize.py, this keeps every job running until the test has made the file "open".
GATE = """
import os, time
while "SLURM_JOB_ID" in os.environ and not os.path.exists(os.path.dirname(__file__) + "/open"):
    time.sleep(0.1)
"""


def queue():
    """Every job that Slurm remembers, by id."""
    keys = ["id", "state", "memory", "time", "partition", "name"]
    command = ["squeue", "--noheader", "--states", "all", "--format", "%i %T %m %l %P %j"]
    lines = subprocess.check_output(command, text=True).splitlines()
    jobs = [dict(zip(keys, line.split(), strict=True)) for line in lines]
    return {int(job["id"]): job for job in jobs}


def having(*states):
    return [i for i, job in queue().items() if job["state"] in states]


def request(job):
    """Megabytes and minutes."""
    return int(job["memory"][:-1]) * {"M": 1, "G": 1024}[job["memory"][-1]], int(job["time"][:-3])


def start(folder, *flags):
    (folder / f"{NAME}.yaml").write_text(MODEL)
    command = [*RUN, *flags, "--keep-going", f"results/{NAME}/summary.json"]
    environment = os.environ | {"ERGOSDE_SUBMIT_FLAGS": "--partition other"}
    return subprocess.Popen(command, cwd=folder, env=environment)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """The study without a cluster, and without shards."""
    folder = tmp_path_factory.mktemp("local")
    assert start(folder, "--cores", "2").wait(600) == 0
    return folder / "the out" / "results" / NAME


@pytest.mark.parametrize("profile", SITE)
def test_a_cancelled_job_is_retried_and_the_results_are_the_local_ones(
    profile, local, tmp_path, monkeypatch, capfd
):
    earlier = queue()
    (gate := tmp_path / "gate").mkdir()
    (gate / "sitecustomize.py").write_text(GATE)
    monkeypatch.setenv("PYTHONPATH", str(gate), prepend=os.pathsep)
    flags = ["--profile", profile, "--config", f"shard_work={SHARD_WORK}", *BRISK, *SITE[profile]]
    run = start(tmp_path, *flags)
    try:
        busy = until(lambda: having("RUNNING"), run)
        subprocess.run(["scancel", str(busy[0])], check=True)
        (gate / "open").touch()
        assert run.wait(2 * PATIENCE) == 0
    finally:
        run.kill()

    until(lambda: not having("RUNNING", "COMPLETING"))  # Slurm may learn last that a job has ended.
    jobs = {i: job for i, job in queue().items() if i not in earlier}
    assert {job["partition"] for job in jobs.values()} == {"other"}
    if profile == "slurm":  # The name by which the docs say to cancel them.
        shown = re.findall(r"SLURM run ID: (\S+)", capfd.readouterr().err)
        assert {job["name"] for job in jobs.values()} == set(shown)
    cancelled = jobs.pop(busy[0])
    assert cancelled["state"] == "CANCELLED"
    # Two shards; a halving and a comparison at two steps; the wells, checks, means and step.
    assert [job["state"] for job in jobs.values()] == ["COMPLETED"] * 10
    assert tuple(2 * amount for amount in request(cancelled)) in map(request, jobs.values())

    remote = tmp_path / "the out" / "results" / NAME
    assert len(list(remote.glob("ensembles/**/*-of-2.nc"))) == 2
    folders = {file.parent.relative_to(local) for file in local.glob("ensembles/**/*.nc")}
    assert len(folders) >= 5
    for folder in folders:
        with es.open_ensemble(local / folder) as a, es.open_ensemble(remote / folder) as b:
            xr.testing.assert_equal(a, b)
    summaries = [json.loads((each / "summary.json").read_text()) for each in (local, remote)]
    assert summaries[0] == summaries[1]


@pytest.mark.parametrize(
    ("profile", "fate"),
    [("slurm", "scancel"), ("cluster-generic", "scancel"), ("cluster-generic", "hold")],
)
def test_a_job_that_never_starts_leaves_no_old_answer_with_exit_0(profile, fate, local, tmp_path):
    shutil.copytree(local.parents[1], tmp_path / "the out")
    earlier = queue()
    subprocess.run(["scontrol", "update", "PartitionName=other", "State=DOWN"], check=True)
    run = start(
        tmp_path,
        "--profile",
        profile,
        "--retries",
        "0",
        "--config",
        "paths=512",
        *BRISK,
        *SITE[profile],
    )

    def has_ended():
        for i in set(having("PENDING")) - set(earlier):
            subprocess.run([*(["scontrol"] if fate == "hold" else []), fate, str(i)])
        return run.poll() is not None

    try:
        until(has_ended)
    finally:
        run.kill()
        subprocess.run(["scontrol", "update", "PartitionName=other", "State=UP"], check=True)
    assert run.returncode == 1 and len(queue()) > len(earlier)
