"""The collector's settings are the caller's again afterwards."""

import gc

import pytest

import ergosde as es
from ergosde.garbage import YOUNG, collected_seldom


def test_the_threshold_is_raised_and_put_back():
    usual = gc.get_threshold()
    with collected_seldom():
        with collected_seldom():
            pass
        assert gc.get_threshold()[0] == YOUNG
    with pytest.raises(es.ErgosdeError):
        es.run_study(es.Model("x", "-x", 1), paths=-1)
    assert gc.get_threshold() == usual
