"""Killed and competing runs. benchmarks/kills.py does the same to a whole study, twenty times."""

import random
import signal
import subprocess
import time

import pytest

from benchmarks.kills import Study, disturb

# The pilot and the analyses would take most of the time.
SIMULATION = ["starts=[1]", "steps=[0.25]", "--until", "simulate", "simulate_short"]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    with Study(tmp_path_factory.mktemp("resume") / "undisturbed", SIMULATION) as study:
        study.finish()
    return study


@pytest.mark.slow
def test_a_killed_run_keeps_its_shards_and_resumes_to_the_same_results(reference, tmp_path):
    with Study(tmp_path / "killed", SIMULATION) as study:
        kills = disturb(study, reference, 3, random.Random(403))
    assert {kill.victim for kill in kills} == {"process group", "main process"}
    assert kills[-1].shards > 0


@pytest.mark.slow
def test_a_second_run_in_the_folder_is_refused_without_harm(reference, tmp_path):
    with Study(tmp_path / "contested", SIMULATION) as study:
        first = study.start()
        while first.poll() is None and not study.outputs():
            time.sleep(0.05)
        first.send_signal(signal.SIGSTOP)  # So that it cannot end too soon.
        for setting in "paths=64", "results=elsewhere":
            command = [*study.command, "--config", setting]
            second = subprocess.run(command, cwd=study.folder, capture_output=True, text=True)
            assert second.returncode == 2
            assert "Another run is working in" in second.stderr
        first.send_signal(signal.SIGCONT)
        study.finish(first)
        study.check_same(reference)
