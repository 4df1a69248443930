"""The look that all figures share."""

import textwrap
from collections.abc import Callable, Iterable
from functools import wraps
from io import BytesIO
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter
from matplotlib.transforms import ScaledTranslation

from ergosde.files import PathLike, atomic
from ergosde.plots import NOTE_MARK

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
"""Okabe and Ito's palette, which is safe for colour-blind readers."""
Arguments = ParamSpec("Arguments")
MARKERS = "os^Dv<>"
GUIDE = "0.45"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "legend.fontsize": 7.5,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "errorbar.capsize": 2,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
}


class StyledFigure(Figure):
    """Matplotlib reads some settings only as it draws, so the style is applied again then."""

    is_note = False
    """Whether it only says why there is nothing to draw."""

    def draw(self, renderer: Any) -> None:
        with mpl.rc_context(_STYLE):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **keys: Any) -> None:
        with mpl.rc_context(_STYLE):
            super().savefig(*arguments, **keys)

    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png", dpi=100)
        return image.getvalue()


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Decorate a function that makes a figure. Matplotlib's global settings stay as they are."""

    @wraps(draw)
    def in_style(*arguments: Arguments.args, **keys: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_STYLE):
            return draw(*arguments, **keys)

    return in_style


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (3.9, 3.2), **keys: Any
) -> tuple[StyledFigure, Any]:
    """A figure, and its axes as a flat array. size is that of one panel, in inches."""
    figure = StyledFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **keys).ravel()


def look(i: int) -> dict[str, str]:
    return {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)]}


def write_note(axis: Any, text: str) -> None:
    """Say why a panel is empty."""
    axis.set_axis_off()
    keys = {"ha": "center", "va": "center", "transform": axis.transAxes, "parse_math": False}
    axis.text(0.5, 0.5, textwrap.fill(text, 52), **keys)


def note_figure(text: str) -> Figure:
    figure, (axis,) = panels(size=(4.5, 2))
    write_note(axis, text)
    figure.is_note = True
    return figure


def has_law(summary: dict[str, Any]) -> bool:
    return bool(summary["stationary"] and summary["verdict"] != "point")


def method_name(summary: dict[str, Any]) -> str:
    return str(summary.get("method", "BEM"))  # The first release knew no other.


def not_drawn(summary: dict[str, Any]) -> Figure:
    return note_figure(f"Not drawn. {summary['verdict_text']}")


def caption(figure: Figure, text: str) -> None:
    figure.suptitle(text, fontsize=8, color="0.3", parse_math=False)


def drawable(values: Any) -> Any:
    """Values that a logarithmic axis can hold; NaN for the rest."""
    values = np.asarray(values, dtype=float)
    return np.where((values > 1e-150) & (values < 1e150), values, np.nan)


def error_bars(axis: Any, x: Any, value: Any, error: Any, filled: Any = True, **keys: Any) -> None:
    """Positive values ± their errors. Points that are not filled are hollow."""
    x, value = np.asarray(x), drawable(value)
    error = np.nan_to_num(np.minimum(np.asarray(error), 0.9 * value))
    hollow = ~np.broadcast_to(np.asarray(filled, dtype=bool), x.shape)
    axis.errorbar(x, value, error, **{"linewidth": 1} | keys)
    marker = {"color": keys["color"], "marker": keys["marker"], "markerfacecolor": "white"}
    axis.plot(x[hollow], value[hollow], linestyle="", zorder=3, **marker)


def legend_below(axis: Any, source: Any = None) -> None:
    """The legend of source, measurements first, under the axis, where it hides nothing."""
    entries = zip(*(source or axis).get_legend_handles_labels(), strict=True)
    handles, labels = zip(*sorted(entries, key=lambda e: isinstance(e[0], Line2D)), strict=True)
    offset = ScaledTranslation(0, -0.45, axis.figure.dpi_scale_trans)
    anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": axis.transAxes + offset}
    axis.legend(handles, labels, loc="upper center", **anchor)


def log_axis(axis: Any, name: str = "y", base: int = 10) -> None:
    """Make an axis logarithmic, unless nothing positive has been drawn on it."""
    if any(
        np.any(np.asarray(getattr(line, f"get_{name}data")(), float) > 0) for line in axis.lines
    ):
        getattr(axis, f"set_{name}scale")("log", base=base)
        if np.ptp(np.log10(getattr(axis, f"get_{name}lim")())) > 1:
            getattr(axis, f"{name}axis").set_minor_formatter(NullFormatter())


def slope_text(name: str, slope: xr.DataArray) -> str:
    estimate, low, high = slope.values
    return (
        f"{name} {estimate:.3f} ({low:.3f} to {high:.3f})"
        if np.isfinite(estimate)
        else f"no {name} fitted"
    )


def write_image(figure: Figure, target: Any, kind: str, mark: str = "") -> None:
    """mark goes into the file's metadata."""
    keywords = f"{mark} {NOTE_MARK if getattr(figure, 'is_note', False) else ''}"
    extra = {"CreationDate": None} if kind == "pdf" else {}
    figure.savefig(target, format=kind, metadata={"Keywords": keywords} | extra)
    figure.set_layout_engine("none")  # The layout is settled, and costs as much as drawing.


def save(figure: Figure, paths: Iterable[PathLike], mark: str = "") -> None:
    for path in paths:
        with atomic(path) as temporary:
            write_image(figure, temporary, Path(path).suffix[1:], mark)
