"""SymPy expressions → formulas as text, which the parser reads back to the same values."""

import re
from typing import NoReturn

import sympy as sp
from sympy.core.function import AppliedUndef

from ergosde.errors import ErgosdeError, quote
from ergosde.model.functions import ARGUMENTS, FUNCTIONS, advice_on
from ergosde.tokens import is_name

EQUIVALENTS = {
    "Abs": "abs({0})", "Mod": "mod({0}, {1})", "frac": "mod({0}, 1)",
    "floor": "{0} - mod({0}, 1)", "ceiling": "{0} + mod(-{0}, 1)",
    "cot": "1/tan({0})", "sec": "1/cos({0})", "csc": "1/sin({0})",
    "acot": "atan(1/{0})", "asec": "acos(1/{0})", "acsc": "asin(1/{0})",
    "sech": "1/cosh({0})", "csch": "1/sinh({0})", "acsch": "asinh(1/{0})",
    "atanh": "(log1p({0}) - log1p(-{0}))/2", "acoth": "(log1p(1/{0}) - log1p(-1/{0}))/2",
    "acosh": "asinh(sqrt({0} - 1)*sqrt({0} + 1))", "sinc": "where({0} == 0, 1, sin({0})/{0})",
    "Heaviside": "({0} > 0) + {1}*({0} == 0)", "KroneckerDelta": "({0} == {1})",
    "Not": "1 - {0}", "ITE": "where({0}, {1}, {2})", "UnevaluatedExpr": "{0}",
    "Exp1": "exp(1)", "BooleanTrue": "1", "BooleanFalse": "0",
    "Pi": "4*atan(1)",  # A model may have a pi of its own. The parser makes this π again.
}  # fmt: skip
"""By SymPy's name. erfc is not here, since 1 - erf(x) has none of its digits in the tail."""
_REMEDIES = {
    "Sum": " Write sum(j, …) as text, with j among the indices.",
    "Piecewise": " Its conditions may leave a gap. End it with (value, True).",
    "Symbol": " A name has letters, digits and _, with a letter first.",
    "Dummy": " Use a Symbol.",
}


def filled(template: str, *operands: str) -> str:
    """A template such as "{0}*{1}" with formulas put in, each in brackets if it needs them."""

    def operand(place: re.Match[str]) -> str:
        text = outside = operands[int(place[1])]
        while "(" in outside or "[" in outside:
            outside = re.sub(r"[(\[][^()\[\]]*[)\]]", "", outside)
        before, after = template[: place.start()].rstrip()[-1:], template[place.end() :][:1]
        if "^" in (before, after):
            looser = r"[ */^]|^-"
        elif before in ("*", "/"):
            looser = r"[ */]|^-"
        elif before == "-" or after in ("*", "/"):
            looser = " "  # Only a sum has a space outside its brackets.
        else:
            return text
        return f"({text})" if re.search(looser, outside) else text

    text = re.sub(r"\{(\d+)\}", operand, template)
    return text.replace("+ -", "- ").replace("- -", "+ ").replace("--", "")


def number_text(value: float) -> str:
    """The shortest text that reads back as this float."""
    return repr(float(value)).removesuffix(".0")


def formula_text(expr: sp.Expr) -> str:
    """The expression as a formula, with its symbols by name."""

    def joined(template: str, parts: list[str]) -> str:
        text, *rest = parts
        for part in rest:
            text = filled(template, text, part)
        return text

    def call(name: str, parts: list[str]) -> str:
        most = ARGUMENTS["max"][-1]
        if name in ("min", "max") and len(parts) > most:
            return call(name, [*parts[most:], call(name, parts[:most])])
        return f"{name}({', '.join(parts)})"

    def product(factors: tuple[sp.Expr, ...]) -> str:
        above, below = [], []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(write(sp.Pow(factor.base, -factor.exp, evaluate=False)))
            else:
                above.append(write(factor))
        if above[1:] and above[0] == "-1":
            above = [filled("-{0}", above[1]), *above[2:]]
        return joined("{0}/{1}", [joined("{0}*{1}", above or ["1"]), *below])

    def write(e: sp.Basic) -> str:
        name = type(e).__name__
        if e.is_Rational and max(abs(e.p), e.q) < 10**38:
            return str(e)
        if (e.is_Number or e.is_NumberSymbol) and name not in EQUIVALENTS:
            if not (e.is_zero or 0 < abs(float(e)) < float("inf")):
                raise ErgosdeError(f"{e.evalf(3)!s} is not a number in the range of float64.")
            return number_text(e)
        if isinstance(e, sp.Indexed):
            return f"{write(e.base.label)}[{', '.join(map(write, e.indices))}]"
        if isinstance(e, sp.Symbol | sp.Idx):
            return str(e) if is_name(str(e)) and not e.is_Dummy else _refuse(e)
        if e.is_Add:
            return joined("{0} + {1}", [write(term) for term in e.as_ordered_terms()])
        if e.is_Mul or (e.is_Pow and e.exp.is_Number and e.exp < 0):
            return product(sp.Mul.make_args(e))
        if e.is_Pow:
            template = {sp.S.One: "{0}", sp.S.Half: "sqrt({0})"}.get(e.exp, "{0}^{1}")
            return filled(template, write(e.base), write(e.exp))
        if e.is_Relational:
            return f"({write(e.lhs)} {e.rel_op} {write(e.rhs)})"
        if isinstance(e, sp.Piecewise):
            if sp.Or(*(piece.cond for piece in e.args)).simplify() is not sp.true:
                _refuse(e)
            text = write(e.args[-1].expr)
            for value, condition in e.args[-2::-1]:
                text = call("where", [write(condition), write(value), text])
            return text
        if isinstance(e, sp.Derivative) and e.has(AppliedUndef):
            orders = [write(x) for x in e.variables]
            return joined("diff({0}, {1})", [write(e.expr), *orders])
        if isinstance(e, sp.Derivative | sp.Sum | sp.Product | sp.Integral | sp.Subs):
            return _refuse(e) if (done := e.doit()).has(type(e)) else write(done)
        if isinstance(e, sp.Max) and len(e.args) == 2 and e.args[0] == 0:
            if isinstance(e.args[1], sp.sign):  # This is how a formula holds a comparison.
                return f"({write(e.args[1].args[0])} > 0)"
        elif isinstance(e, sp.Heaviside) and e.args[1] == sp.S.Half:
            return call("heaviside", [write(e.args[0])])
        if isinstance(e, AppliedUndef):
            return call(write(sp.Symbol(name)), [write(part) for part in e.args])
        if name in EQUIVALENTS:
            return filled(EQUIVALENTS[name], *map(write, e.args))
        if name == "log" and e.args[1:]:
            return filled("log({0})/log({1})", *map(write, e.args))
        name = {"Max": "max", "Min": "min", "Or": "max", "And": "min"}.get(name, name)
        return call(name, [write(part) for part in e.args]) if name in FUNCTIONS else _refuse(e)

    return write(expr)


def _refuse(part: sp.Basic) -> NoReturn:
    name = type(part).__name__
    advice = advice_on(name) if part.is_Function else " A formula is one real number."
    raise ErgosdeError(f"a formula cannot hold {quote(part)}.{_REMEDIES.get(name, advice)}")
