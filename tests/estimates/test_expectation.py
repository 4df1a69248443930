import numpy as np
import pytest
from scipy import stats

import ergosde as es
from benchmarks.coverage import CASES
from ergosde.estimate import Estimate
from ergosde.estimates.tails import tail_index
from ergosde.model.domain import mean_direction

CUBIC = es.Model("x", "-x - x^3", 1, observables={"square": "x^2", "size": "abs(x)"})


@pytest.mark.parametrize("method", ["law", "simulation"])
def test_the_observables_to_a_tolerance(method):
    found = es.expectation(CUBIC, tolerance=2e-4, method=method)
    for name, known in ("square", 0.289602386), ("size", 0.441145644):
        assert abs(found[name].value - known) < 2 * found[name].error + 1e-9 <= 4.1e-4
        assert found[name].method == method


@pytest.mark.slow
def test_the_intervals_cover_the_truth():
    """If each covers 95% of the time, under 80% of 60 do so less than once in 10,000 runs."""
    covered = []
    for name in "heavy tail", "probability", "square root", "two wells", "delay", "wall":
        model, formula, truth, tolerance = CASES[name]
        for seed in range(10):
            found = es.expectation(model, formula, 2 * tolerance, seed, method="simulation")
            assert found.error <= 2 * tolerance
            covered.append(abs(found.value - truth) <= found.error)
    assert np.mean(covered) >= 0.8


@pytest.mark.slow
def test_control_variates_reach_what_plain_averages_could_not(example2):
    found, law = (
        es.expectation(example2, "x2", 1e-6, method="simulation"),
        es.stationary_law(example2),
    )
    assert abs(found.value - law.mean()[1]) < 2e-6 + law.error.mean[1] and found.work < 1e8


@pytest.mark.slow
def test_a_value_does_not_depend_on_the_threads():
    one, two = (
        es.expectation(CUBIC, "x > 1", 1e-3, method="simulation", threads=n) for n in (1, 2)
    )
    assert one == two


def test_a_probability_from_the_law():
    found = es.expectation(es.Model("x", "-x", "sqrt(2)"), "x > 1.2345")
    assert abs(found.value - stats.norm.sf(1.2345)) <= found.error < 1e-9


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_an_infinite_mean_is_refused(example1, method):
    student = es.Model(list("xyz"), ["-x", "-y", "-z"], ["sqrt(1 + x^2)", 1, 1])
    for model, formula in (example1, "x^8"), (student, "x^4"), (CUBIC, "exp(x^4)"):
        with pytest.raises(es.ErgosdeError, match=r"no long-run mean.*infinite"):
            es.expectation(model, formula, 0.1, method=method)


def test_a_tolerance_out_of_reach_gives_what_was_reached_and_the_cost_of_the_rest(capsys):
    with pytest.warns(es.ErgosdeWarning, match=r"would take about \de\+1\d more"):
        found = es.expectation(CUBIC, "x > 1", 1e-6, method="simulation", budget=3e7, progress=True)
    assert (
        1e-6 < found.error < 1e-3 and found.work <= 3e7 and "path-steps" in capsys.readouterr().err
    )


def test_an_event_that_no_path_meets_is_not_called_impossible():
    found = es.expectation(CUBIC, "x > 3", 1e-3, method="simulation")
    assert found.value == 0 < found.error


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formula": "y"}, "'y'"),
        ({"formula": "t*x"}, "depends on the time"),
        ({"formula": "log(x)"}, "undefined"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"tolerance": {"other": 1}}, "one for each"),
        ({"method": "mc"}, "method must be"),
        ({"model": es.Model("x", "t - x", 1)}, "no period"),
        ({"model": es.Model(list("xyz"), [0, 0, 0], [1, 1, 1])}, "spread without bound"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.expectation(**{"model": CUBIC, "formula": "x", "tolerance": 0.1} | keys)


@pytest.mark.slow
def test_intervals_cover_where_paths_reach_a_square_roots_wall():
    model, formula, truth, _ = CASES["square root"]
    found = [es.expectation(model, formula, 0.02, k, method="simulation") for k in range(20)]
    assert sum(abs(each.value - truth) <= each.error for each in found) >= 17


def test_hills_estimate_has_the_stated_standard_error():
    rng = np.random.default_rng(0)
    found = [tail_index(rng.standard_cauchy(10_000), 100) for _ in range(400)]
    z = np.array([(each.value - 1) / each.error for each in found])
    assert abs(z.mean()) < 4 / 20 and abs(z.std() - 1) < 4 / 28
    assert tail_index(np.ones(1000), 10).value == tail_index(np.arange(9.0), 0).value == np.inf


def test_a_mean_directions_error_covers_those_of_the_cosine_and_the_sine():
    for angle in np.linspace(-3, 3, 13):
        x, y = 0.5 * np.cos(angle), 0.5 * np.sin(angle)
        found = mean_direction(Estimate(x, 0.1), Estimate(y, 0.02))
        corners = np.array([complex(x + a, y + b) for a in (-0.1, 0.1) for b in (-0.02, 0.02)])
        worst = abs(np.angle(corners / complex(x, y))).max()
        assert found.value == pytest.approx(angle) and worst <= found.error < 2 * worst
    assert mean_direction(Estimate(0.01, 0.01), Estimate(0, 0.01)).error == np.pi
