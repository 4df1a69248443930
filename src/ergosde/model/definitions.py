"""A model's formulas, with their definitions written out."""

from collections.abc import Iterator, Mapping
from typing import Any

from ergosde.errors import ErgosdeError, InvalidSetting
from ergosde.model.formula import parse_formula
from ergosde.model.scope import MAX_LENGTH, Node, Scope
from ergosde.model.spec import ModelSpec
from ergosde.tokens import in_order_of_use, names_in, tokenize

MAX_TOTAL = 1_000_000
"""The limit on all of a model's formulas together, written out. A file without definitions is
held to it by its size."""
Key = tuple[str | int, ...]


class Formulas:
    """Reads formulas in a scope, to which it adds the definitions."""

    def __init__(self, spec: ModelSpec, scope: Scope) -> None:
        self.scope = scope
        texts = spec.definitions
        keys = {name: ("definitions", name) for name in texts}
        order = in_order_of_use({name: names_in(text) for name, text in texts.items()}, keys)
        # Sizes come from the words alone, so that a refusal takes no time.
        self._sizes: dict[str, int] = {}
        for name in order:
            self._sizes[name] = self._size(texts[name], keys[name])
        blocks = spec.model_dump(include={"definitions", "drift", "diffusion", "observables"})
        total = sum(self._size(text, key) for key, text in _leaves(blocks, ()))
        if texts and total > MAX_TOTAL:
            raise InvalidSetting(
                ("definitions",),
                f"written out, the formulas have {total:,} names, numbers and signs in all, "
                f"and the limit is {MAX_TOTAL:,}.",
            )
        for name in order:
            scope.names[name] = self._node(texts[name], keys[name])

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

    def _node(self, text: str, key: Key) -> Node:
        self._size(text, key)
        try:
            return parse_formula(text, self.scope)
        except ErgosdeError as error:
            raise InvalidSetting(key, str(error)) from None

    def read(self, item: Any, *key: str | int) -> Any:
        """A formula's expression, or those of a nest of lists and mappings, in its shape."""
        if isinstance(item, list):
            return [self.read(entry, *key, i) for i, entry in enumerate(item)]
        if isinstance(item, Mapping):
            return {name: self.read(entry, *key, name) for name, entry in item.items()}
        return self._node(item, key).expr


def _leaves(item: Any, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(item, str):
        yield key, item
    else:
        for name, entry in item.items() if isinstance(item, Mapping) else enumerate(item):
            yield from _leaves(entry, (*key, name))
