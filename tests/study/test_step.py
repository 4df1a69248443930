"""The step that a study names, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import ergosde as es
from benchmarks.models.score import CASES
from benchmarks.models.steps import check_step


def linear_error(slopes, noise, h, theta):
    """The largest W₁ between the θ-method's normal marginals and the SDE's, over the spread."""
    slopes, noise, one = np.array(slopes, float), np.diag(noise), np.eye(len(noise))
    inverse = np.linalg.inv(one - theta * h * slopes)
    move, kick = inverse @ (one + (1 - theta) * h * slopes), inverse @ noise
    own = solve_discrete_lyapunov(move, h * kick @ kick.T).diagonal()
    true = solve_continuous_lyapunov(slopes, -noise @ noise.T).diagonal()
    return (2 / np.pi) ** 0.5 * abs(np.sqrt(own / true) - 1).max()


def linear_model(slopes, noise, **keys):
    names = [f"x{i}" for i in range(len(noise))]
    drift = [" + ".join(f"({a})*{x}" for a, x in zip(row, names, strict=True)) for row in slopes]
    return es.Model(names, drift, list(noise), **keys)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_step_does_and_four_times_it_does_not(seed):
    rng, d = np.random.default_rng(seed), 1 + seed
    slopes = np.tril(rng.normal(size=(d, d)), -1) - np.diag(10 ** rng.uniform(-0.5, 0.5, d))
    noise = 10 ** rng.uniform(-1, 1, d)
    step = es.run_study(linear_model(slopes, noise), settle_paths=8192).step
    error, larger = (linear_error(slopes, noise, k * step.h, step.theta) for k in (1, 4))
    assert step.method == ("laws" if d == 1 else "simulation")
    assert step.error / 2 < error <= 1.05 * step.error <= 0.0105 and larger > 0.01


@pytest.mark.slow
def test_the_step_of_a_model_with_square_roots_is_confirmed_by_its_paths():
    model = es.Model("rho", "2*(0.6 - rho)", "sqrt(1 - rho^2)")
    step, law = es.run_study(model, settle_paths=8192).step, stats.beta(3.2, 0.8, -1, 2)

    def error(h):
        run = es.simulate(model, 0.6, h, h * round(3 / h), 200_000, scheme=step.scheme)
        last = np.sort(run["state"][-1, :, 0].values)
        exact = law.ppf((np.arange(len(last)) + 0.5) / len(last))
        return abs(last - exact).mean() / (np.ptp(law.ppf([0.1587, 0.8413])) / 2)

    assert error(step.h) < 0.012 < error(6 * step.h)  # The sampling floor is about 0.003.


@pytest.mark.slow
def test_the_step_allows_for_the_weights_of_wells_that_paths_seldom_leave():
    result = es.run_study(CASES["schloegl"].model("wells"), settle_paths=8192)
    assert result.step.method == "laws" and check_step(result)[1] == []


@pytest.mark.slow
def test_the_step_goes_beyond_a_grid_that_does_not_reach_it_and_suits_simulate():
    model = linear_model(-np.eye(3), [1, 1, 1])
    result = es.run_study(model, steps=[0.5, 0.25], paths=256, settle_paths=8192)
    step = result.step
    assert result.summary["largest_step"] is None and step.method == "simulation"
    assert 0.005 < linear_error(-np.eye(3), [1, 1, 1], step.h, step.theta) < 0.0105
    keys = {"scheme": step.scheme, "theta": step.theta}
    assert not es.simulate(model, [0, 0, 0], step.h, 10 * step.h, 8, **keys)["failed"].any()


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 3])
def test_an_observables_accuracy_shortens_the_step(d):
    model = linear_model(-np.eye(d), [1] * d, observables={"high": "x0 > 1"})
    h = es.run_study(model, accuracy=3e-4, settle_paths=8192).step.h

    def bias(h):
        return stats.norm.sf(2**0.5) - stats.norm.sf((2 + h) ** 0.5)

    assert bias(h) < 1.05 * 3e-4 < bias(4 * h)


def test_the_step_divides_a_delay():
    step = es.run_study(es.Model("x", "-x - x(t - 0.7)/2", 1), settle_paths=8192).step
    assert 0.7 / step.h == pytest.approx(round(0.7 / step.h), abs=1e-9)


@pytest.mark.slow
def test_chaos_has_a_step():
    drift = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8*z/3"]
    model = es.Model(list("xyz"), drift, [8, 8, 8])
    result = es.run_study(model, settle_paths=8192)
    step, z = result.step, result.moments["z"]
    keys = {"scheme": step.scheme, "theta": step.theta}
    last = es.simulate(model, [5, 7, 18], step.h, round(20 / step.h) * step.h, 2**16, **keys)
    gap = abs(float(last["state"][-1, :, 2].mean()) - z.mean.value) / z.variance.value**0.5
    assert gap < 0.01 + 4 / 2**8  # W₁ is at least the gap between the means.
