"""Any figure at the width of a journal's column, in the user's fonts."""

import re
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import Formatter, MaxNLocator

from ergosde import latex
from ergosde.errors import ErgosdeError, quote
from ergosde.plots.style import COLUMN, NARROWEST, Y_LABELS, StyledFigure, in_style

WIDEST, PAGE_HEIGHT = 50, 9
"""In inches. Panels are flattened to keep to the second, as far as they stay legible."""
SMALLEST = 3.5
"""The least side of a panel's frame in a grid of pairs, in font sizes."""
_FONT = re.compile(r"font\.|mathtext\.|text\.(usetex|latex)|.*(label|title|font)(size|weight)")
_SETTINGS: dict[str, Any] = {
    "savefig.bbox": "standard",
    "savefig.dpi": 300,
    "text.hinting": "no_hinting",  # So that a text is as wide at any resolution.
    "axes.formatter.useoffset": False,
}
_MATH = r"(?<!\\)\$.*?(?<!\\)\$"
_OURS = "DejaVu Sans"
"""It comes with Matplotlib, and has the signs that another font may lack."""


def _fonts() -> dict[str, Any]:
    """The user's settings. Sizes that they left alone follow from font.size, as ours do."""
    now: Any = mpl.rcParams
    default: Any = mpl.rcParamsDefault
    keys = [key for key in now if _FONT.match(key) and now[key] != default[key]]
    fonts = {key: now[key] for key in ("font.size", "font.family", "text.usetex", *keys)}
    if not fonts["text.usetex"]:
        family = fonts["font.family"][0]
        if "mathtext.fontset" not in fonts:
            name = family.replace("-", r"\-")
            faces = {"rm": name, "it": f"{name}:italic", "cal": name, "fontset": "custom"}
            fonts |= {f"mathtext.{key}": face for key, face in faces.items()}
        fonts["font.family"] = [*fonts["font.family"], _OURS]
    return fonts


def at_width(width: Any, draw: Callable[[], Any]) -> StyledFigure:
    """Call a function that makes a figure of ``panels``, and fit that to a width in inches."""
    fonts = _fonts() | _SETTINGS
    em = fonts["font.size"] / 72
    if not isinstance(width, Real) or not NARROWEST * em <= float(width) <= WIDEST:
        raise ErgosdeError(
            f"width must be in inches, from {NARROWEST * em + 0.005:.2f} for text of "
            f"{fonts['font.size']:g} pt (rcParams['font.size']) up to {WIDEST}, not {quote(width)}."
        )
    # TeX must not see a text before it is escaped.
    plain = {"text.usetex": False, "font.family": [_OURS]} if fonts["text.usetex"] else {}
    token = COLUMN.set((float(width), fonts | plain))
    try:
        figure: StyledFigure = draw()
    finally:
        COLUMN.reset(token)
    with in_style(figure.settings):
        _fit(figure, em)
    figure.settings = fonts
    with in_style(fonts):
        _typeset(figure, fonts["text.usetex"])
    return figure


def _fit(figure: StyledFigure, em: float) -> None:
    """Wrap each text to its room, and take the height that gives the panels their shape."""
    width, first, room = figure.get_figwidth(), figure.axes[0], figure.room
    grid: Any = first.get_gridspec()
    ratios, shape, lowest = grid.get_height_ratios(), 0.68, 10 * em
    if not isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine):  # A grid of pairs.
        shape, lowest, room = 1, 0, (width - Y_LABELS * em) / grid.ncols
        if room < SMALLEST * em:
            raise ErgosdeError(
                f"{grid.ncols} variables side by side would not be legible at a width of "
                f"{width:g} in. Choose some with variables=[…], or give a greater width."
            )
        figure.set_figheight(2 * width)
        for axis in figure.axes:  # The labels of the axes name the variables too.
            axis.set_title("", loc="left")
            axis.set_title("")
    figure.set_layout_engine(engine := ConstrainedLayoutEngine(wspace=0, hspace=0))
    for text in figure.texts:
        _wrap(text, width - em)
    for text in (text for legend in figure.legends for text in legend.texts):
        _wrap(text, width - 5 * em)
    titles = {axis: axis.title for axis in figure.axes}
    lettered = [axis for axis in figure.axes if axis.get_title("left")]
    letters = sorted((axis.get_title("left") for axis in lettered), key=lambda s: (len(s), s))
    for axis, letter in zip(lettered, letters, strict=True):  # In the order of their new places.
        title = f"{letter} {axis.get_title()}"
        titles[axis] = axis.set_title(title, loc="left", parse_math=False)
        axis.set_title("")
    for axis in figure.axes:
        for text in axis.xaxis.label, *axis.texts:
            _wrap(text, room)
        for text in legend.texts if (legend := axis.get_legend()) else ():
            _wrap(text, room - 3.5 * em)
    for _ in range(3):
        engine.execute(figure)
        across, up = first.get_position().size * figure.get_size_inches()
        count = sum(ratios) / ratios[0]
        rest = figure.get_figheight() - count * up
        wanted = max(lowest, min(shape * across, 3, (PAGE_HEIGHT - rest) / count))
        for axis in figure.axes:
            size = np.array([1, wanted / up]) * axis.get_position().size * figure.get_size_inches()
            _wrap(titles[axis], size[0])
            _wrap(axis.yaxis.label, size[1] + 2 * em)
            for ruler, bins in (axis.xaxis, size[0] / (3.5 * em)), (axis.yaxis, size[1] / (2 * em)):
                if isinstance(locator := ruler.get_major_locator(), MaxNLocator):
                    locator.set_params(
                        nbins=min(7, max(1, int(bins))), min_n_ticks=min(2, int(bins) + 1)
                    )
        figure.set_figheight(rest + count * wanted)


def _wrap(text: Text, inches: float) -> None:
    """Break a text between words, but not within a formula, until no line is longer."""
    is_upright = text.get_rotation() == 0

    def fits(candidate: str) -> bool:
        text.set_text(candidate)
        box, figure = text.get_window_extent(), text.get_figure(root=True)
        return bool(figure and (box.width if is_upright else box.height) <= inches * figure.dpi)

    whole, lines = text.get_text(), list[str]()
    if not whole or fits(whole) or fits(";\n".join(whole.replace("\n", " ").rsplit("; ", 1))):
        return
    pattern = rf"(?:{_MATH}|\S)+" if text.get_parse_math() else r"\S+"
    for word in re.findall(pattern, whole.replace("-\n", "-")):
        if lines and fits(f"{lines[-1]} {word}"):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    text.set_text("\n".join(lines))


def _for_tex(text: str, has_math: bool = False) -> str:
    def parts(line: str) -> Iterator[str]:
        for i, part in enumerate(re.split(f"({_MATH})", line) if has_math else [line]):
            yield part if i % 2 else latex.escaped(part.replace(r"\$", "$") if has_math else part)

    return "\n".join("".join(parts(line)) for line in text.split("\n"))


def _for_mathtext(number: str) -> str:
    """Few fonts have a raised minus, or all the raised digits."""
    match = re.fullmatch(r"([^⁻⁰¹²³⁴-⁹$]*)([⁻⁰¹²³⁴-⁹]+)", number)
    power = match and match[2].translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    return rf"$\mathdefault{{{{{match[1].replace('×', '{×}')}}}^{{{power}}}}}$" if match else number


class _Typeset(Formatter):
    """Another formatter's labels, converted."""

    def __init__(self, inner: Formatter, convert: Callable[[str], str]) -> None:
        self.inner, self.convert = inner, convert

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = self.inner(x, pos)
        return label if "$" in label else self.convert(label)

    def set_locs(self, locs: Any) -> None:
        self.inner.set_locs(locs)

    def get_offset(self) -> str:
        return self.convert(self.inner.get_offset())


def _typeset(figure: StyledFigure, usetex: bool) -> None:
    for ruler in (ruler for axis in figure.axes for ruler in (axis.xaxis, axis.yaxis)):
        if not isinstance(inner := ruler.get_major_formatter(), _Typeset):  # Axes may share one.
            ruler.set_major_formatter(_Typeset(inner, _for_tex if usetex else _for_mathtext))
    for text in dict.fromkeys(figure.findobj(Text)) if usetex else ():
        words = _for_tex(text.get_text(), text.get_parse_math())
        text.set(text=rf"\textit{{{words}}}" if text.get_fontstyle() == "italic" else words)
        text.set_usetex(True)
