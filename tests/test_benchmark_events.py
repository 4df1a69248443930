"""The truths of the models with events, and how rates and infinite variances are scored."""

import numpy as np
import pytest
from scipy import integrate, linalg

import ergosde as es
from benchmarks.models import events
from benchmarks.models.literature import sde
from benchmarks.models.score import faults
from benchmarks.models.truth import Case


def truth(name):
    return events.CASES[name].truth()


def test_the_truths_have_their_known_values():
    assert truth("sampled_feedback")["variance"][0] == pytest.approx(0.645497, abs=1e-6)
    assert truth("neuron")["event_rates"]["spike"] == pytest.approx(0.337035, abs=1e-6)
    assert truth("tcp_window")["mean"][0] * 0.01**0.5 == pytest.approx(1.3098, abs=1e-4)
    clearance, intake = 0.1 * 40, 250 * np.exp(0.3**2 / 2) / 12
    assert truth("dosing")["mean"][1] == pytest.approx(intake / clearance)


def test_the_neurons_rate_and_moments_are_those_of_its_density():
    v = np.linspace(-90, -50, 400_001)
    u = (v + 55) / 5
    above = integrate.cumulative_trapezoid((np.exp(u**2) * (v > -60))[::-1], -u[::-1], initial=0)
    density = np.exp(-(u**2)) * above[::-1]
    mean = np.average(v, weights=density)
    variance = np.average((v - mean) ** 2, weights=density)
    rate = 1 / (2 * 20 * np.trapezoid(density, u))
    assert events.by_siegert(-55, 5, -50, -60, 20) == pytest.approx((rate, mean, variance), 1e-4)


def test_the_quartic_wells_truth_is_that_of_chechkins_density():
    def mean(f):
        return integrate.quad(lambda x: f(x) / (np.pi * (1 - x**2 + x**4)), -200, 200, limit=999)[0]

    assert truth("cauchy_quartic")["cosine"] == pytest.approx(mean(np.cos), abs=1e-6)


def test_the_genes_truth_solves_its_master_equation():
    n = np.arange(120)
    rates = np.kron([[0, 0.5], [2, 0]], np.eye(len(n)))
    rates += np.kron(np.diag([0, 25]), np.eye(len(n), k=1))
    rates += np.kron(np.eye(2), np.diag(0.5 * n[1:], -1))
    law = linalg.null_space((rates - np.diag(rates.sum(axis=1))).T).reshape(2, -1).sum(axis=0)
    law, known = law / law.sum(), truth("bursty_gene")
    found = law @ n, law @ n**2 - (law @ n) ** 2, law[0]
    assert found == pytest.approx((known["mean"][1], known["variance"][1], known["absent"]))


@pytest.mark.parametrize(
    ("rates", "right"),
    [
        ({"spike": {"value": 2.01, "error": 0.02}}, True),
        ({"spike": {"value": 2.01, "error": 0.002}}, False),
        ({"spike": {"value": 2.01, "error": 0.07}}, False),
        ({"spike": {"value": 2, "error": None}}, False),
        ({}, False),
        (None, False),
    ],
)
def test_a_rate_is_right_if_it_is_near_and_its_error_is_small(rates, right):
    case = Case("", {}, lambda: {"event_rates": {"spike": 2}})
    assert (not faults(case, {"verdict": "stationary", "event_rates": rates})) == right


@pytest.mark.slow
def test_an_infinite_variance_must_be_withheld():
    """The law is Student's, with 1.5 degrees of freedom."""
    case = Case("", sde(["x"], ["-x/4"], ["sqrt(1 + x^2)"]), lambda: {"variance": [np.inf]})
    answer = es.run_study(case.model("student"), progress=False).answer
    assert faults(case, answer) == []
    (fault,) = faults(case, {"verdict": "stationary", "covariance": [[9]], "covariance_se": [[1]]})
    assert "not withheld" in fault
