"""A law drawn against data."""

import numpy as np
import pytest

import ergosde as es

TURN = {"domain": {"x": ["-pi", "pi"]}, "boundary": {"x": "periodic"}}


@pytest.fixture(scope="module")
def line():
    return es.stationary_law(es.Model("x", "-x", 1))


@pytest.fixture(scope="module")
def plane():
    walls = {
        "domain": {"x": ["-pi", "pi"], "y": [-3, 3]},
        "boundary": {"x": "periodic", "y": "reflect"},
    }
    return es.stationary_law(es.Model(["x", "y"], [0, "-y"], [1, 1], **walls))


def legend(figure):
    return [text.get_text() for each in figure.legends for text in each.get_texts()]


def histogram(figure):
    (bars,) = figure.axes[0].patches
    return bars.get_data()[:2]


def test_a_histogram_lies_under_the_curve(line):
    figure = line.plot(line.sample(50_000))
    heights, edges = histogram(figure)
    assert heights == pytest.approx(np.diff(line.cdf(edges)) / np.diff(edges), abs=0.05)
    assert legend(figure) == ["Data, n = 50,000", "Law"] and not legend(line.plot())


@pytest.mark.parametrize("data", [[7.0], [7.0] * 5, np.linspace(6.9, 7, 100)])
def test_the_axes_show_data_that_are_far_from_the_law(line, data):
    figure = line.plot(data)
    (heights, edges), (axis,) = histogram(figure), figure.axes
    assert heights @ np.diff(edges) == pytest.approx(1)
    assert axis.get_xlim()[0] < -2 and axis.get_xlim()[1] > 7 and axis.get_ylim()[1] > max(heights)


def test_angles_are_wrapped_in_a_copy():
    law = es.stationary_law(es.Model("x", "0.5 - sin(x)", 1, **TURN))
    data = law.sample(500)
    turned = data + 2 * np.pi * np.arange(500)[:, None]
    assert histogram(law.plot(turned))[0] == pytest.approx(histogram(law.plot(data))[0])
    assert turned.max() > 3000


def test_points_are_wrapped_thinned_and_in_view(plane):
    data = plane.sample(6000)
    figure = plane.plot(data + np.array([4 * np.pi, 5]))
    shown = np.asarray(figure.axes[0].collections[0].get_offsets())
    assert shown == pytest.approx(data[::3] + np.array([0, 5]))
    assert figure.axes[0].get_ylim()[0] < -2 and figure.axes[0].get_ylim()[1] >= shown[:, 1].max()
    assert legend(figure) == ["Data, thinned evenly to 2,000 of 6,000 points"]
    assert legend(plane.plot(data[:50])) == ["Data, n = 50"]


def test_bad_data_are_refused(line, plane):
    for law, data, message in [
        (line, np.ones((5, 2)), r"shape \(n,\) or \(n, 1\)"),
        (plane, np.ones(5), r"x and y. Pass points of shape \(n, 2\)"),
        (line, [1, np.nan], "data has NaN"),
        (line, [], "empty"),
        (line, "data.csv", "real numbers"),
    ]:
        with pytest.raises(es.ErgosdeError, match=message):
            law.plot(data)
