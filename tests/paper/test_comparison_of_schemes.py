"""The table of every bundled scheme, on a model whose schemes' laws are known."""

import numpy as np
import pytest
import xarray as xr

import ergosde as es
from ergosde.paper.comparison import as_markdown, distances, unsuitable
from ergosde.study.law_records import LawRecord, exact_law


def test_the_schemes_that_do_not_suit_example_1(example1):
    assert set(unsuitable(example1)) == {"baoab", "confined", "conserving"}


def test_the_table_has_each_distance_and_says_why_one_is_missing():
    model, h = es.Model("x", "-x", 1), np.array([4, 1 / 4, 1 / 8])
    euler = distances(model, LawRecord(exact_law(model, None, brief=True)), "euler", h.tolist())
    exact = ((2 - h[1:]) ** -0.5 - 0.5**0.5) * (2 / np.pi) ** 0.5
    assert euler["distance"].values[1:] == pytest.approx(exact, rel=1e-6)
    assert euler["slope"].item() == pytest.approx(np.log2(exact[0] / exact[1]), rel=1e-5)
    costs = xr.Dataset({"cost": (("scheme", "h"), [2e-9 / h])}, {"scheme": ["euler"], "h": h})
    text = as_markdown(model, [euler], costs)
    assert f"| Euler | – | {exact[0]:.3g} | {exact[1]:.3g} |" in text and "| 2.0 |" in text
    assert "`euler`: The scheme has no invariant law at h = 4" in text and "`baoab`" in text
