"""A model as text and as LaTeX, in the user's names."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from ergosde.model.indexed import Index, Same

if TYPE_CHECKING:
    from ergosde.model.sde import Model

_ENDS = {"reflect": "reflecting", "absorb": "absorbing"}


class Positive(sp.Function):
    """The comparison z > 0, which formulas hold as max(0, sign z)."""

    is_real = True

    def sides(self) -> tuple[sp.Expr, str, sp.Expr]:
        terms = sp.Add.make_args(self.args[0])
        smaller = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
        larger = self.args[0] + smaller
        return (smaller, "<", larger) if larger.is_number else (larger, ">", smaller)


class Power(sp.Function):
    """SymPy would try to simplify the exponent before it typesets one, which can take for ever."""

    is_real = True


class _Text(StrPrinter):
    def _print_Positive(self, expr: Positive) -> str:
        left, sign, right = expr.sides()
        return f"({self._print(left)} {sign} {self._print(right)})"

    def _print_Entry(self, expr: sp.Expr) -> str:
        return f"{self._print(expr.args[0])}[{self.stringify(expr.args[1:], ', ')}]"

    def _print_Total(self, expr: sp.Expr) -> str:
        return f"sum({self.stringify(expr.args, ', ')})"

    def _print_Same(self, expr: sp.Expr) -> str:
        return f"delta({self.stringify(expr.args[1:], ', ')})"

    def _print_Abs(self, expr: sp.Expr) -> str:
        return f"abs({self._print(expr.args[0])})"


class _Latex(LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return str(expr.name)  # Already typeset.

    def _print_Positive(self, expr: Positive, exp: str | None = None) -> str:
        left, sign, right = expr.sides()
        sign = {"<": r"\lt", ">": r"\gt"}[sign]
        return rf"\mathbf{{1}}_{{{self._print(left)} {sign} {self._print(right)}}}"

    def _print_Entry(self, expr: sp.Expr, exp: str | None = None) -> str:
        head, *subscripts = map(self._print, expr.args)
        head = r"\delta" if isinstance(expr, Same) else head
        return f"{{{head}}}_{{{', '.join(subscripts)}}}" + (f"^{{{exp}}}" if exp else "")

    _print_Same = _print_Entry

    def _print_Total(self, expr: sp.Expr, exp: str | None = None) -> str:
        index, term = expr.args
        inner = self.parenthesize(term, PRECEDENCE["Add"])
        text = rf"\left(\sum_{{{self._print(index)}}} {inner}\right)"
        return f"{text}^{{{exp}}}" if exp else text

    def _print_Power(self, expr: Power, exp: str | None = None) -> str:
        base, exponent = expr.args
        text = self._print(base)
        if not (base.is_Symbol or (base.is_Integer and base > 0)) or "^" in text:
            text = rf"\left({text}\right)"
        text = f"{{{text}}}^{{{self._print(exponent)}}}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text

    def _print_where(self, expr: sp.Expr, exp: str | None = None) -> str:
        condition, a, b = expr.args
        if isinstance(1 - condition, Positive):
            condition, a, b = 1 - condition, b, a
        test = self._print(condition) + r" \ne 0"
        if isinstance(condition, Positive):
            test = self._print(condition).removeprefix(r"\mathbf{1}_")
        cases = rf"{self._print(a)} & {test} \\ {self._print(b)} & \text{{otherwise}}"
        text = rf"\left(\begin{{cases}} {cases} \end{{cases}}\right)"
        return f"{text}^{{{exp}}}" if exp else text


def latex_name(name: str) -> str:
    """A name typeset: sigma_x and σ1 as Greek letters with subscripts, and words upright."""
    if site := re.fullmatch(r"(.+)\[([\w, ]+)\]", name):
        return f"{{{latex_name(site[1])}}}_{{{', '.join(map(latex_name, site[2].split(', ')))}}}"
    match = re.fullmatch(r"([^_]+)_(.+)|(\D+?)(\d+)", name)
    head, tail = (match[1] or match[3], match[2] or match[4]) if match else (name, "")
    return _latex_word(head) + (f"_{{{_latex_word(tail)}}}" if tail else "")


def _latex_word(word: str) -> str:
    if len(word) == 1 and (letter := re.fullmatch(_GREEK, unicodedata.name(word, ""))):
        spelt = letter[2].lower().replace("lamda", "lambda")
        word = spelt.capitalize() if letter[1] == "CAPITAL" else spelt
    if word.lower() in greek_letters_set and word[1:].islower():
        return str(tex_greek_dictionary.get(word, "\\" + word))
    if word.isdigit() or (len(word) == 1 and word.isalpha()):
        return word
    # A name holds only letters, digits and underscores, so this is all that needs escaping.
    return r"\mathrm{" + word.replace("_", r"\_") + "}"


_GREEK = r"GREEK (SMALL|CAPITAL) LETTER (\w+)"


def _readable(model: Model, expr: Any, typeset: bool) -> sp.Expr:
    """expr with symbols that are named as they are to be printed, and with decimals."""
    expr = sp.sympify(expr, strict=True)
    spell = latex_name if typeset else str
    named: dict[sp.Expr, sp.Expr] = {
        symbol: sp.Symbol(spell(name), real=True) for symbol, name in model.symbol_names.items()
    }
    blocks = model.arrays.variables | model.arrays.parameters
    others = {symbol: block.name for symbol, block in blocks.items()}
    others |= {z: str(z) for event in model.events for z in event.variates}
    others |= {index: list(model.indices)[index.number] for index in expr.atoms(Index)}
    named |= {symbol: sp.Symbol(spell(name), real=True) for symbol, name in others.items()}
    for symbol, values in zip(model.parameter_symbols, model.parameter_table.T, strict=True):
        if symbol not in named:  # A weight of the correlated noises.
            by_regime = sp.Symbol(f"[{', '.join(f'{value:.6g}' for value in values)}]")
            named[symbol] = by_regime if len(set(values)) > 1 else sp.Float(values[0], 6)
    for symbol, (variable, lag) in model.delay_formulas.items():
        printer = _Latex() if typeset else _Text({"full_prec": False})
        lag = printer.parenthesize(_shown(lag, named, typeset), PRECEDENCE["Add"])
        named[symbol] = sp.Symbol(f"{named[variable].name}(t - {lag})", real=True)
    return _shown(expr, named, typeset)


def _is_comparison(expr: sp.Expr) -> bool:
    if not isinstance(expr, sp.Max) or len(expr.args) != 2:
        return False
    return bool(expr.args[0] == 0 and isinstance(expr.args[1], sp.sign))


def _shown(expr: sp.Expr, named: dict[sp.Expr, sp.Expr], typeset: bool) -> sp.Expr:
    """The expression with decimals and names. No function is evaluated again on rounded values."""
    if expr.is_Rational and (expr.q > 4 or abs(expr) >= 10**15):
        return sp.Float(expr, 15)
    if expr in named or not expr.args:
        return named.get(expr, expr)
    if _is_comparison(expr):
        return Positive(_shown(expr.args[1].args[0], named, typeset))
    parts = [_shown(part, named, typeset) for part in expr.args]
    if typeset and isinstance(expr, sp.exp):
        return Power(sp.Symbol("e"), *parts)
    if typeset and expr.is_Pow and not expr.exp.is_Number:
        return Power(*parts)
    return expr.func(*parts, evaluate=not isinstance(expr, sp.Function))


def text_of(model: Model, expr: Any) -> str:
    text = _Text({"full_prec": False}).doprint(_readable(model, expr, typeset=False))
    return str(text).replace("**", "^")


def equations(model: Model) -> list[str]:
    lines = []
    for i, name in enumerate(_heads(model)):
        own = f"[{name}]" if model.is_large else ""
        noises = [
            f"({text_of(model, g)}) d{_driver(model)}{own or k + 1}"
            for k, g in enumerate(model.g[i, :])
            if g != 0
        ]
        lines.append(" + ".join([f"d{name} = ({text_of(model, model.mu[i])}) dt", *noises]))
    for name, (low, high), ends in _declared(model):
        lines.append(f"{low:.15g} < {name} < {high:.15g}{ends}")
    lines += _on_arrays(model)
    lines += [f"L is symmetric stable, with α = {model.stability:g}"] if model.stability else []
    for name, keys in model.source().get("events", {}).items():
        parts = [f"{key} {keys[key]}" for key in ("rate", "when", "every") if key in keys]
        parts += [f"{z} ~ {law}" for z, law in keys.get("draw", {}).items()]
        lines.append(
            f"event {name}: " + "; ".join(parts + [f"{x} → {v}" for x, v in keys["set"].items()])
        )
    if model.parameters:
        lines.append(", ".join(f"{k} = {v:.15g}" for k, v in model.parameters.items()))
    for k, (values, rates) in enumerate(_by_regime(model)):
        given = ", ".join(f"{name} = {value:.15g}" for name, value in values.items())
        exits = ", ".join(f"to {j} at rate {rate:.15g}" for j, rate in rates.items())
        lines.append(f"regime {k}: {given}{'; ' if given else ''}{exits or 'never left'}")
    if model.depends_on_time:
        lines.append(f"period {model.period:.15g}" if model.period else "no period")
    lines += [f"observable {k} = {text_of(model, v)}" for k, v in model.observables.items()]
    return lines


def latex(model: Model) -> list[str]:
    def tex(expr: Any, bracket: bool = False) -> str:
        expr = _readable(model, expr, typeset=True)
        text = str(_Latex({"ln_notation": True}).doprint(expr))
        is_open = expr.is_Add or expr.could_extract_minus_sign()
        return rf"\left({text}\right)" if bracket and is_open else text

    def number(value: float) -> str:
        if math.isinf(value):
            return r"\infty" if value > 0 else r"-\infty"
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.10g}")

    def assigned(values: Any) -> list[str]:
        return [f"{latex_name(name)} = {number(value)}" for name, value in values.items()]

    lines = []
    for i, name in enumerate(_heads(model)):
        moves = [f"W_{{{k + 1}}}" if model.noises > 1 else "W" for k in range(model.g.cols)]
        moves[i : i + 1] = [f"W_{{{latex_name(name)}}}"] if model.is_large else moves[i : i + 1]
        moves = [_driver(model) + move[1:] for move in moves]
        terms = [
            ("" if rate == 1 else tex(rate, bracket=True) + r" \, ") + rf"\mathrm{{d}}{move}"
            for rate, move in zip([model.mu[i], *model.g[i, :]], ["t", *moves], strict=True)
            if rate != 0
        ]
        lines.append(rf"\mathrm{{d}}{latex_name(name)} = {' + '.join(terms) or 0}")
    for name, (low, high), ends in _declared(model):
        note = rf" \text{{{ends}}}" if ends else ""
        lines.append(rf"{number(low)} \lt {latex_name(name)} \lt {number(high)}{note}")
    values = [rf"0 \le {latex_name(name)} \lt {count}" for name, count in model.indices.items()]
    values += assigned(model.parameters)
    lines += [r", \quad ".join(values[i : i + 4]) for i in range(0, len(values), 4)]
    for k, (switched, rates) in enumerate(_by_regime(model)):
        exits = [rf"q_{{{k} \to {j}}} = {number(rate)}" for j, rate in rates.items()]
        lines.append(rf"\text{{regime {k}: }} " + r", \quad ".join(assigned(switched) + exits))
    if model.stability:
        lines.append(rf"L \text{{ is symmetric stable, with }} \alpha = {number(model.stability)}")
    for event in model.events:
        (test, pairs), own = event.written, [rf"\text{{{event.trigger} }}"]
        own += [number(event.interval) if event.interval else tex(test)]
        own += [rf", \quad {tex(target)} \to {tex(value)}" for target, value in pairs]
        lines.append(rf"{latex_name(event.name)} \colon " + " ".join(own))
    if model.period:
        lines.append(rf"\text{{period }} {number(model.period)}")
    return lines + [f"{latex_name(k)} = {tex(v)}" for k, v in model.observables.items()]


def _driver(model: Model) -> str:
    return "L" if model.stability else "W"


def _heads(model: Model) -> list[str]:
    return list(model.source()["variables"] if model.is_large else model.variables)


def _on_arrays(model: Model) -> list[str]:
    lines = [f"{name} from 0 to {count - 1}" for name, count in model.indices.items()]
    for block in (model.arrays.variables | model.arrays.parameters).values():
        if block.values is not None:
            lines.append(f"{block.name}: {' × '.join(map(str, block.shape))} numbers")
        if block.ends:
            ends = " and ".join(map(str, dict.fromkeys(block.ends)))
            lines.append(f"ends of {block.name}: {ends}")
    return lines


def _declared(model: Model) -> list[tuple[str, tuple[float, float], str]]:
    """Each variable that has a domain, its bounds, and words on its ends."""
    rows = []
    for name, box in zip(model.row_names, model.row_intervals, strict=True):
        ends = zip((box.below, box.above), ("below", "above"), strict=True)
        words = [f"{_ENDS[kind]} {side}" for kind, side in ends if kind in _ENDS]
        if box.below == box.above != "open":
            words = [_ENDS.get(box.below, box.below)]
        if math.isfinite(box.low) or math.isfinite(box.high):
            rows.append((name, (box.low, box.high), "".join(f", {word}" for word in words)))
    return rows


def _by_regime(model: Model) -> list[tuple[dict[str, float], dict[int, float]]]:
    """For each regime, the switched parameters and the rates out of it."""
    if model.regimes is None:
        return []
    names = [model.symbol_names.get(symbol) for symbol in model.parameter_symbols]
    return [
        (
            {name: values[i] for i in model.regimes.switched if (name := names[i])},
            {j: rate for j, rate in enumerate(rates) if rate > 0},
        )
        for values, rates in zip(model.parameter_table, model.regimes.rates, strict=True)
    ]
