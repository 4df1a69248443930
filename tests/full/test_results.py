"""Checks on the results of the whole pipeline. Run `make` first."""

import json
from pathlib import Path

import pytest
import xarray as xr

RESULTS = Path(__file__).parents[2] / "results"


def test_the_claims_that_fail_are_those_that_the_docs_explain():
    claims = json.loads((RESULTS / "paper/claims.json").read_text())["claims"]
    verdicts = {row["id"]: row["verdict"] for row in claims if row["id"] != "implicit-cost"}
    failing = ["assumptions.example1", "figure2-test", "figure3-test", "example5.2-system"]
    others = {key: word for key, word in verdicts.items() if word != "supported"}
    assert others == dict.fromkeys(failing, "not supported") and len(verdicts) > 40


def test_the_findings_beyond_the_paper():
    rows = json.loads((RESULTS / "paper/findings.json").read_text())["claims"]
    assert [row["verdict"] for row in rows] == ["supported"] * 4
    assert 0.24 <= rows[0]["values"]["largest_stable_delay"] < 0.25298
    assert 0.41 < rows[1]["values"]["low"] < 0.42365 < rows[1]["values"]["high"] < 0.44


def test_every_scheme_that_suits_example_1_is_compared():
    laws = {file.stem: xr.load_dataset(file) for file in RESULTS.glob("paper/schemes/*.nc")}
    assert len(laws) == 12 and not {"baoab", "confined", "conserving"} & set(laws)
    for name, each in laws.items():
        assert each["distance"][-1] < 1e-3, name
        if name not in ("tamed", "milstein"):  # They have a law only at the finest step.
            assert each["slope"].item() == pytest.approx(1 + (name == "weak2"), abs=0.1), name


def test_distances_between_the_laws_of_example_1():
    distance = xr.load_dataset(RESULTS / "example1/rates.nc")["distance"]
    found = distance.sel(h=[1 / 4, 1 / 16], r=[1, 0.5]).transpose("h", "r").values.ravel()
    assert found == pytest.approx([1.944e-2, 4.38e-2, 5.169e-3, 1.141e-2], rel=0.01)


def test_the_uncontrolled_system_does_not_settle():
    summary = json.loads((RESULTS / "example2_uncontrolled/summary.json").read_text())
    assert summary["stationary"] is False and summary["mean"] is None
