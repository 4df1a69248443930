"""Events: a trigger, and the values that it gives to some variables.

An event with indices happens at each site on its own. Its effect is a formula for every variable,
in the state before, in a flag for each site that fires, and in standard random variates.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import sympy as sp

from ergosde.errors import ErgosdeError, InvalidSetting, quote
from ergosde.model.arrays import Arrays, Block
from ergosde.model.calculus import derivative
from ergosde.model.definitions import Formulas, Key, at_key
from ergosde.model.event_spec import EventSpec
from ergosde.model.functions import COMPARISONS, where
from ergosde.model.indexed import Entry, Index, Same, indices_in, on_sites, total
from ergosde.model.parameters import Parameters
from ergosde.model.scope import Node
from ergosde.tokens import arguments_of, declared

FIRED = sp.Symbol("fired", real=True)
LAWS: dict[str, tuple[str, int, Callable[..., tuple[sp.Expr, sp.Expr]]]] = {
    # The standard variate, the number of arguments, the draw, and what may not be negative.
    "normal": ("normal", 2, lambda z, mean, sd: (mean + sd * z, sd)),
    "lognormal": ("normal", 2, lambda z, mu, sigma: (sp.exp(mu + sigma * z), sigma)),
    "exponential": ("exponential", 1, lambda z, mean: (mean * z, mean)),
    "uniform": ("uniform", 2, lambda z, a, b: (a + (b - a) * z, b - a)),
}
Rows = tuple[sp.Expr, ...]
"""A formula at each site of an event; or, in a large model, one for all."""


@dataclass(frozen=True)
class Event:
    """Only the fields that decide a kernel's code are compared."""

    trigger: Literal["rate", "when", "every"]
    indices: tuple[Index, ...]
    variates: tuple[sp.Symbol, ...]
    """Each is named after its standard law."""
    tests: Rows
    """The rate, or the condition."""
    changes: Rows
    """The new value for each row of the drift."""
    crossings: tuple[tuple[Rows, Rows, Rows], ...]
    """For each noisy comparison in the condition: its gap, the variance of that in unit time, and
    the condition if that comparison went the other way."""
    name: str = field(compare=False, repr=False)
    interval: float = field(compare=False, repr=False)
    arrays: Arrays = field(compare=False, repr=False)
    """The model's, followed by the flags and by each variate."""
    written: tuple[sp.Expr, tuple[tuple[sp.Expr, sp.Expr], ...]] = field(compare=False, repr=False)
    """The trigger, and each target with its value, as the user gave them."""
    stop: int | None = None
    """If it ends the path instead: its place among the conditions that do."""

    @property
    def sites(self) -> int:
        return math.prod(index.size for index in self.indices)

    @property
    def inputs(self) -> list[sp.Symbol]:
        """Where a model is written out: the symbols of each site's flag, and then its variates."""
        return _inputs(self.variates, self.indices)


def _inputs(variates: tuple[sp.Symbol, ...], indices: tuple[Index, ...]) -> list[sp.Symbol]:
    sites = range(math.prod(index.size for index in indices))
    own = (FIRED, *variates)
    return [sp.Symbol(f"{x}_{i}", real=True) if indices else x for x in own for i in sites]


def read_event(
    head: str, spec: EventSpec, formulas: Formulas, numbers: Parameters, g: sp.Matrix
) -> Event:
    """g is the model's diffusion, from which a threshold learns how often it is crossed unseen."""
    key, scope = ("events", head), formulas.scope
    test, interval = sp.S.One, 0.0
    if spec.every is not None:
        if (interval := numbers.number(spec.every, *key, "every")) <= 0:
            raise InvalidSetting((*key, "every"), f"it must be greater than 0, not {interval:g}.")
    else:
        test = formulas.template(getattr(spec, spec.trigger), (*key, spec.trigger))
    if spec.trigger == "when" and not test.has(sp.sign):
        raise InvalidSetting((*key, "when"), "expected a comparison that can change, as in x > 1.")
    if spec.trigger == "rate":
        _refuse_negative(test, formulas, (*key, "rate"), "it")
    named = [scope.names[index].expr for index in declared(head).arguments]
    indices = tuple(dict.fromkeys([*named, *indices_in(test)]))
    variates, draws = _read_draws(spec.draw, formulas, key)
    arrays = Arrays(dict(scope.arrays.variables), scope.arrays.parameters)
    for symbol in FIRED, *variates:
        first, shape = sum(b.size for b in arrays.variables.values()), [i.size for i in indices]
        arrays.variables[symbol] = Block(str(symbol), tuple(shape), None, first, indices)
    symbols = (*scope.variables, *_inputs(variates, indices))

    def rows(expr: sp.Expr, own: tuple[Index, ...] = indices) -> Rows:
        with at_key(key):
            return tuple(formulas.expanded(expr, own, arrays, symbols))

    pairs = tuple(
        (formulas.template(target, at), formulas.template(value, at, draws))
        for target, value in spec.set.items()
        for at in [(*key, "set", target)]
    )
    at_site = {x: Entry(x, *indices) if indices else x for x in (FIRED, *variates)}
    with at_key((*key, "set")):
        changes = _changes(
            scope.arrays, [(a, b.xreplace(at_site)) for a, b in pairs], at_site[FIRED]
        )
    crossings = []
    for sign in sorted(test.atoms(sp.sign), key=sp.default_sort_key) if spec.when else ():
        if {*indices_in(sign)} <= {*indices}:
            gaps = rows(sign.args[0])
            variances = tuple(_variance(gap, formulas, g) for gap in gaps)
            if any(variance != 0 for variance in variances):
                crossings.append((gaps, variances, rows(test.xreplace({sign: -sign}))))
    blocks = scope.arrays.variables.values()
    new = tuple(
        e for b, change in zip(blocks, changes, strict=True) for e in rows(change, b.indices)
    )
    fields = spec.trigger, indices, variates, rows(test), new, tuple(crossings)
    return Event(*fields, declared(head).name, interval, arrays, (test, pairs))


def _refuse_negative(expr: sp.Expr, formulas: Formulas, key: Key, what: str) -> None:
    if any(expr.xreplace(case).is_negative for case in formulas.scope.cases):
        raise InvalidSetting(key, f"{what} cannot be negative.")


def _read_draws(
    texts: Mapping[str, str], formulas: Formulas, key: Key
) -> tuple[tuple[sp.Symbol, ...], dict[str, Node]]:
    """The standard variates, and each draw in terms of those. A draw may use earlier ones."""
    variates, draws = [], dict[str, Node]()
    for k, (name, text) in enumerate(texts.items()):
        (law, arguments), at = arguments_of(text), (*key, "draw", name)
        if name in formulas.scope.names and name != "t":
            raise InvalidSetting(at, f"the model has a {name} of its own. Rename the draw.")
        if law not in LAWS or len(arguments) != LAWS[law][1]:
            known = "normal(mean, sd), exponential(mean), uniform(a, b) or lognormal(mu, sigma)"
            raise InvalidSetting(at, f"expected {known}, not {quote(text)}.")
        variates.append(sp.Symbol(f"{LAWS[law][0]}{k}", real=True))
        value, width = LAWS[law][2](
            variates[-1], *(formulas.template(a, at, draws) for a in arguments)
        )
        _refuse_negative(width, formulas, at, "its width")
        draws[name] = Node(value, depth=1)
    return tuple(variates), draws


def _changes(arrays: Arrays, pairs: list[tuple[sp.Expr, sp.Expr]], fired: sp.Expr) -> list[sp.Expr]:
    """Each block's new value. What a site is set to overrules what other sites add to it."""
    added, chosen = dict.fromkeys(arrays.variables, sp.S.Zero), []
    sites = {x: _fresh(block) for x, block in arrays.variables.items()}
    for target, value in pairs:
        x, subscripts = (
            (target.args[0], target.args[1:]) if isinstance(target, Entry) else (target, ())
        )
        if x not in sites:
            raise ErgosdeError("only variables can be set.")
        renamed, flag = {}, fired
        for given, own in zip(subscripts, sites[x], strict=True):
            if isinstance(given, Index) and given.size == own.size and given not in renamed:
                renamed[given] = own
            elif given.is_Integer and 0 <= given < own.size:
                flag *= COMPARISONS["=="](own, given)
            else:
                raise ErgosdeError(f"a site of {arrays[x].name} is set by its index or its number.")
        if {*indices_in(value)} - {*renamed, *indices_in(fired)}:
            raise ErgosdeError("an index has no value. Give it to the event, as in kick[i].")
        if others := [index for index in indices_in(fired) if index not in renamed]:
            if (change := value - target).has(target):
                raise ErgosdeError(
                    f"several sites can fire at once, so they can only add to {arrays[x].name}."
                )
            change *= flag
            for index in others:
                change = total(index, change)
            added[x] += change.xreplace(renamed)
        else:
            chosen.append((x, flag.xreplace(renamed), value.xreplace(renamed)))
    new = {x: (Entry(x, *sites[x]) if sites[x] else x) + added[x] for x in sites}
    for x, flag, value in chosen:
        new[x] = where(flag, value, new[x])
    return [e.xreplace(dict(zip(sites[x], arrays[x].indices, strict=True))) for x, e in new.items()]


def _fresh(block: Block) -> tuple[Index, ...]:
    return tuple(Index.of(index.number, index.size, "site") for index in block.indices)


def _variance(gap: sp.Expr, formulas: Formulas, g: sp.Matrix) -> sp.Expr:
    """|gᵀ∇gap|²."""
    if not formulas.is_large:
        slopes = sp.Matrix([derivative(gap, x) for x in formulas.scope.variables])
        return sp.Add(*(entry**2 for entry in g.T * slopes))
    terms = []
    for k, (x, block) in enumerate(formulas.scope.arrays.variables.items()):
        own = _fresh(block)
        square = derivative(gap, Entry(x, *own) if own else x, k) ** 2
        noise = g[k, k].xreplace(dict(zip(block.indices, own, strict=True)))
        for term in sp.Add.make_args(sp.expand(square) if square.has(Same) else square):
            term *= noise**2
            for index in own:
                term = total(index, term)
            terms.append(term)
    return sp.Add(*terms)


def with_values(event: Event, change: Mapping[sp.Symbol, sp.Expr]) -> Event:
    """The event, with other values of the variables in its rate and in its changes."""
    tests = tuple(on_sites(e, change) if event.trigger == "rate" else e for e in event.tests)
    return replace(event, tests=tests, changes=tuple(on_sites(e, change) for e in event.changes))
