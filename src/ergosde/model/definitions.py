"""A model's formulas, with their definitions written out."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import sympy as sp

from ergosde.errors import ErgosdeError, InvalidSetting
from ergosde.model.arrays import Arrays
from ergosde.model.formula import parse_formula
from ergosde.model.indexed import Earlier, Index, indices_in
from ergosde.model.loops import Loops
from ergosde.model.scope import MAX_LENGTH, Node, Scope
from ergosde.model.spec import ModelSpec
from ergosde.tokens import declared, in_order_of_use, names_in, tokenize

MAX_TOTAL = 1_000_000
"""The limit on all of a model's formulas together, written out. A file without definitions is
held to it by its size."""
Key = tuple[str | int, ...]


@contextmanager
def at_key(key: Key) -> Iterator[None]:
    """Name a key of the model in any error."""
    try:
        yield
    except ErgosdeError as error:
        raise InvalidSetting(key, str(error)) from None


class Formulas:
    """Reads formulas in a scope, to which it adds the definitions.

    Attributes:
        seen: Every formula so far, with its indices and sums.
    """

    def __init__(self, spec: ModelSpec, scope: Scope, is_large: bool) -> None:
        self.scope, self.is_large, self.seen = scope, is_large, list[sp.Expr]()
        heads = {declared(head).name: declared(head) for head in spec.definitions}
        texts = {name: spec.definitions[str(head)] for name, head in heads.items()}
        keys = {name: ("definitions", str(head)) for name, head in heads.items()}
        uses = {
            name: [used for used in names_in(text) if used not in heads[name].arguments]
            for name, text in texts.items()
        }
        order = in_order_of_use(uses, keys)
        # Sizes come from the words alone, so that a refusal takes no time.
        self._sizes: dict[str, int] = {}
        for name in order:
            self._sizes[name] = self._size(texts[name], keys[name])
        blocks = {"definitions", "drift", "diffusion", "observables", "reactions", "events"}
        leaves = _leaves(spec.model_dump(include=blocks), ())
        total = sum(self._size(text, key) for key, text in leaves)
        if texts and total > MAX_TOTAL:
            raise InvalidSetting(
                ("definitions",),
                f"written out, the formulas have {total:,} names, numbers and signs in all, "
                f"and the limit is {MAX_TOTAL:,}.",
            )
        for number, name in enumerate(order):
            _, bracket, arguments = heads[name]
            own = {
                argument: Node(sp.Symbol(f"argument{number}_{k}", real=True))
                for k, argument in enumerate(arguments if bracket == "(" else ())
            }
            inner = replace(scope, names=scope.names | own) if own else scope
            node = self._node(texts[name], keys[name], inner)
            used = sp.Tuple(*(scope.names[k].expr for k in uses[name] if k in heads))
            for hidden in (k for k in own if k in scope.names and used.has(scope.names[k].expr)):
                reason = f"its argument {hidden} hides the {hidden} of a definition that it uses."
                raise InvalidSetting(keys[name], f"{reason} Rename the argument.")
            symbols = tuple(inner.names[argument].expr for argument in arguments)
            scope.names[name] = replace(node, arguments=symbols)

    def _size(self, text: str, key: Key) -> int:
        extra = sum(self._sizes.get(name, 1) - 1 for name in names_in(text))
        size = len(tokenize(text)) - 1 + extra
        if extra > 0 and size > MAX_LENGTH:
            raise InvalidSetting(
                key,
                f"with its definitions written out, the formula has {size:,} names, numbers and "
                f"signs, and the limit is {MAX_LENGTH:,}.",
            )
        return size

    def _node(self, text: str, key: Key, scope: Scope) -> Node:
        self._size(text, key)
        with at_key(key):
            return parse_formula(text, scope)

    def template(self, text: str, key: Key, names: Mapping[str, Node] | None = None) -> sp.Expr:
        """A formula with its indices and sums, which may use further names."""
        scope = replace(self.scope, names=self.scope.names | dict(names)) if names else self.scope
        self.seen.append(self._node(text, key, scope).expr)
        return self.seen[-1]

    def expanded(
        self,
        expr: sp.Expr,
        indices: tuple[Index, ...],
        arrays: Arrays,
        symbols: Sequence[sp.Symbol],
    ) -> list[sp.Expr]:
        """A template at each value of the indices; or just once, if the model is large."""
        if not self.is_large:
            return arrays.written_out(expr, indices, symbols, self.scope.delayed)
        if expr.has(Earlier):
            raise ErgosdeError("a model with delayed sites may have at most 64 variables.")
        Loops(arrays, [(expr, indices)])  # It checks every index.
        return [expr]

    def read(self, text: str, key: Key, indices: tuple[Index, ...] = ()) -> list[sp.Expr]:
        scope, expr = self.scope, self.template(text, key)
        for index in (each for each in indices_in(expr) if each not in indices):
            name = next(name for name, node in scope.names.items() if node.expr == index)
            reason = f"the index {name} has no value here. Sum over it, as in sum({name}, …)."
            raise InvalidSetting(key, reason)
        with at_key(key):
            return self.expanded(expr, indices, scope.arrays, scope.variables)


def _leaves(item: Any, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(item, str):
        yield key, item
    elif isinstance(item, Mapping | list):
        for name, entry in item.items() if isinstance(item, Mapping) else enumerate(item):
            yield from _leaves(entry, (*key, name))
