"""Large budgets, and what their jobs ask of a cluster."""

import subprocess
import sys

import pytest

from benchmarks.memory import MEANS, SNAKEMAKES, chain, measure, snakemake_peak


@pytest.mark.slow
def test_the_means_of_a_large_budget_are_split_and_joined(tmp_path):
    folder = "results/ornstein_uhlenbeck"
    settings = "budget=2e10", "starts=1", "steps=1/4", "t_end=8", "settle_paths=8192"
    command = [sys.executable, "-m", "ergosde", "run", "ornstein_uhlenbeck", "--config", *settings]
    subprocess.run([*command, "--", f"{folder}/means.json"], cwd=tmp_path, check=True)
    assert len(list((tmp_path / folder).glob("means/*-of-2.nc"))) == 2


@pytest.mark.slow
def test_the_requests_for_the_means_of_60_variables_cover_the_jobs_and_snakemake(tmp_path):
    """benchmarks/memory.py does the same for every rule."""
    model = chain(60, starts=[[0] * 60], steps=[0.125], t_end=8, budget=3e8)
    found = measure(model, tmp_path, "--config", "settle_paths=8192", "--", MEANS)
    beside = SNAKEMAKES * snakemake_peak(tmp_path)
    assert 300 < found["means"][0] < 800
    assert all(peak + beside < asked for peak, asked in found.values())
