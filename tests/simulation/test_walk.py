import numpy as np
import pytest

import ergosde as es
from ergosde.simulation.engine import integrate
from ergosde.simulation.kernel.layout import ARRIVED
from ergosde.simulation.run import Run
from ergosde.simulation.walk import Walk, program_for

EVERYTHING = es.Model(
    "x",
    "-a*x - x(t - 0.5)",
    1,
    regimes={"rates": [[-1, 1], [1, -1]], "parameters": {"a": [1, 2]}},
    events={"kick": {"rate": 2, "set": {"x": "x + 1"}}},
)


def test_stages_carry_histories_regimes_and_clocks():
    """With the same path numbers in each stage, a walk is one unbroken run."""
    run, x0 = Run(EVERYTHING.dynamics(), "bem", 1 / 8, 30, 1), np.linspace(0, 1, 41)[:, None]
    walk = Walk(program_for(run), x0, 0)
    for steps in 7, 1, 22:
        walk.next_path = 0
        walk.advance([steps])
    assert np.array_equal(walk.states, integrate(run, x0, 0, np.array([30])).state[0])


def test_copies_of_a_path_part():
    walk = Walk(program_for(Run(EVERYTHING.dynamics(), "bem", 1 / 8, 0, 1)), np.zeros((3, 1)), 0)
    middle = walk.advance([5]).state[0, 1]
    walk.keep(np.ones(40, int))
    assert np.all(walk.states == middle)
    assert len(np.unique(walk.advance([1]).state)) == 40


def test_a_stop_is_met_between_two_steps():
    """By reflection, Brownian motion has passed 1 by t = 1 with the chance 2 Φ(−1)."""
    run = Run(es.Model("x", 0, 1).dynamics(), "bem", 1, 0, 0, stops=("x < -9", "x > 1"))
    causes = Walk(program_for(run), np.zeros((40_000, 1)), 0).advance([1]).cause
    assert set(causes) == {0, ARRIVED + 1}
    assert np.mean(causes > 0) == pytest.approx(0.3173, abs=3 * 0.0023)
