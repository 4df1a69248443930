import json
from io import BytesIO
from itertools import pairwise
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr

import ergosde as es
from ergosde.plots import density, evolution, parts, rates, style, sweep
from ergosde.plots.catalogue import FIGURES

FORMAT1 = Path(__file__).parents[1] / "fixtures" / "format1"


def opened(folder):
    result = es.open_study(FORMAT1 / folder)
    settling = result.data("settling").copy(deep=True)
    return result, settling


def letters(figure):
    return [text for axis in figure.axes if (text := axis.get_title("left"))]


def assert_legible(figure):
    """No legend covers a panel or leaves the figure, and no tick labels overlap."""
    figure.draw_without_rendering()
    legends = [*figure.legends, *filter(None, (axis.get_legend() for axis in figure.axes))]
    for box in (legend.get_window_extent() for legend in legends):
        assert not any(box.overlaps(axis.bbox) for axis in figure.axes)
        assert box.x0 >= 0 and box.x1 <= figure.bbox.x1
    for axis in figure.axes:
        for ruler in axis.xaxis, axis.yaxis:
            low, high = sorted(ruler.get_view_interval())
            ticks = zip(ruler.get_majorticklocs(), ruler.get_majorticklabels(), strict=False)
            boxes = [label.get_window_extent() for x, label in ticks if low <= x <= high]
            assert not any(a.overlaps(b) for a, b in pairwise(boxes))


@pytest.mark.parametrize(
    ("name", "typeset"),
    [
        ("theta", "θ"),
        ("x1", "x₁"),
        ("Omega_12", "Ω₁₂"),
        ("sigma_x", "σ_x"),
        ("σ2", "σ₂"),
        ("price", "price"),
        ("beta_decay", "β_decay"),
    ],
)
def test_names_are_typeset(name, typeset):
    assert style.symbol(name) == typeset


def test_numbers_are_typeset():
    values = -5, 2e-5, 1e8, 1.1e11
    assert list(map(style.number, values)) == ["−5", "2×10⁻⁵", "10⁸", "1.1×10¹¹"]
    assert [style.step_text(h) for h in (2**-9, 0.01, 2.0)] == ["h = 2⁻⁹", "h = 0.01", "h = 2"]
    rate = xr.DataArray([2.0634e10, 1.06e10, 3.06e10])
    assert style.slope_text("rate", rate) == "rate 2.06×10¹⁰ (1.06×10¹⁰ to 3.06×10¹⁰)"


def test_a_users_text_is_not_mathtext():
    text = r"$\nonsense{$"
    figure, axes = style.panels(1, 2)
    style.titles(axes, [text, text])
    style.label_with(axes[0].xaxis, text)
    style.write_note(axes[1], text)
    style.caption(figure, text)
    figure.savefig(BytesIO(), format="png")


@pytest.mark.parametrize("name", ["density", "phases", "regimes", "settling", "approach"])
def test_figures_of_the_settled_ensemble_need_no_summary(name):
    assert FIGURES[name].needs == ["settling"]
    assert FIGURES["learned"].needs == ["settling", "learned"]


@pytest.mark.parametrize(
    ("folder", "name", "count"),
    [
        ("study2d", "density", 3),
        ("study2d", "settling", 2),
        ("study", "approach", 3),
        ("study", "density", 0),
        ("study", "strong", 2),
        ("study", "sampled", 2),
        ("study", "schemes", 3),
        ("study", "wasserstein", 6),
    ],
)
def test_panels_have_letters_and_titles_and_are_legible(folder, name, count):
    result, settling = opened(folder)
    module = density if name == "density" else evolution
    figure = getattr(module, name)(settling) if hasattr(module, name) else result.plot(name)
    assert letters(figure) == [f"({letter})" for letter in "abcdef"[:count]]
    assert all(axis.get_title() for axis in figure.axes[:count])
    assert_legible(figure)


@pytest.mark.parametrize("base", [2, 10])
@pytest.mark.parametrize("ends", [(3.1, 3.2), (0.02, 0.09), (2e-7, 6e-6), (1e-9, 1e30)])
def test_a_logarithmic_axis_has_labels_that_do_not_collide(ends, base):
    figure, (axis,) = style.panels()
    axis.plot(ends, ends)
    style.log_axis(axis, "x", base)
    assert_legible(figure)
    low, high = axis.get_xlim()
    assert sum(low <= x <= high for x in axis.get_xticks()) >= 2


def test_failed_paths_are_counted_by_start_and_by_step():
    result, settling = opened("study")
    assert evolution.settling(settling).get_suptitle().endswith("none failed")
    settling["x0"][1], settling["failed"][1, -1] = -7, 1200
    assert evolution.settling(settling).get_suptitle().endswith("failed: 1,200 from −7")
    data = result.data("rates").copy(deep=True)
    data["failed"].loc[{"scheme": "bem", "h": data["h"][0]}] = 3
    assert "failed: 3 of BEM" in rates.strong(data, result.summary).get_suptitle()
    text = rates.strong(data.sel(scheme=["bem", "reference"]), result.summary).get_suptitle()
    assert text.startswith("BEM") and f"failed: 3 at {style.step_text(data['h'].item(0))}" in text


def test_the_period_and_the_regimes_shares_come_from_the_stored_model():
    _, settling = opened("study")
    keys = json.loads(settling.attrs["model"])
    assert parts.phases(settling).is_note and parts.regimes(settling).is_note

    by_phase = settling.assign_coords(phase=[0.0, 1.0, 2.0])
    one = xr.ones_like(by_phase["phase"])
    by_phase = by_phase.assign(
        phase_density=one * settling["density"], phase_mean=one, phase_variance=one
    )
    forced = keys | {"drift": ["cos(2*pi*t/3) - x"], "period": 3}
    by_phase.attrs = settling.attrs | {"model": json.dumps(forced)}
    assert parts.phases(by_phase).get_suptitle().startswith("Period 3.")
    assert density.density(by_phase).get_suptitle().startswith("Over the last period")

    regimes = {"rates": [[-1, 1], [4, -4]], "parameters": {"σ": [0.5, 1]}}
    by_regime = settling.assign(regime_density=settling["density"].expand_dims(regime=2))
    switching = keys | {"parameters": {}, "regimes": regimes}
    by_regime.attrs = settling.attrs | {"model": json.dumps(switching)}
    (legend,) = parts.regimes(by_regime).legends
    assert legend.get_texts()[0].get_text() == "Regime 0: 80% of the time"


def test_a_sweep_shows_values_that_do_not_settle_without_a_marker():
    moments = {"mean": [1], "mean_se": [0.1], "covariance": [[2]], "covariance_se": [[0.1]]}
    common = {"parameter": "tau", "observables": {}}
    rows = [
        common | moments | {"value": 1, "stationary": True, "verdict": "stationary"},
        common | dict.fromkeys(moments) | {"value": 2, "stationary": False, "verdict": "unsettled"},
    ]
    figure = sweep.draw_sweep(rows, ["x1"])
    axis = figure.axes[0]
    labels = [text.get_text() for text in axis.get_legend().get_texts()]
    assert axis.get_xlabel() == "τ" and labels == ["x₁", "Verdict: unsettled"]
    assert axis.lines[-1].get_marker() == "None" and axis.get_xlim()[1] > 2
    assert_legible(figure)


def test_saving_draws_once_and_keeps_the_layout_engine():
    before, draws = dict(mpl.rcParams), []
    figure, (axis,) = style.panels()
    axis.plot(np.arange(3))
    engine = figure.get_layout_engine()
    figure.canvas.mpl_connect("draw_event", draws.append)
    figure.savefig(BytesIO(), format="png")
    assert len(draws) == 1 and figure.get_layout_engine() is engine
    assert dict(mpl.rcParams) == before
