"""The look that all figures share."""

import math
import re
import textwrap
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from io import BytesIO
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from ergosde.files import MARK, atomic
from ergosde.plots import FUNCTION_MARK, NOTE_MARK

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
"""Okabe and Ito's palette, which is safe for colour-blind readers."""
Arguments = ParamSpec("Arguments")
MARKERS = "os^Dv<>"
GUIDE = "0.45"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "legend.fontsize": "small",
    "legend.title_fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "errorbar.capsize": 2,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,  # Else Matplotlib 3.11 embeds each font of a PDF again for non-Latin signs.
}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma "
    "tau upsilon phi chi psi omega"
)
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
_GREEK |= {name.capitalize(): letter.upper() for name, letter in _GREEK.items()}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("-−0123456789", "⁻⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DRAWING = threading.RLock()
COLUMN: ContextVar[tuple[float, Mapping[str, Any]]] = ContextVar("column", default=(0, {}))
"""While ``column.at_width`` draws: the width in inches, and the settings that replace ours."""
NARROWEST, Y_LABELS = 16.5, 4.5
"""The least width of a panel in a column, and the part that its y labels take, in font sizes."""


@contextmanager
def in_style(settings: Mapping[Any, Any]) -> Iterator[None]:
    """Matplotlib's settings belong to the whole process, so threads take turns with them."""
    with _DRAWING, mpl.rc_context({**_STYLE, **settings}):
        yield


class StyledFigure(Figure):
    """Matplotlib reads some settings only as it draws, so the style is applied again then."""

    is_note = False
    """Whether it only says why there is nothing to draw."""
    drawn_by = ""
    """The function that drew it, whose docstring is its caption."""
    settings: Mapping[str, Any] = {}
    """Those of Matplotlib's that replace ours."""
    room = math.inf
    """In a column, the width in inches to which a panel's title and legend must keep."""

    def draw(self, renderer: Any) -> None:
        with in_style(self.settings):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **keys: Any) -> None:
        """Given any layout engine, even "none", Matplotlib would draw the figure twice."""
        engine = self.get_layout_engine()
        with in_style(self.settings):
            if engine:
                engine.execute(self)
            self.set_layout_engine(None)
            try:
                super().savefig(*arguments, **keys)
            finally:
                self.set_layout_engine(engine)

    def _write(self, target: Any, kind: str, mark: str = "") -> None:
        keywords = f"{mark} {FUNCTION_MARK}{self.drawn_by} {NOTE_MARK * self.is_note}"
        extra = {"CreationDate": None} if kind == "pdf" else {}
        quick = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
        self.savefig(target, format=kind, metadata={"Keywords": keywords} | extra, **quick)
        self.set_layout_engine("none")  # The layout is settled, and costs as much as drawing.

    def write_stamped(self, paths: Iterable[str], identity: str) -> None:
        for path in paths:
            with atomic(path) as temporary:
                self._write(temporary, Path(path).suffix[1:], MARK + identity)

    def as_png(self) -> bytes:
        """The image as the report takes it."""
        self._write(image := BytesIO(), "png")
        return image.getvalue()

    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png", dpi=100)
        return image.getvalue()


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Decorate a function that makes a figure. Matplotlib's global settings stay as they are."""

    @wraps(draw)
    def drawn(*arguments: Arguments.args, **keys: Arguments.kwargs) -> Figure:
        with in_style(COLUMN.get()[1]):
            figure = draw(*arguments, **keys)
            texts: list[Any] = figure.findobj(lambda artist: hasattr(artist, "set_fontfeatures"))
            for text in texts:
                text.set_fontfeatures(["-liga"])  # A PDF would embed the font again for "fl" alone.
        if isinstance(figure, StyledFigure):
            figure.drawn_by = f"{draw.__module__.removeprefix('ergosde.')}:{draw.__name__}"
        return figure

    return drawn


def symbol(name: str) -> str:
    """A name in Unicode, which needs no mathtext: theta as θ, x1 as x₁, and sigma_x as σ_x."""
    match = re.fullmatch(r"(.*\D)([0-9]+)", name)
    head, index = (match[1].removesuffix("_"), match[2]) if match else (name, "")
    return "_".join(_GREEK.get(word, word) for word in head.split("_")) + index.translate(
        _SUBSCRIPTS
    )


def label_with(ruler: Any, name: str) -> None:
    """Label an x or y axis with a variable or parameter: a letter in italics, a word upright."""
    text = symbol(str(name))
    is_letter = sum(map(str.isalpha, text)) == 1
    ruler.set_label_text(text, parse_math=False, style="italic" if is_letter else "normal")


def titles(axes: Iterable[Any], texts: Iterable[str]) -> None:
    """Give each panel its title, and its letter if there are several."""
    pairs = list(zip(axes, texts, strict=False))
    for i, (axis, text) in enumerate(pairs):
        axis.set_title(text, parse_math=False)
        if len(pairs) > 1:
            axis.set_title(f"({chr(ord('a') + i % 26) * (1 + i // 26)})", loc="left")


def _powers(text: str) -> str:
    """2e-05 as 2×10⁻⁵, and 1e8 as 10⁸. Mathtext would take a fifth of the time to draw."""
    text = re.sub(
        r"e\+?([-−]?)0*(\d+)", lambda m: "×10" + (m[1] + m[2]).translate(_SUPERSCRIPTS), text
    )
    return re.sub(r"(?<![\d.])1×", "", text).replace("-", "−")


def number(value: float, _position: object = None, digits: int = 6) -> str:
    """A number with its sign and power of ten typeset. It also serves as a tick formatter."""
    return _powers(f"{value:.{digits}g}")


def _power_of_ten(value: float, _position: object = None) -> str:
    return _powers(re.sub(r"\.?0*e", "e", f"{value:.5e}"))


def _power_of_two(value: float, _position: object = None) -> str:
    mantissa, exponent = np.frexp(value)
    if abs(mantissa - 0.5) > 1e-12:
        return number(value, digits=3)
    return "2" + str(exponent - 1).translate(_SUPERSCRIPTS)


def step_text(h: float) -> str:
    return f"h = {_power_of_two(h) if h < 1 else number(h, digits=3)}"


class _LinearFormatter(ScalarFormatter):
    def get_offset(self) -> str:
        return re.sub("^(?=10)", "×", _powers(super().get_offset()))


def _linear_ticks(ruler: Any, bins: int) -> None:
    ruler.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=3))
    ruler.set_major_formatter(_LinearFormatter())


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (3.9, 3.2), **keys: Any
) -> tuple[StyledFigure, Any]:
    """A figure, and its axes as a flat array. size is that of one panel, in inches.

    In a column, those that find no room on the right go below.
    """
    figure = StyledFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    (width, settings), across, bands = COLUMN.get(), columns, 1
    if width:
        em = mpl.rcParams["font.size"] / 72
        bands = math.ceil(columns / max(1, width // (NARROWEST * em)))
        across = math.ceil(columns / bands)
        figure.set_size_inches(width, 60 * em * rows * bands)  # Ample, until it is fitted.
        figure.settings, figure.room = settings, width / across - Y_LABELS * em
        keys["height_ratios"] = keys.get("height_ratios", [1] * rows) * bands
    grid = figure.subplots(rows * bands, across, squeeze=False, **keys)
    grid = np.hstack(np.split(grid, bands))
    for axis in grid[:, columns:].ravel():
        axis.remove()
    axes = grid[:, :columns].ravel()
    for axis in grid[-1, :columns] if bands > 1 else ():  # Shared ticks end each band.
        axis.tick_params(labelbottom=True)
    for axis in axes:
        _linear_ticks(axis.xaxis, round(1.6 * size[0]))
        _linear_ticks(axis.yaxis, round(2 * size[1]))
        # A common factor stands over the tick labels, clear of the panel's letter.
        axis.yaxis.offsetText.set(horizontalalignment="right", x=-0.04)
        axis.yaxis.OFFSETTEXTPAD = 6
    return figure, axes


def look(i: int) -> dict[str, str]:
    return {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)]}


def write_note(axis: Any, text: str, width: int = 36) -> None:
    """Say why a panel is empty."""
    axis.set_axis_off()
    keys = {"ha": "center", "va": "center", "transform": axis.transAxes, "parse_math": False}
    axis.text(0.5, 0.5, textwrap.fill(text, width), **keys)


def note_figure(text: str) -> Figure:
    figure, (axis,) = panels(size=(4.5, 2))
    write_note(axis, text, 52)
    figure.is_note = True
    return figure


def has_law(facts: Mapping[str, Any]) -> bool:
    """facts is a summary, or the attributes of a settling dataset."""
    return bool(facts["stationary"] and facts["verdict"] != "point")


def method_name(summary: dict[str, Any]) -> str:
    return str(summary.get("method", "BEM"))  # The first release knew no other.


def not_drawn(facts: Mapping[str, Any]) -> Figure:
    return note_figure(f"Not drawn. {facts['verdict_text']}")


def caption(figure: Figure, text: str) -> None:
    """A line above the panels that says how their data were made."""
    text = textwrap.fill(text, round(15 * figure.get_figwidth()))
    figure.suptitle(text, fontsize=8 / 9 * mpl.rcParams["font.size"], color="0.3", parse_math=False)


def failures(counts: Mapping[str, Any]) -> str:
    """How many paths failed, from counts by their ensemble, such as {"from 5": 12}."""
    parts = [f"{int(count):,} {whose}" for whose, count in counts.items() if count > 0]
    return f"failed: {', '.join(parts)}" if parts else "none failed"


def drawable(values: Any) -> Any:
    """Values that a logarithmic axis can hold; NaN for the rest."""
    values = np.asarray(values, dtype=float)
    return np.where((values > 1e-150) & (values < 1e150), values, np.nan)


def error_bars(axis: Any, x: Any, value: Any, error: Any, filled: Any = True, **keys: Any) -> None:
    """Positive values ± their errors. Points that are not filled are hollow."""
    x, value = np.asarray(x), drawable(value)
    above = np.nan_to_num(drawable(error))
    error = np.nan_to_num(np.minimum(np.asarray(error), 0.9 * value)), above
    hollow = ~np.broadcast_to(np.asarray(filled, dtype=bool), x.shape)
    axis.errorbar(x, value, error, **{"linewidth": 1} | keys)
    marker = {"color": keys["color"], "marker": keys["marker"], "markerfacecolor": "white"}
    axis.plot(x[hollow], value[hollow], linestyle="", zorder=3, **marker)


def _entries(axes: Iterable[Any]) -> dict[str, Any]:
    """The handle of each label in these axes, once, with measurements first."""
    pairs = [pair for axis in axes for pair in zip(*axis.get_legend_handles_labels(), strict=True)]
    return {
        label: handle for handle, label in sorted(pairs, key=lambda p: isinstance(p[0], Line2D))
    }


def legend_below(axis: Any, source: Any = None, columns: int = 1) -> None:
    """The legend of source, under the axis, where it hides nothing and is not taken for data."""
    entries = _entries([source or axis])
    figure = axis.figure
    offset = ScaledTranslation(0, -0.05 * mpl.rcParams["font.size"], figure.dpi_scale_trans)
    anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": axis.transAxes + offset}
    for count in range(columns, 0, -1):
        legend = axis.legend(
            entries.values(), [*entries], loc="upper center", ncols=count, **anchor
        )
        if not COLUMN.get()[0] or legend.get_window_extent().width < figure.room * figure.dpi:
            return


def shared_legend(figure: Figure, columns: int = 3, **keys: Any) -> None:
    """One legend for all panels, under them, in as many of the columns as the width allows."""
    entries, keys = _entries(figure.axes), {} if COLUMN.get()[0] else keys
    for count in range(min(columns, len(entries)), 0, -1):
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": count} | keys
        legend = figure.legend(entries.values(), list(entries), **place)
        if count == 1 or legend.get_window_extent().width < figure.bbox.width:
            return
        legend.remove()


def log_axis(axis: Any, name: str = "y", base: int = 10) -> None:
    """Make an axis logarithmic, in base 10 or 2, unless nothing positive has been drawn on it."""
    if not any(
        np.any(np.asarray(getattr(line, f"get_{name}data")(), float) > 0) for line in axis.lines
    ):
        return
    getattr(axis, f"set_{name}scale")("log", base=base)
    ruler = getattr(axis, f"{name}axis")
    span = np.ptp(np.log(getattr(axis, f"get_{name}lim")())) / np.log(base)
    ruler.set_minor_formatter(NullFormatter())
    if not 1 <= span <= 5:
        ruler.set_minor_locator(NullLocator())
    if span < (2 if base == 2 else 1):
        _linear_ticks(ruler, 4)
    elif base == 2:
        ruler.set_major_formatter(_power_of_two)
    elif span < 2:
        ruler.set_major_locator(LogLocator(subs=(1, 3)))
        ruler.set_major_formatter(number)
    else:
        ruler.set_major_formatter(_power_of_ten)


def slope_text(name: str, slope: xr.DataArray) -> str:
    if not np.isfinite(slope.values[0]):
        return f"no {name} fitted"
    form = ".3f" if name == "order" or 0.1 <= abs(slope.values[0]) < 100 else ".3g"
    estimate, low, high = (_powers(format(value, form)) for value in slope.values)
    return f"{name} {estimate} ({low} to {high})"
