"""Any scheme's invariant law from its compiled step, against closed forms and other solvers."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import ergosde as es
from ergosde.distances.wasserstein import wasserstein_estimate
from ergosde.laws.stationary import has_scheme_law, law_from_dataset
from ergosde.schemes import SCHEMES
from ergosde.study.law_records import LawRecord, chain_law, exact_law

pytestmark = pytest.mark.filterwarnings("ignore:Far out")
slow = pytest.mark.slow
MODELS = Path(__file__).parents[2] / "config" / "models"

BEM = es.define_scheme("backward", step=["next = x + g(x)*dW + h*f(next)"])
EULER = es.define_scheme("forward", step=["next = x + g(x)*dW + h*f(x)"])
TRAPEZOID = es.define_scheme("trapezoid", step=["next = x + g(x)*dW + h/2*f(x) + h/2*f(next)"])
SPLIT = es.define_scheme(
    "split", step=["settled = x + h*f(settled)", "next = settled + g(settled)*dW"]
)
HEUN = es.define_scheme(
    "heun", step=["guess = x + g(x)*dW + h*f(x)", "next = guess + h/2*(f(guess) - f(x))"]
)
ADDITIVE = es.Model("x", "1 - x - x^3", 1)
MULTIPLICATIVE = es.Model("x", "1 - x - x^3", "(1 + x^2/2)/2")
EXAMPLE1 = es.Model("x", "1 - x - 2*x^3", "x^2")
OU = es.Model("x", "-x", 1)
OSCILLATOR = es.Model(["x", "v"], ["v", "-v - x"], {"v": "sqrt(2)"})


@cache
def law(model, h=None, scheme="bem"):
    return es.stationary_law(model, h, scheme=scheme)


def square(x):
    return x[..., 0] ** 2


def exact_square(model):
    """E X² by SciPy, from the density g⁻² exp(∫ 2μ/g²)."""

    def density(x):
        if model is ADDITIVE:
            return np.exp(2 * x - x**2 - x**4 / 2)
        u = 1 + x**2 / 2
        odd = 4 * x / u + 4 * 2**0.5 * np.arctan(x / 2**0.5)
        return u**-18 * np.exp(odd - 8 / u)

    mass, second = (
        integrate.quad(lambda x, k=k: x**k * density(x), -15, 15, epsabs=0, epsrel=1e-13)[0]
        for k in (0, 2)
    )
    return second / mass


BIASES = {
    ADDITIVE: {
        BEM: (-3.2364e-3, -1.6595e-3, -4.2300e-4),
        SPLIT: (5.9264e-2, 2.9591e-2, 7.3895e-3),
        TRAPEZOID: (1.0700e-4, 2.6757e-5, 1.6713e-6),
        HEUN: (-3.3094e-3, -7.4312e-4, -4.2640e-5),
        "leimkuhler_matthews": (-6.3959e-5, -1.4563e-5, -8.5467e-7),
        "postprocessed": (1.6721e-3, 5.4690e-4, 4.2970e-5),
    },
    MULTIPLICATIVE: {
        BEM: (9.9358e-4, 5.4070e-4, 1.4491e-4),
        "leimkuhler_matthews": (6.8348e-4, 3.4035e-4, 8.4431e-5),
        "weak2": (-1.4661e-5, -3.7239e-6, -2.3520e-7),
    },
}


@slow
@pytest.mark.parametrize(
    ("model", "stated"), [(ADDITIVE, 0.511014349), (MULTIPLICATIVE, 0.459397836)], ids=["1", "x"]
)
def test_a_table_of_biases_from_another_solver(model, stated):
    """The table subtracts an E X² that it states to nine places, and that is off by up to 1.2e-9.

    So one value that rounds to the stated one must give every entry to its five digits.
    """
    low, high = stated - 5e-10, stated + 5e-10
    for scheme, row in BIASES[model].items():
        for h, bias in zip((1 / 16, 1 / 32, 1 / 128), row, strict=True):
            found = law(model, h, scheme).expect(square)
            assert found.error < 1e-9
            half_digit = 10 ** (np.floor(np.log10(abs(bias))) - 4) / 2
            low = max(low, found.value - bias - half_digit)
            high = min(high, found.value - bias + half_digit)
    assert low <= high
    assert abs(low - exact_square(model)) < 1.2e-9
    assert law(model).expect(square).value == pytest.approx(exact_square(model), abs=1e-12)


ORDERS = {"leimkuhler_matthews": (2, 1), "postprocessed": (2, 1), "weak2": (2, 2), "theta": (2, 1)}


@slow
@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "baoab"])
def test_each_bundled_scheme_has_its_order_in_the_law(scheme):
    for model, order in zip((ADDITIVE, MULTIPLICATIVE), ORDERS.get(scheme, (1, 1)), strict=True):
        steps = (1 / 64, 1 / 128) if SCHEMES[scheme].is_theta_method else (1 / 512, 1 / 1024)
        coarse, fine = (wasserstein_estimate(law(model, h, scheme), law(model)) for h in steps)
        assert fine.error < fine.value / 100
        assert np.log2(coarse.value / fine.value) == pytest.approx(order, abs=0.1)


def bounded(drift, high, kind):
    return es.Model("x", drift, 1, domain={"x": [0, high]}, boundary={"x": kind})


@pytest.mark.parametrize(
    ("model", "h", "accuracy"),
    [
        pytest.param(ADDITIVE, 1 / 2, 1e-7, id="additive"),
        pytest.param(EXAMPLE1, 1 / 16, 1e-7, id="example 5.1"),
        pytest.param(bounded("-x", 2, "reflect"), 1 / 8, 1e-5, id="walls"),
        pytest.param(bounded("1 - sin(x)", 2 * np.pi, "periodic"), 1 / 8, 1e-8, id="circle"),
        pytest.param(EXAMPLE1, 1 / 2, 1e-7, id="example 5.1, long", marks=slow),
        pytest.param(EXAMPLE1, 1 / 1024, 1e-8, id="example 5.1, short", marks=slow),
        pytest.param(es.Model("x", "x - x^3 + 0.02", 0.2), 1 / 8, 1e-7, id="wells", marks=slow),
        pytest.param(es.Model("x", "-x - x^3", [[1, "x/2"]]), 1 / 8, 1e-7, id="two", marks=slow),
    ],
)
def test_bem_as_text_agrees_with_the_theta_solver(model, h, accuracy):
    ours, theirs = law(model, h, BEM), law(model, h)
    assert type(ours) is type(theirs)
    assert ours.error.distance < accuracy
    assert es.wasserstein(ours, theirs) <= ours.error.distance + theirs.error.distance
    assert abs(ours.mean() - theirs.mean()) <= ours.error.mean + theirs.error.mean
    assert abs(ours.cov() - theirs.cov()) <= ours.error.cov + theirs.error.cov


HALVES = es.define_scheme(
    "halves",
    step=["y = x + h/2*f(x) + g(x)*(dW + dZ)/2", "next = y + h/2*f(y) + g(y)*(dW - dZ)/2"],
)


@pytest.mark.parametrize(
    ("scheme", "h", "variance"),
    [
        ("leimkuhler_matthews", 1 / 2, 1 / 2),
        ("leimkuhler_matthews", 1 / 1024, 1 / 2),
        ("split_step", 1 / 4, (1 + 1 / 4) ** 2 / (2 + 1 / 4)),
        (HALVES, 1 / 4, 1 / (2 - 1 / 8)),
    ],
)
def test_ornstein_uhlenbeck_has_its_normal_law(scheme, h, variance):
    found, x = law(OU, h, scheme), np.linspace(-8, 8, 4001)
    assert abs(found.cov()[0, 0] - variance) <= found.error.cov[0, 0] < 1e-6
    gap = abs(found.cdf(x) - stats.norm(0, variance**0.5).cdf(x))
    assert np.trapezoid(gap, x) <= found.error.distance < 1e-7
    assert (found.leak, found.tail_index) == (0, np.inf)


@pytest.mark.slow
def test_a_heavy_tail_has_its_index_and_no_moment_beyond_it():
    """The step is x′ = (1 − h) x + √(h (1 + x²)) Z, whose variance is 1 / (1 − h)."""
    h = 1 / 8
    found = law(es.Model("x", "-x", "sqrt(1 + x^2)"), h, EULER)
    assert abs(found.cov()[0, 0] - 1 / (1 - h)) <= found.error.cov[0, 0] < 1e-3
    kesten = stats.norm(1 - h, h**0.5).expect(lambda a: abs(a) ** (found.tail_index / 0.99))
    assert kesten == pytest.approx(1, abs=1e-4)
    assert found.moment(4) == np.inf
    assert found.expect(lambda x: x[..., 0] ** 4).value == np.inf


@slow
def test_example_5_1_has_true_high_moments_or_none():
    assert law(EXAMPLE1, 1 / 16, TRAPEZOID).tail_index == pytest.approx(0.99 * 13, rel=1e-3)
    for h in 1 / 16, 1 / 1024:
        for k in 4, 6, 8, 12:
            ours, theirs = (
                law(EXAMPLE1, h, s).expect(lambda x, k=k: x[..., 0] ** k) for s in (BEM, "bem")
            )
            assert abs(ours.value - theirs.value) <= ours.error + theirs.error


def test_truncation_leaves_an_atom_that_simulation_finds():
    found = law(EXAMPLE1, 1 / 4, "truncated")
    paths = es.simulate(EXAMPLE1, 0.5, h=1 / 4, t_end=10, paths=200_000, scheme="truncated", seed=1)
    x = paths["state"].isel(time=-1).values.ravel()
    assert found.ppf(1) == pytest.approx(x.max(), rel=1e-12)
    share = np.mean(x > x.max() - 1e-9)
    assert found.sf(x.max() - 1e-9) == pytest.approx(share, abs=4 * (share / len(x)) ** 0.5)
    assert share * len(x) > 100


@slow
def test_ait_sahalia_rates_match_simulation_and_not_the_sde():
    """Interest rates as fractions, and time in years, with quarterly steps."""
    drift, domain = "0.000693/r - 0.0347 + 0.676*r - 4.059*r^2", {"r": [0, "inf"]}
    model = es.Model("r", drift, "0.842*r^1.5", domain=domain)
    found = law(model, 1 / 4, "split_step")
    paths = es.simulate(model, 0.08, h=1 / 4, t_end=100, paths=200_000, scheme="split_step", seed=1)
    x = paths["state"].isel(time=-1).values.ravel()
    x = x[np.isfinite(x)]
    assert len(x) > 199_000
    assert stats.kstest(x, found.cdf).pvalue > 0.001 > stats.kstest(x, law(model).cdf).pvalue
    assert abs(x.mean() - found.mean()[0]) < 4 * stats.sem(x)


@pytest.mark.slow
def test_an_explicit_scheme_warns_of_its_leak_or_is_refused():
    with pytest.warns(es.ErgosdeWarning, match="strictly it has no invariant law"):
        found = es.stationary_law(EXAMPLE1, 1 / 1024, scheme="tamed")
    assert 0 < found.leak < 1e-6
    for model, h, scheme in (EXAMPLE1, 1 / 16, "tamed"), (ADDITIVE, 1 / 2, HEUN):
        with pytest.raises(es.NoInvariantLawError, match="blow up"):
            es.stationary_law(model, h, scheme=scheme)


@pytest.mark.slow
def test_paths_that_leave_the_domain_are_counted():
    model = es.Model("x", "1 - x", "sqrt(x)")
    with pytest.warns(es.ErgosdeWarning, match="loses paths"):
        ours, theirs = (es.stationary_law(model, 1 / 8, scheme=s) for s in (EULER, "euler"))
    assert abs(ours.lifetime - theirs.lifetime) <= ours.lifetime_error < ours.lifetime / 20


@slow
def test_wells_that_floating_point_cannot_weigh_are_refused():
    with pytest.raises(es.UnresolvedLawError, match="does not settle"):
        es.stationary_law(es.Model("x", "x - x^3 + 0.02", 0.1), 1 / 128, scheme=EULER)


@pytest.mark.parametrize(
    ("model", "scheme", "cause"),
    [
        (es.load_model(MODELS / "example1_hybrid.yaml"), "weak2", "regimes"),
        (es.Model("x", "1 - x", "sqrt(x)"), "confined", "does not report"),
        (es.Model("x", "-x", [[1, 1, 1]]), HALVES, "6 random increments"),
        (es.Model(["x", "y"], ["1 - x", "-y"], ["sqrt(x)", 1]), "weak2", "fill the plane"),
    ],
)
def test_what_is_not_handled_is_declined(model, scheme, cause):
    assert not has_scheme_law(model, SCHEMES.get(scheme, scheme))
    with pytest.raises(es.UnresolvedLawError, match=cause):
        es.stationary_law(model, 1 / 8, scheme=scheme)


def test_an_inconsistent_scheme_gets_a_warning():
    loud = es.define_scheme("loud", step=["next = x + h*f(x) + 2*g(x)*dW"])
    with pytest.warns(es.ErgosdeWarning, match="not consistent"):
        found = es.stationary_law(OU, 1 / 64, scheme=loud)
    assert abs(found.cov()[0, 0] - 4 / (2 - 1 / 64)) <= found.error.cov[0, 0] < 1e-7


def test_a_study_stores_the_law_of_a_scheme_file(tmp_path):
    (path := tmp_path / "mine.yaml").write_text("step: [next = x + h*f(x) + g(x)*dW]")
    scheme, exact = es.load_scheme(path), LawRecord(exact_law(OU, None, brief=True))
    assert has_scheme_law(OU, scheme)
    stored = LawRecord(chain_law(OU, exact, None, scheme.key, 0.5, 1 / 64)).law
    for found in stored, es.stationary_law(OU, 1 / 64, scheme=path):
        assert abs(found.cov()[0, 0] - 1 / (2 - 1 / 64)) <= found.error.cov[0, 0] < 1e-8


def test_baoab_is_exact_in_the_position_of_an_oscillator():
    found = law_from_dataset(law(OSCILLATOR, 1 / 2, "baoab").to_dataset())
    assert (abs(found.cov() - np.diag([1, 1 - 1 / 16])) <= found.error.cov).all()
    assert found.error.cov.max() < 1e-4
    assert found.leak == 0


@slow
def test_leimkuhler_matthews_is_exact_for_a_linear_gradient_on_the_plane():
    found = law(
        es.Model(["x", "y"], ["y/2 - x", "x/2 - 2*y"], [1, 1]), 1 / 64, "leimkuhler_matthews"
    )
    assert (abs(found.cov() - np.array([[4, 1], [1, 2]]) / 7) <= found.error.cov).all()
    assert found.error.cov.max() < 1e-4


@slow
def test_baoab_has_order_two_in_a_double_well():
    model = es.Model(["x", "v"], ["v", "x - x^3 - v"], {"v": 1})
    mass, second = (
        integrate.quad(lambda x, k=k: x**k * np.exp(x**2 - x**4 / 2), -6, 6)[0] for k in (0, 2)
    )
    with pytest.warns(es.ErgosdeWarning, match="long-lived"):
        laws = [es.stationary_law(model, h, scheme="baoab") for h in (1 / 8, 1 / 16)]
    coarse, fine = (abs(each.cov().diagonal() - [second / mass, 1 / 2]) for each in laws)
    assert np.log2(coarse / fine) == pytest.approx([2, 2], abs=0.1)
    assert all(0 < each.leak < 1e-9 and each.leak_is_bound for each in laws)


@slow
def test_bem_as_text_agrees_with_the_theta_solver_on_the_plane():
    model = es.load_model(MODELS / "example2.yaml")
    ours, theirs = law(model, 1 / 32, BEM), law(model, 1 / 32)
    assert (abs(ours.cov() - theirs.cov()) <= ours.error.cov + theirs.error.cov).all()
    assert ours.error.cov.max() < 1e-5


@slow
def test_a_heavy_tail_on_the_plane_is_declined():
    with pytest.raises(es.UnresolvedLawError, match="tails are heavy"):
        law(es.Model(["x", "y"], ["-x", "-y"], ["sqrt(1 + x^2)", 1]), 1 / 8, "split_step")
