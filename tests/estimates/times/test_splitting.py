"""The parts of splitting, each against what it must keep or solve exactly."""

import numpy as np
import pytest
from scipy import stats

import ergosde as es
from benchmarks.models.events import CASES
from ergosde.estimates.times.network import Leg, Network
from ergosde.estimates.times.splitting import SIZE, Ensembles
from ergosde.estimates.times.stepping import Stepping
from ergosde.estimates.times.wells import Landscape, find_wells


def stepping_of(model, x0):
    return Stepping.around(model, np.array([x0], float), 0)


def test_resampling_keeps_each_weight_and_reaches_far_into_a_tail():
    stepping = Stepping(
        es.Model("x", 0, 1), stepping_of(es.Model("x", 0, 1), [0]).method, 1 / 64, 0
    )
    walk = stepping.walk(np.zeros(1), 32 * SIZE)
    paths = Ensembles(walk, [lambda x, regime: x[:, 0] - 6], 0)
    for _ in range(64):
        walk.advance([1])
        paths.resample()
    assert paths.weights.sum(axis=1) == pytest.approx(1, abs=1e-12)
    beyond = (paths.weights * (walk.states.reshape(-1, SIZE) > 5)).sum(axis=1)
    assert abs(beyond.mean() - stats.norm.sf(5)) < 3 * stats.sem(beyond) < stats.norm.sf(5) / 2


def test_the_chain_of_legs_solves_its_linear_system():
    rng = np.random.default_rng(0)
    chances, times = rng.dirichlet(np.ones(4), 4), rng.uniform(1, 2, 4)
    chances[1:, :3] *= 1 - np.eye(3)
    chances /= chances.sum(axis=1, keepdims=True)
    legs = [Leg(np.zeros(1), home, [], 1) for home in (None, 0, 1, 2)]
    network = Network(stepping_of(es.Model("x", "-x", 1), [0]), Landscape([None] * 3), legs, 1)
    whole = np.c_[times, chances]
    spent, ends, _ = network.chain(np.c_[whole, whole, whole, np.zeros(4)].reshape(1, -1))
    from_wells = np.linalg.solve(np.eye(3) - chances[1:, :3], times[1:])
    assert spent[0, 0].sum() == pytest.approx(times[0] + chances[0, :3] @ from_wells)
    assert ends[0, 0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("drift", "noise", "wells", "escapes"),
    [("x - x^3", 0.15, 2, False), ("x - x^3", 0.8, 1, False), ("x^2 - 1", 0.3, 1, True)],
)
def test_wells_are_those_that_paths_stay_in(drift, noise, wells, escapes):
    model = es.Model(list("xyz"), [drift, "x - y", "y - z"], [noise] * 3)
    found = find_wells(stepping_of(model, [-1, -1, -1]), -np.ones((1, 3)))
    assert (len(found.wells), found.has_escape) == (wells, escapes)


@pytest.mark.slow
def test_a_count_starts_from_a_whole_number_and_so_does_not_seem_to_escape():
    model = CASES["bursty_gene"].model("gene")
    found = find_wells(stepping_of(model, [0, 10]), np.array([[0.0, 10.0]]))
    assert len(found.wells) == 1 and not found.has_escape
