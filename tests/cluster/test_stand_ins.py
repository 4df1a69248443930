"""Whole runs through stand-ins for each scheduler, which drop, kill or hold the jobs on request."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

MODEL = """
variables: [x]
drift: [-x]
diffusion: [%g]
study: {starts: [1], steps: [0.25], t_end: 8, paths: 256}
"""
STAND_IN = r"""#!/bin/sh
fate=$(cat "$SITE/fate")
case ${0##*/} in
qsub | bsub | sbatch)
    id=$$ script=$SITE/$$.sh
    if [ ${0##*/} = bsub ]; then cat >"$script"; else for last; do :; done; cp "$last" "$script"; fi
    echo $id >>"$SITE/submitted"
    case $fate in
    run) sh "$script" >>"$SITE/log" 2>&1 ;;
    kill) timeout -s KILL 0.2 sh "$script" >/dev/null 2>&1 ;;
    esac
    [ ${0##*/} = bsub ] && echo "Job <$id> is submitted." || echo $id ;;
qdel | bkill | scancel) printf '%s\n' "$@" >>"$SITE/cancelled" ;;
*)
    case $ERGOSDE_SCHEDULER:$fate in
    *:queue) touch "$SITE/polling"; sleep 1; echo "job_state = Q PEND" ;;
    pbs:hold) echo "job_state = H" ;;
    sge:hold) echo "$(tail -n 1 "$SITE/submitted") 0.5 ergosde me hqw 01/01" ;;
    lsf:hold) echo PSUSP ;;
    slurm:hold) echo "PENDING JobHeldAdmin" ;;
    *) echo "Unknown Job Id; do not exist; is not found; Invalid job id" ;;
    esac ;;
esac
"""
RUN = [sys.executable, "-m", "ergosde", "run", "model.yaml", "--config", "settle_paths=8192"]
CLUSTER = ["--profile", "cluster-generic", "--retries", "0", "--seconds-between-status-checks", "1"]
TARGET = ["--", "results/model/summary.json"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "model.yaml").write_text(MODEL % 1)
    subprocess.run([*RUN, *TARGET], cwd=folder, check=True)
    return folder


def start(finished, tmp_path, scheduler, fate, *flags):
    """Rerun the finished study with σ = 3."""
    site, folder = tmp_path / "site", tmp_path / "study"
    shutil.copytree(finished, folder)
    (folder / "model.yaml").write_text(MODEL % 3)
    site.mkdir()
    (site / "fate").write_text(fate)
    for name in ["qsub", "qstat", "qdel", "bsub", "bjobs", "bkill", "sbatch", "squeue", "scancel"]:
        (site / name).write_text(STAND_IN)
        (site / name).chmod(0o755)
    environment = os.environ | {"SITE": str(site), "ERGOSDE_SCHEDULER": scheduler}
    environment["PATH"] = f"{site}:{environment['PATH']}"
    command = [*RUN, *CLUSTER, *flags, *TARGET]
    return subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True)


@pytest.mark.parametrize("fate", ["drop", "kill", "hold"])
@pytest.mark.parametrize("scheduler", ["pbs", "sge", "lsf", "slurm"])
def test_a_job_that_never_finishes_fails_the_run(finished, tmp_path, scheduler, fate):
    # The profile's latency-wait is 60 s, which a failed job must not sit out.
    assert start(finished, tmp_path, scheduler, fate).wait(55) == 1
    assert (tmp_path / "site/submitted").exists()
    assert (tmp_path / "site/cancelled").exists() == (fate == "hold")


def test_the_stand_ins_can_run_a_study(finished, tmp_path):
    assert start(finished, tmp_path, "pbs", "run").wait(300) == 0
    summary = json.loads((tmp_path / "study/results/model/summary.json").read_text())
    assert summary["covariance"][0][0] == pytest.approx(4.5)


def test_ctrl_c_during_a_poll_cancels_every_job(finished, tmp_path):
    run, site = (
        start(finished, tmp_path, "pbs", "queue", "--config", "shard_work=2e4"),
        tmp_path / "site",
    )
    while not (site / "polling").exists() or len((site / "submitted").read_text().split()) < 10:
        assert run.poll() is None
        time.sleep(0.1)
    os.killpg(run.pid, signal.SIGINT)
    assert run.wait(120) != 0
    for _ in range(100):  # The last are cancelled just after Snakemake has ended.
        if not list(tmp_path.glob("study/.snakemake/cluster_jobs.*")):
            break
        time.sleep(0.1)
    assert set((site / "submitted").read_text().split()) == set(
        (site / "cancelled").read_text().split()
    )
