"""The cluster-generic scripts against stand-ins for the schedulers that cannot be run here."""

import json
import os
import select
import subprocess

import pytest
from waiting import until

from ergosde.study.project import workflow_root

PROFILE = workflow_root() / "profiles" / "cluster-generic"


@pytest.fixture
def call(tmp_path):
    """Run a script, with every scheduler command giving one reply. Return its output and calls."""
    for command in "qsub", "qstat", "qdel", "bsub", "bjobs", "bkill", "squeue", "scancel":
        (tmp_path / command).write_text(f'#!/bin/sh\necho {command} "$@" >>calls\necho "$REPLY"\n')
        (tmp_path / command).chmod(0o755)

    def run(scheduler, script, *arguments, reply=""):
        site = {"ERGOSDE_SCHEDULER": scheduler, "ERGOSDE_SUBMIT_FLAGS": "-q short", "REPLY": reply}
        environment = os.environ | site | {"PATH": f"{tmp_path}:{os.defpath}"}
        command = [PROFILE / script, *arguments]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        return output.strip(), (tmp_path / "calls").read_text()

    return run


@pytest.mark.parametrize(
    ("scheduler", "reply", "job", "needs"),
    [
        ("pbs", "7.head", "7.head", ["ncpus=1:mem=900mb", "walltime=2:05:00"]),
        ("sge", "7", "7", ["mem_free=900M,h_rt=2:05:00"]),
        ("lsf", "Job <7> is submitted to queue <short>.", "7", ["-n 1 -W 125 -M 900MB"]),
    ],
)
def test_submit_asks_for_the_jobs_needs(call, tmp_path, scheduler, reply, job, needs):
    properties = {"threads": 1, "resources": {"mem_mb": 900, "mem_mib": 859, "runtime": 125}}
    (tmp_path / "job.sh").write_text(f"#!/bin/sh\n# properties = {json.dumps(properties)}\n")
    output, calls = call(scheduler, "submit.sh", "job.sh", reply=reply)
    assert output == job
    assert all(text in calls for text in [*needs, "-q short"])


@pytest.mark.parametrize(
    ("scheduler", "reply", "status"),
    [
        ("pbs", "job_state = Q", "running"),
        ("pbs", "qstat: Unknown Job Id 7.head", "failed"),
        ("sge", "Following jobs do not exist or permissions are not sufficient: 7", "failed"),
        ("sge", "error reason 1: can't chdir", "failed"),
        ("pbs", "job_state = H", "failed"),
        ("lsf", "PEND", "running"),
        ("lsf", "DONE", "success"),
        ("lsf", "EXIT", "failed"),
        ("slurm", "OUT_OF_MEMORY", "failed"),
        *((each, "cannot connect", "running") for each in ("pbs", "sge", "lsf", "slurm")),
    ],
)
def test_status(call, scheduler, reply, status):
    assert call(scheduler, "status.sh", "7", reply=reply)[0] == status


@pytest.mark.parametrize(("scheduler", "command"), {"pbs": "qdel", "lsf": "bkill"}.items())
def test_cancel(call, scheduler, command):
    assert call(scheduler, "cancel.sh", "7", "8")[1] == f"{command} 7 8\n"


def test_slurm_is_asked_about_the_cluster_that_has_the_job(call):
    status, calls = call("slurm", "status.sh", "123;north", reply="CLUSTER: north\nRUNNING None")
    assert status == "running" and "--jobs 123 --clusters north" in calls


@pytest.mark.parametrize(("code", "status"), [(0, "success"), (3, "failed")])
def test_a_job_that_has_ended_is_judged_by_its_exit_status_at_once(call, tmp_path, code, status):
    properties = {"threads": 1, "resources": {"mem_mb": 900, "runtime": 5}}
    (tmp_path / "job.sh").write_text(
        f"#!/bin/sh\n# properties = {json.dumps(properties)}\nexit {code}\n"
    )
    submitted = call("pbs", "submit.sh", "job.sh", reply="7.head")[1].split()[-1]
    subprocess.run([submitted])
    assert call("pbs", "status.sh", "7.head", reply="qstat: Unknown Job Id")[0] == status


def test_the_watcher_keeps_its_pipe_open_so_that_snakemake_does_not_spin_on_it(tmp_path):
    (tmp_path / "sleep").write_text("#!/bin/sh\n: >watching\n")
    (tmp_path / "sleep").chmod(0o755)
    environment = {"ERGOSDE_SCHEDULER": "pbs", "PATH": f"{tmp_path}:{os.defpath}"}
    keys = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE}
    with subprocess.Popen([PROFILE / "watch.sh"], **keys) as watcher:
        try:
            watcher.stdout.readline()
            until((tmp_path / "watching").exists, watcher)
            assert not select.select([watcher.stdout], [], [], 0)[0]
        finally:
            watcher.terminate()
