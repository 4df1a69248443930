"""A run among signals, the user's own files and profiles, and other systems."""

import errno
import fcntl
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from waiting import PATIENCE, until

import ergosde as es
from ergosde.cli import run as command
from ergosde.study.project import lock_folder, workflow_root

RUN = [sys.executable, "-P", "-m", "ergosde", "run", "ou.yaml", "--cores", "1"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ERGOSDE_WORKER", raising=False)
    (tmp_path / "ou.yaml").write_text("variables: [x]\ndrift: [-x]\ndiffusion: [1]\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_run_that_is_stopped_says_so_and_leaves_no_temporary_folder(
    number, status, tmp_path, tmp_path_factory
):
    scratch = tmp_path_factory.mktemp("t")
    keys = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(RUN, env=os.environ | {"TMPDIR": str(scratch)}, **keys) as run:
        try:
            until((tmp_path / "results/ou/model.json").exists, run)
            (os.kill if number == signal.SIGTERM else os.killpg)(run.pid, number)
            printed = run.communicate(timeout=PATIENCE)[1]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    assert run.returncode == status
    left = [path.name for path in scratch.rglob("*")]
    if (
        number == signal.SIGKILL
    ):  # Snakemake has an empty folder of its own, which it cannot remove.
        assert all(name.startswith("snakemake") for name in left)
    else:
        assert not left and "repeat the command" in printed


@pytest.mark.slow
def test_a_kill_that_comes_while_snakemake_holds_its_lock_ends_the_run():
    code = """import signal, sys
from snakemake.scheduling.job_scheduler import JobScheduler
from ergosde.cli import main
finish = JobScheduler._free_resources  # The scheduler calls this with its lock held.
JobScheduler._free_resources = lambda *given: (finish(*given), signal.raise_signal(signal.SIGTERM))
sys.exit(main(["run", "ou.yaml", "--cores", "1"]))"""
    assert subprocess.run([sys.executable, "-c", code], timeout=PATIENCE).returncode == 143


@pytest.mark.slow
def test_no_job_runs_a_module_that_lies_beside_the_model(tmp_path):
    for name in "signal", "socket", "json":
        (tmp_path / f"{name}.py").write_text("open('ran', 'w'); raise SystemExit(1)")
    subprocess.run([*RUN, "--", "results/ou/model.json"], check=True)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("file", ["settings/snakemake/slurm/config.yaml", "slurm/profile.yaml"])
def test_the_users_own_profile_wins_over_the_bundled_one(file, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    monkeypatch.setattr(command, "find_spec", lambda name: True)
    assert command._profile("slurm") == str(workflow_root() / "profiles/slurm")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("cores: 1")
    assert command._profile("slurm") == "slurm"


def test_a_lock_that_smb_reports_as_held_keeps_a_second_run_out(tmp_path, monkeypatch):
    def held(descriptor, operation):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))

    first = lock_folder(tmp_path)
    monkeypatch.setattr(fcntl, "flock", held)
    with pytest.raises(es.ErgosdeError, match="Another run is working"):
        lock_folder(tmp_path)
    first.release()


def test_every_rule_is_one_python_command_that_needs_no_posix_shell():
    text = "".join(file.read_text() for file in workflow_root().glob("workflow/rules/*.smk"))
    commands = re.findall(r"^ +shell:\n((?: {8,}.*\n)+)", text, re.MULTILINE)
    assert len(commands) == text.count("shell:") > 30
    assert all(each.lstrip().startswith("JOB + ") for each in commands)
    shared = re.findall(r"^(?:JOB|OUT) = (.*)", text, re.MULTILINE)
    assert shared[0].startswith('"{sys.executable:q} ')
    assert not re.search(r"[|&;<>$`'*~\\]", "".join(commands + shared))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has a worker.")
def test_the_worker_takes_the_jobs_of_its_own_user_only():
    code = """import os; from ergosde.graph import worker
worker.start()
print(worker.hand_over(["--help"]))
os.geteuid = lambda user=os.geteuid(): user + 1
print(worker.hand_over(["--help"]))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["2", "None"]
