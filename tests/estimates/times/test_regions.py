import numpy as np
import pytest

import ergosde as es
from ergosde.estimates.times.regions import Region, reader

MODEL = es.Model(["x", "y"], ["-x", "-y"], [1, 1])


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("x < 0", lambda x, y: x < 0),
        ("-2*x >= 0", lambda x, y: x <= 0),
        ("0 < x < 1", lambda x, y: (x > 0) & (x < 1)),
        ("(x > 1)*(y <= 0)", lambda x, y: (x > 1) & (y <= 0)),
        ("max(x < 0, y >= 1)", lambda x, y: (x < 0) | (y >= 1)),
        ("1 - (x > 1)*(y > 0)", lambda x, y: ~((x > 1) & (y > 0))),
        ("x^2 + y^2 <= 1", lambda x, y: x**2 + y**2 <= 1),
    ],
)
def test_the_gap_is_positive_just_where_the_condition_holds(text, holds):
    region, points = (
        Region.read(MODEL, text, "target"),
        np.random.default_rng(0).normal(size=(500, 2)),
    )
    assert np.array_equal(reader(MODEL, region.gap)(points, 0) > 0, holds(*points.T))
    on_edges = points.round()
    assert np.array_equal(region.holds(MODEL, on_edges), holds(*on_edges.T))
