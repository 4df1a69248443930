"""A long study says so, and shows how far it is."""

import re
import subprocess
import sys

import numpy as np
import pytest

import ergosde as es
from ergosde.cli import main
from ergosde.simulation import engine
from ergosde.simulation.run import Run
from ergosde.study import run

OU = es.Model("x", "2 - x", 1, name="ou")
SMALL = {"paths": 64, "settle_paths": 8192}
FORECAST = r"ou: the planned simulations will take about \d+ s on \d+ threads? \(\S+ path-steps"


@pytest.fixture
def all_is_long(monkeypatch):
    monkeypatch.setattr(run, "LONG_SECONDS", 0)
    monkeypatch.setattr(run, "LINE_SECONDS", 0)


def test_the_engine_reports_the_steps_of_every_thread_and_gives_the_same_paths():
    counts, arguments = [], (Run(OU.to_dict(), "bem", 0.1, 500, 1), np.ones((999, 1)), 0, [500])
    token = engine.ON_STEPS.set(lambda _, count: counts.append(count))
    watched = engine.integrate(*arguments, threads=2)
    engine.ON_STEPS.reset(token)
    assert np.array_equal(watched.state, engine.integrate(*arguments).state)
    assert sum(counts) == 999 * 500


def test_a_long_answer_is_announced_and_followed_without_a_terminal(all_is_long, capsys):
    es.run_study(OU, **SMALL)
    out, err = capsys.readouterr()
    pilot, simulations = re.split(FORECAST, err)
    assert len(set(re.findall(r"ou: (\S+) path-steps in \d+ s; working on pilot", pilot))) > 1
    assert re.search(r" of \S+ path-steps in \d+ s; working on .*ensembles/settle", simulations)
    assert not out


def test_the_bar_counts_work(capsys):
    es.run_study(OU, progress=True, **SMALL)
    assert "path-steps" in capsys.readouterr().err


def test_nothing_is_said_of_a_short_answer_or_against_the_users_wish(monkeypatch, capsys):
    monkeypatch.setattr(run, "LONG_SECONDS", 1e6)
    es.run_study(OU, **SMALL)
    monkeypatch.setattr(run, "LONG_SECONDS", 0)
    es.run_study(OU, progress=False, **SMALL)
    assert not capsys.readouterr().err


@pytest.fixture
def words(tmp_path):
    (file := tmp_path / "ou.yaml").write_text("variables: [x]\ndrift: [2 - x]\ndiffusion: [1]\n")
    settings = ["paths=64", "settle_paths=8192", "steps=[0.25,0.125]"]
    return ["run", str(file), "--out", str(tmp_path / "out"), "--config", *settings]


@pytest.mark.slow
def test_the_command_announces_a_given_plan_before_it_starts(
    words, all_is_long, monkeypatch, capsys
):
    monkeypatch.setattr("snakemake.cli.args_to_api", lambda *_: False)
    main([*words, "starts=[0,4]", "t_end=8"])
    assert re.search(FORECAST, capsys.readouterr().err)


@pytest.mark.slow
def test_the_command_announces_a_pilots_plan_and_not_what_is_done(words):
    code = "from ergosde import cli; from ergosde.study import run; run.LONG_SECONDS = 0; "
    command = [sys.executable, "-c", f"{code}raise SystemExit(cli.main({words}))"]
    first, again = (
        subprocess.run(command, capture_output=True, text=True, check=True).stderr for _ in range(2)
    )
    before, _ = re.split(FORECAST, first)
    assert "Running." in before and "planned" not in again
