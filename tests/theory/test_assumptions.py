"""The assumption check, against values derived by hand and the paper's own inequalities."""

import json
from functools import cache
from math import inf, sqrt
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import ergosde as es
from ergosde.theory import certificate

MODELS = Path(__file__).parents[2] / "config" / "models"


@cache
def checked(drift, diffusion=None, domain=None):
    """A model and its report, from a file's name or from formulas separated by semicolons."""
    if diffusion is None:
        model = es.load_model(MODELS / f"{drift}.yaml")
    else:
        drift = drift.split(";")
        model = es.Model(
            variables=list("xyzabcdfgk")[: len(drift)],
            drift=drift,
            diffusion=diffusion.split(";"),
            domain=domain and {"x": list(domain)},
        )
    report = es.check_assumptions(model)
    json.dumps(report.to_dict(), allow_nan=False)
    assert ("do not cover" in " ".join(str(report).split())) != report.holds
    return model, report


def chain(growth, noise):
    """An Allen–Cahn ring of ten sites."""
    u = "xyzabcdfgk"
    drift = [f"{u[i - 1]} + {u[i - 9]} + ({growth} - 2)*{u[i]} - {u[i]}^3" for i in range(10)]
    return ";".join(drift), ";".join(noise.format(site) for site in u)


def failed(report):
    return {name for name, condition in report.conditions.items() if not condition.holds}


def test_example_1_is_contractive_but_not_covered():
    # Monotonicity is −2 + (4 l₁ − 12)u² ≤ −κ; coercivity leads with (l₂ − 4)u⁴, and needs l₂ = 9.
    _, report = checked("example1")
    assert (report.q, report.l1_max, report.l2_max) == (3, 3, 4)
    assert (report.holds, report.evidence, failed(report)) == (False, "proved", {"coercivity"})
    assert (report.contractive, report.contractive_evidence) == (True, "proved")
    (u,) = report.conditions["coercivity"].witness
    assert 2 * u * (1 - u - 2 * u**3) + 9 * u**4 > 0
    # κ = 2 at best, so λ₁ − c < 1 and ξ₁ < ⅓.
    assert 0.98 / 3 < report.constants.xi1 < 1 / 3
    assert report.constants.h_star > 0.9


def test_example_2_is_covered():
    # With s = l₁/100, the determinant is a quadratic in x₂ that must have no real root.
    s = optimize.brentq(lambda s: 16 * s**2 - (36 - 30 * s) * ((6 - s) ** 2 - 4), 0, 1.2)
    _, report = checked("example2")
    assert (report.holds, report.evidence, report.q) == (True, "proved", 3)
    assert report.l1_max == pytest.approx(100 * s, rel=1e-5)
    assert 0.999 * 100 * s < report.l1_proved < 100 * s
    # Far out, with s = l₂/100, (6 − s)x₁² − 2s x₁x₂² + (2 − s)x₂⁴ is definite while s < 1.5.
    assert abs(report.l2_max - 150) <= report.l2_error < 0.1
    assert 149.9 < report.l2_proved < 150
    k = report.constants
    assert (k.evidence, k.l1 > 2, k.l2 >= 9, k.h_star_star >= 1) == ("proved", True, True, True)


# drift, diffusion, q, l1_max, l2_max, the conditions that fail, evidence
BY_HAND = [
    ("-x", "sqrt(2)", 1, inf, inf, "", "proved"),
    ("-1e10*x", "1", 1, inf, inf, "", "proved"),
    ("1e9 - x", "x/2", 1, 8, 8, "", "proved"),
    ("0", "1", 1, 0, 0, "monotonicity coercivity", "proved"),
    ("x^2", "0", 2, 0, 0, "monotonicity coercivity", "proved"),
    ("x - x^3", "1", 3, 0, inf, "monotonicity", "proved"),
    ("-x + 1e-30*x^3", "1", 3, 0, 0, "monotonicity coercivity", "proved"),
    # μ′ = −(x² − 2)² touches 0 at irrational points.
    ("-x^5/5 + 4*x^3/3 - 4*x", "1", 5, 0, inf, "monotonicity", "proved"),
    # At the threshold: a supremum of l₁ = 2 that is not attained, and two that are.
    ("-x", "x", 1, 2, 2, "monotonicity", "proved"),
    ("-x - 4*x^3/3", "x^2", 3, 2, 8 / 3, "coercivity", "proved"),
    ("-x - 4.5*x^3", "x^2", 3, 6.75, 9, "", "proved"),
    ("-x;-y", "x;y", 1, 2, 2, "monotonicity", "proved"),
    ("y - x;-x - y", "0;1", 1, inf, inf, "", "proved"),
    ("y;-x - y", "0;1", 1, 0, 0, "monotonicity coercivity", "proved"),
    ("1 - x - 2*x^3;-y", "x^2;1", 3, 3, 4, "coercivity", "proved"),
    ("-(x - 1)^3;-y", "1;1", 3, 0, inf, "monotonicity", "proved"),
    ("-x - (x - y)^3;-y + (x - y)^3", "1;x/2", 3, 8, 16, "", "searched"),
    (*chain(1, "1"), 3, 0, inf, "monotonicity", "proved"),
    (*chain(-1, "1 + {}^2/10"), 3, 150, 200, "", "proved"),
    # l₁ is the least of 4(2 − cos x)/sin²x, at cos x = 2 − √3.
    ("-x + sin(x)/2", "cos(x)/2", 1, 4 + 2 * sqrt(3), inf, "", "searched"),
    ("-x - max(x, 0)", "abs(x)/2", 1, 8, 8, "", "searched"),
    ("-x - x*sqrt(abs(x))", "1", 1.5, inf, inf, "", "searched"),
    ("-x - sign(x)*x^2", "x/2", 2, 8, inf, "", "searched"),
    ("-x*sqrt(abs(x))", "1", 1.5, 0, inf, "monotonicity", "searched"),
    ("-x + 3*exp(-100*(x - 7)^2)", "1", 1, 0, inf, "monotonicity", "proved"),
    ("-tanh(x)", "1", 1, 0, 0, "monotonicity coercivity", "searched"),
    ("-sinh(x)", "1", inf, inf, inf, "growth", "searched"),
    ("-x - sign(x - 1)", "1", inf, inf, inf, "continuity growth", "searched"),
    ("-x + sign(x - 1)", "1", inf, 0, inf, "continuity growth monotonicity", "searched"),
    ("1/x - x", "1", inf, 0, inf, "continuity growth monotonicity", "searched"),
    ("-x", "sqrt(abs(x - 1))", inf, 0, inf, "growth monotonicity", "proved"),
    ("-x", "sqrt(x)", inf, 0, inf, "continuity growth monotonicity", "proved"),
]


@pytest.mark.parametrize("case", BY_HAND, ids=lambda case: f"{case[0][:30]}|{case[1][:12]}")
def test_verdicts_by_hand(case):
    drift, diffusion, q, l1_max, l2_max, failures, evidence = case
    _, report = checked(drift, diffusion)
    assert (report.q, report.l1_max, report.l2_max) == pytest.approx((q, l1_max, l2_max), rel=1e-5)
    assert (failed(report), report.evidence) == (set(failures.split()), evidence)
    assert report.contractive == (l1_max > 1 and "continuity" not in failures)
    assert (report.constants is not None) == report.contractive
    assert all(report.conditions[name].witness is not None for name in failed(report))


@pytest.mark.parametrize(
    ("drift", "diffusion", "domain", "q", "l2_max"),
    [
        ("x*(1 - x)", "x^1.5", (0, inf), 2, 2),
        ("0.1 - x", "2*sqrt(x)", (0, inf), inf, inf),
        ("-x", "1/x", (0, inf), inf, 0),
        ("0.5 - x", "sqrt(x*(1 - x))", (0, 1), inf, inf),
        ("-x", "1", (1e13, 2e13), 1, inf),
    ],
)
def test_a_restricted_domain_is_never_covered(drift, diffusion, domain, q, l2_max):
    _, report = checked(drift, diffusion, domain)
    assert (report.q, report.l2_max) == pytest.approx((q, l2_max))
    assert "domain" in failed(report)
    assert (report.contractive, report.constants) == (False, None)


@pytest.mark.parametrize(
    "formulas", [("x - x^3", "1"), chain(1, "1"), ("-x + 3*exp(-100*(x - 7)^2)", "1")]
)
def test_nearby_points_separate_at_a_monotonicity_witness(formulas):
    model, report = checked(*formulas)
    slope = model.drift_jacobian_at(report.conditions["monotonicity"].witness)
    assert np.linalg.eigvalsh(slope + slope.T)[-1] > 0


CONTRACTIVE = [("example1",), ("example2",)]
CONTRACTIVE += [case[:2] for case in BY_HAND if case[3] > 1 and "continuity" not in case[5]]


@pytest.mark.parametrize("formulas", CONTRACTIVE, ids=lambda formulas: formulas[0][:30])
def test_constants_meet_the_inequalities_as_published(formulas):
    model, report = checked(*formulas)
    k = report.constants
    assert min(k.c, k.c1, k.c2, k.h_star) > 0
    assert max(k.c, k.c2) < k.lambda1
    assert min(k.l1, k.l2) > 1
    assert not report.holds or (k.l1 >= 2 and k.l2 >= 4 * report.q - 3)

    def f(u):
        return model.drift_at(u) + k.lambda1 * u

    def squared(x):
        return np.square(x).reshape(len(x), -1).sum(axis=1)

    rng = np.random.default_rng(1)
    u, gap = rng.normal(size=(2, 20_000, model.dimension)) * 10 ** rng.uniform(
        -3, 1.5, (2, 20_000, 1)
    )
    g, v = model.diffusion_at, u + gap
    monotone = 2 * np.sum(-gap * (f(u) - f(v)), axis=1) + k.l1 * squared(g(u) - g(v))
    rounding = 1e-15 * np.sum(np.abs(gap * f(u)), axis=1)  # of f(u) − f(v), where f is near 10⁹
    assert np.all(monotone <= k.c * squared(gap) + rounding)
    coercive = 2 * np.sum(u * f(u), axis=1) + k.l2 * squared(g(u))
    assert np.all(coercive <= k.c1 + k.c2 * squared(u))


@pytest.mark.slow
def test_search_agrees_with_the_exact_route():
    # An independent stable coordinate changes no supremum, but forces the search.
    rng = np.random.default_rng(0)
    for a, b, c, s in rng.uniform(0.2, 1, (4, 4)).round(2):
        drift, diffusion = f"{a} - x + {b}*x^2 - x^3", f"{c}*x + {s}*x^2"
        line, plane = checked(drift, diffusion)[1], checked(f"{drift};-y", f"{diffusion};1")[1]
        assert (plane.l1_max, plane.l2_max) == pytest.approx((line.l1_max, line.l2_max), rel=1e-5)
        assert (failed(plane), plane.contractive) == (failed(line), line.contractive)


def test_certificates_stop_at_the_true_threshold():
    for s, positive in [(1.99, True), (2, False), (2.01, False)]:
        # 1 − s x² + x⁴ needs a Gram matrix that is not diagonal.
        assert certificate.is_positive({(0,): 1, (2,): -s, (4,): 1}, [(0,)]) == positive
        form = {(2, 0): 1, (1, 2): s, (0, 4): 1, (0, 3): 50, (0, 2): -50}
        assert certificate.grows_quadratically(form, 2) == positive
    assert not certificate.grows_quadratically({(2, 0): 1, (2, 2): 1}, 2)


def test_lemma_bounds_against_the_exact_moments_of_a_linear_equation():
    # One step is Y = (x + h + x ΔW/2) / (1 + h).
    model, h, x0 = checked("1 - x", "x/2")[0], 0.1, 5.0
    k = es.check_assumptions(model, h=h).constants
    assert k.c1 < checked("1 - x", "x/2")[1].constants.c1
    steps = np.arange(200)
    mean, second = x0, [x0**2]
    for _ in steps[1:]:
        second.append(((1 + h / 4) * second[-1] + 2 * h * mean + h**2) / (1 + h) ** 2)
        mean = (mean + h) / (1 + h)
    envelope = k.second_moment_envelope(model, x0, h, h * steps)
    assert np.all(second <= envelope)
    assert envelope.max() < k.second_moment_bound(model, x0)
    assert k.second_moment_bound(model, x0) == pytest.approx(31.25 + k.c1 / (k.lambda1 - k.c2))
    distance = 3 * (sqrt(1 + h / 4) / (1 + h)) ** steps
    assert np.all(distance <= k.contraction_bound(model, 5, 2, h, h * steps))


def test_the_printed_prefactor_of_lemma_4_2_can_fail_and_the_corrected_one_holds():
    model, report = checked("-x - 150*tanh(x)", "1000 + 10*tanh(x)")
    k, h, starts = report.constants, 0.1, np.array([[0.0], [0.01]])
    assert report.holds
    assert h < k.h_star

    # One step from each start, by bisection, at equally likely quantiles of the noise.
    noise = sqrt(h) * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    target = starts + (1000 + 10 * np.tanh(starts)) * noise
    low, high = np.full_like(target, -1e4), np.full_like(target, 1e4)
    for _ in range(60):
        y = (low + high) / 2
        over = y + h * (y + 150 * np.tanh(y)) > target
        low, high = np.where(over, low, y), np.where(over, y, high)
    distance = sqrt(np.mean((y[0] - y[1]) ** 2))

    # μ′ → −1 forces c < 2, so no other choice of constants rescues √(1 + c).
    assert distance > sqrt(3) * 0.01 > k.contraction_bound(model, *starts, h, h, as_printed=True)
    assert distance < k.contraction_bound(model, *starts, h, h)


def test_bad_calls_are_refused():
    model, report = checked("example1")
    k = report.constants
    for call, message in [
        (lambda: es.check_assumptions("model.yaml"), "load_model"),
        (lambda: es.check_assumptions(model, h=0), "step"),
        (lambda: k.second_moment_bound(model, [1, 2]), "one per variable"),
        (lambda: k.second_moment_bound(model, np.nan), "finite"),
        (lambda: k.contraction_bound(model, 1, 2, 0.99, 0), "smaller step"),
        (lambda: k.second_moment_envelope(model, 1, 0.1, -1), "negative"),
    ]:
        with pytest.raises(es.ErgosdeError, match=message):
            call()


@pytest.mark.parametrize("coupling", ["({})", "0.3*({})", "({0}) + ({0})^3"])
def test_a_neutral_direction_is_not_contractive(coupling):
    """x + y is a Brownian motion, though rounding can make its eigenvalue negative."""
    drift = [coupling.format("y - x"), coupling.format("x - y")]
    report = es.check_assumptions(es.Model(variables=["x", "y"], drift=drift, diffusion=[1, 1]))
    assert not report.holds and not report.contractive


def test_the_headline_calls_proved_only_what_was_proved():
    report = es.check_assumptions(es.Model("v", "-sign(v)/2", 1))
    headline = " ".join(str(report).split())
    assert (
        "continuity and growth and coercivity (searched), and on monotonicity (proved)" in headline
    )


def test_a_drift_that_overflows_near_the_origin_has_no_growth_exponent():
    neuron = es.Model("V", "-100*(V + 0.07) + 0.2*exp((V + 0.05)/0.002)", 0.01)
    report = es.check_assumptions(neuron)
    assert not report.holds and "outgrows every power" in str(report)
