"""Laws with walls, on circles, of survivors and with regimes; and relaxation rates."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import solve_continuous_lyapunov

import ergosde as es
from ergosde.laws.stationary import law_from_dataset
from ergosde.study.project import bundled_model

SWITCHING = es.Model(
    "x", "-a*x", 1, regimes={"rates": [[-1, 1], [3, -3]], "parameters": {"a": [2, -0.5]}}
)


def boxed(drift, kind, box=(0, 1), noise=1):
    return es.Model("x", drift, noise, domain={"x": box}, boundary={"x": kind})


WASHBOARD = boxed("0.8 - sin(x)", "periodic", ("-pi", "pi"))


def test_reflecting_walls_cut_the_gaussian():
    law, known = (
        es.stationary_law(boxed("-x", "reflect", (-0.5, 2), "sqrt(2)")),
        stats.truncnorm(-0.5, 2),
    )
    assert [law.mean()[0], law.cov()[0, 0]] == pytest.approx([known.mean(), known.var()], rel=1e-10)


def test_a_circle_with_a_current_has_the_moments_of_bessels_functions():
    law = law_from_dataset(es.stationary_law(WASHBOARD).to_dataset())
    found = [law.expect(lambda x, f=f: f(x[..., 0])) for f in (np.cos, np.sin)]
    for estimate, known in zip(found, [0.357303, 0.380885], strict=True):
        assert abs(estimate.value - known) < 6e-7 and estimate.error < 1e-6
    assert law.mean()[0] == pytest.approx(np.arctan2(0.380885, 0.357303), abs=1e-5)


def test_the_distance_on_a_circle_goes_the_short_way_round():
    a, b = (
        es.stationary_law(boxed(f"-400*sin(x - {c})", "periodic", ("-pi", "pi"))) for c in (3, -3)
    )
    assert es.wasserstein(a, b) == pytest.approx(2 * np.pi - 6, rel=1e-4)


def test_survivors_between_two_absorbing_walls():
    law = law_from_dataset(es.stationary_law(boxed(0, "absorb"), quasi=True).to_dataset())
    assert law.lifetime == pytest.approx(2 / np.pi**2, rel=1e-9)
    assert law.pdf(0.3) == pytest.approx(np.pi / 2 * np.sin(0.3 * np.pi), rel=1e-9)


@pytest.mark.parametrize("domain", [{}, {"I": [0, "inf"]}])
def test_an_epidemic_dies_out_only_after_ages(domain):
    model = es.Model("I", "I*(1 - I/100) - I/2", "sqrt(I*(1 - I/100) + I/2)", domain=domain)
    with pytest.raises(es.NoInvariantLawError, match=r"extinction.*quasi=True"):
        es.stationary_law(model)
    law = es.stationary_law(model, quasi=True)
    assert [law.mean()[0], law.cov()[0, 0]] == pytest.approx([48.930, 52.348], rel=2e-5)
    assert law.lifetime == pytest.approx(1.81e8, rel=3e-3) and not law.leak_is_bound


def test_the_lifetime_over_a_barrier_is_the_mean_exit_time():
    law = es.stationary_law(es.Model("x", "x^2 - 1", 0.25), quasi=True)

    def potential(x):
        return 32 * (x - x**3 / 3)

    barrier, well = (
        quad(lambda x, s=s: np.exp(s * potential(x)), *ends)[0]
        for s, ends in [(1, (-1, 4)), (-1, (-4, 1))]
    )
    assert law.lifetime == pytest.approx(32 * barrier * well, rel=1e-6)
    assert es.stationary_law(es.Model("x", "x^2 - 1", 0.01), quasi=True).leak_is_bound


@pytest.mark.parametrize(
    ("model", "remedy"),
    [
        (es.Model("x", "-x", 1, domain={"x": [0, 1]}), r"boundary: \{x: reflect\}"),
        (es.Model("x", "0.8 - sin(x)", 1), r"boundary: \{x: periodic\}"),
        (es.Model("x", "-sin(x)", 1), r"boundary: \{x: periodic\}"),
        (boxed("-x", "absorb"), "absorbed.*quasi=True"),
    ],
)
def test_a_refusal_names_its_cause_and_its_remedy(model, remedy):
    with pytest.raises(es.ErgosdeError, match=remedy):
        es.stationary_law(model)


def test_switching_has_its_moments_in_each_regime_and_its_tail():
    law, rates = (
        law_from_dataset(es.stationary_law(SWITCHING).to_dataset()),
        SWITCHING.regimes.rates,
    )
    second = np.linalg.solve(np.diag([4, -1]) - rates.T, [0.75, 0.25])
    found = [share * part.moment(2) for share, part in law.by_regime.values()]
    assert found == pytest.approx(second, rel=1e-4)
    assert abs(law.cov()[0, 0] - 17 / 28) <= law.error.cov[0, 0] < 1e-4
    assert law.tail_index == pytest.approx(5.5, rel=0.01)


def test_the_schemes_law_under_switching_has_its_second_moment():
    from scipy.linalg import expm

    h, shares = 0.125, np.array([0.75, 0.25])
    step = np.diag((1 + h * np.array([2, -0.5])) ** -2) @ expm(h * SWITCHING.regimes.rates).T
    second = np.linalg.solve(np.eye(2) - step, step @ (h * shares)).sum()
    law = es.stationary_law(SWITCHING, h)
    assert abs(law.cov()[0, 0] - second) <= law.error.cov[0, 0] < 1e-3


@pytest.mark.parametrize(
    "model",
    [
        WASHBOARD,
        boxed("2 - 6*x", "reflect"),
        boxed("-1", "reflect", (0, "inf")),
        boxed("1 - x", ["absorb", "reflect"], (0, 2)),
    ],
    ids=["circle", "two walls", "one wall", "absorbing"],
)
def test_the_schemes_law_at_a_boundary_is_that_of_the_kernel(model):
    law = es.stationary_law(model, 0.25, quasi=True)
    states = es.simulate(model, 0.5, 0.25, 12, 200_000, save_at=[10, 12])["state"].values[..., 0]
    before, after = (x[~np.isnan(x)] for x in states)
    assert stats.kstest(after, law.cdf).pvalue > 1e-3
    assert len(after) / len(before) == pytest.approx(
        (1 - law.leak / 4) ** 8, abs=4 / len(before) ** 0.5
    )


def test_mirroring_has_order_one():
    model = boxed("2 - 6*x", "reflect")
    gaps = [
        es.wasserstein(es.stationary_law(model, h), es.stationary_law(model)) for h in (2e-4, 1e-4)
    ]
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_survivors_in_two_dimensions():
    model = es.Model(["x", "y"], [0, "-y"], [1, 1], domain={"x": [0, 1]}, boundary={"x": "absorb"})
    law = es.stationary_law(model, quasi=True)
    assert abs(law.lifetime - 2 / np.pi**2) <= law.lifetime_error < 1e-3
    assert law.cov().diagonal() == pytest.approx([0.25 - 2 / np.pi**2, 0.5], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (es.Model("x", "1 - x - 2*x^3", "x^2"), 3.68505),
        (es.Model("x", "1 - x - x^3", "(1 + x^2/2)/2"), 2.21045),
        (es.Model("x", "x - x^3", 0.5), 0.0568183),
        (es.Model("x", "x - x^3", 0.25), 1.42967e-4),
        (es.Model("x", "0.1*(0.1 - x)", "0.5*sqrt(x)"), 0.1),
        (boxed(0, "reflect"), np.pi**2 / 2),
        (boxed(3, "periodic"), 2 * np.pi**2),
        (es.Model(["x", "y"], ["y - x", "-3*y"], [1, 1]), 1),
        (es.Model(["x", "v"], ["v", "-0.5*v - 1e4*x"], [0, 1]), 0.25),
    ],
)
def test_relaxation_rates(model, rate):
    found = es.relaxation_rate(model)
    assert abs(found.value - rate) < found.error + 4e-6 * rate and found.error < 1e-3 * rate


@pytest.mark.slow
def test_a_continuous_spectrum_is_named():
    friction = es.relaxation_rate(es.Model("x", "-sign(x)/2", 1))
    assert friction.continuous and abs(friction.value - 1 / 8) <= friction.error < 1e-3
    assert "no gap" in str(es.relaxation_rate(es.Model("x", "-3*x/(1 + x^2)", 1)))


@pytest.mark.parametrize("seed", range(4))
def test_a_law_on_the_plane_in_any_units(seed):
    rng, drift = np.random.default_rng(seed), np.array([[-1, 2], [-0.5, -1.5]])
    (a, b, c), shift = 10 ** rng.uniform(-9, 9, 3), rng.uniform(-1e4, 1e4, 2)
    model = es.Model(
        ["X", "Y"],
        ["a*c*(-x + 2*y)", "b*c*(-x/2 - 1.5*y)"],
        ["a*sqrt(c)", "b*sqrt(c)"],
        {"a": a, "b": b, "c": c},
        definitions={"x": f"X/a - ({shift[0]})", "y": f"Y/b - ({shift[1]})"},
    )
    law, scale = es.stationary_law(model), np.array([a, b])
    assert law.mean() / scale - shift == pytest.approx([0, 0], abs=1e-5)
    known = solve_continuous_lyapunov(drift, -np.eye(2))
    assert law.cov() / np.outer(scale, scale) == pytest.approx(known, abs=1e-5)


def test_a_law_draws_itself():
    (axis,) = es.stationary_law(SWITCHING).plot().axes
    total, *parts = (line.get_ydata() for line in axis.lines)
    assert total == pytest.approx(sum(parts), rel=1e-6) and axis.get_xlabel() == "x"


@pytest.mark.slow
def test_the_schemes_law_under_switching_to_an_unstable_regime():
    """A step with one regime's x² noise and the other's drift reaches far beyond π's own tails."""
    model, h = es.load_model(bundled_model("example1_hybrid")), 1 / 8
    law, x = (
        es.stationary_law(model, h),
        es.simulate(model, 0.7, h, 16, 400_000)["state"].values[-1],
    )
    assert abs(law.mean()[0] - x.mean()) < 4 * x.std() / len(x) ** 0.5
    assert law.error.mean[0] < 1e-4 and es.ks_test(x, law).pvalue > 1e-3
