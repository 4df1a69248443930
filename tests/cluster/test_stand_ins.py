"""Whole runs through stand-ins for each scheduler, which drop, kill or hold the jobs on request."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from waiting import PATIENCE, until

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
    [ $fate = refuse ] && { echo "error: invalid partition specified: absent" >&2; exit 1; }
    id=$$ script=$SITE/$$.sh
    if [ ${0##*/} = bsub ]; then cat >"$script"; else for last; do :; done; cp "$last" "$script"; fi
    echo $id >>"$SITE/submitted"
    case $fate in
    run) sh "$script" >>"$SITE/log" 2>&1 ;;
    kill) PYTHONPATH=$SITE setsid -w sh "$script" >/dev/null 2>&1 ;;
    esac
    [ ${0##*/} = bsub ] && echo "Job <$id> is submitted." || echo $id ;;
qdel | bkill | scancel) printf '%s\n' "$@" >>"$SITE/cancelled" ;;
sinfo | sacct | sacctmgr | sshare | scontrol | srun) ;;
*)
    # No job meets its fate before a second is in the queue, however quick the first poll is.
    [ $fate = run ] || [ "$(wc -l <"$SITE/submitted")" -gt 1 ] || fate=wait
    case $ERGOSDE_SCHEDULER:$fate in
    *:wait) echo "job_state = Q PEND" ;;
    *:queue) touch "$SITE/polling"; sleep 1; echo "job_state = Q PEND" ;;
    pbs:hold) echo "job_state = H" ;;
    sge:hold) sed 's|$| 0.5 ergosde me hqw 01/01|' "$SITE/submitted" ;;
    lsf:hold) echo PSUSP ;;
    slurm:hold) echo "PENDING JobHeldAdmin" ;;
    *) echo "Unknown Job Id; do not exist; is not found; Invalid job id" ;;
    esac ;;
esac
"""
COMMANDS = "qsub qstat qdel bsub bjobs bkill sbatch squeue scancel"
COMMANDS += " sinfo sacct sacctmgr sshare scontrol srun"
RUN = [sys.executable, "-P", "-m", "ergosde", "run", "model.yaml", "--config", "settle_paths=8192"]
CLUSTER = ["--retries", "0", "--seconds-between-status-checks", "1"]
CLUSTER += ["--latency-wait", str(100 * PATIENCE)]  # A failed job must not sit this out.
TARGET = ["--", "results/model/summary.json"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "model.yaml").write_text(MODEL % 1)
    subprocess.run([*RUN, *TARGET], cwd=folder, check=True)
    return folder


@pytest.fixture
def start(finished, tmp_path):
    """Rerun the finished study with σ = 3. What it prints goes to the file "console"."""
    site, folder, runs = tmp_path / "site", tmp_path / "study", []
    shutil.copytree(finished, folder)
    (folder / "model.yaml").write_text(MODEL % 3)
    site.mkdir()
    (site / "sitecustomize.py").write_text("import os; os.killpg(0, 9)")  # For the fate "kill".
    for name in COMMANDS.split():
        (site / name).write_text(STAND_IN)
        (site / name).chmod(0o755)

    def run(scheduler, fate, *flags, profile="cluster-generic"):
        (site / "fate").write_text(fate)
        environment = os.environ | {"SITE": str(site), "ERGOSDE_SCHEDULER": scheduler}
        environment["PATH"] = f"{site}:{environment['PATH']}"
        command = [*RUN, "--profile", profile, *CLUSTER, *flags, *TARGET]
        with (tmp_path / "console").open("w") as console:
            keys = {"stdout": console, "stderr": console, "start_new_session": True}
            runs.append(subprocess.Popen(command, cwd=folder, env=environment, **keys))
        return runs[-1]

    yield run
    for each in runs:
        with suppress(ProcessLookupError):
            os.killpg(each.pid, signal.SIGKILL)
        each.wait()
        print((tmp_path / "console").read_text())


def ids(file):
    return set(file.read_text().split()) if file.exists() else set()


@pytest.mark.parametrize("fate", ["drop", "kill", "hold"])
@pytest.mark.parametrize("scheduler", ["pbs", "sge", "lsf", "slurm"])
def test_a_job_that_never_finishes_fails_the_run(start, tmp_path, scheduler, fate):
    assert start(scheduler, fate).wait(PATIENCE) == 1
    assert len(submitted := ids(tmp_path / "site/submitted")) > 1
    assert ids(tmp_path / "site/cancelled") == (submitted if fate == "hold" else set())
    # The logs on the disk are those of the earlier run, which succeeded.
    printed = (tmp_path / "console").read_text()
    assert printed.count("It left no message") == len(submitted) and "Wrote" not in printed


def test_the_stand_ins_can_run_a_study_beside_a_module_of_the_users(start, tmp_path):
    (tmp_path / "study/signal.py").write_text("raise SystemExit('A job ran signal.py.')")
    assert start("pbs", "run").wait(PATIENCE) == 0
    summary = json.loads((tmp_path / "study/results/model/summary.json").read_text())
    assert summary["covariance"][0][0] == pytest.approx(4.5)


@pytest.mark.parametrize("profile", ["slurm", "cluster-generic"])
def test_a_refused_submission_shows_the_schedulers_words(start, tmp_path, profile):
    flags = "--default-resources", "slurm_partition=absent"
    flags += "--slurm-init-seconds-before-status-checks", "1"
    assert start("slurm", "refuse", *flags, profile=profile).wait(PATIENCE) == 1
    printed = (tmp_path / "console").read_text()
    assert "invalid partition specified: absent" in printed
    assert ("SLURM run ID: " in printed) == (profile == "slurm")
    assert "left no message" not in printed and "Wrote" not in printed and "#!" not in printed


def test_ctrl_c_during_a_poll_cancels_every_job(start, tmp_path):
    run, site = start("pbs", "queue", "--config", "shard_work=2e4"), tmp_path / "site"
    until(lambda: (site / "polling").exists() and len(ids(site / "submitted")) >= 10, run)
    os.killpg(run.pid, signal.SIGINT)
    assert run.wait(PATIENCE) == 130
    # The last are cancelled just after Snakemake has ended.
    until(lambda: not list(tmp_path.glob("study/.snakemake/cluster_jobs.*")))
    until(lambda: ids(site / "submitted") == ids(site / "cancelled"))
