"""From a model's keys to its arrays, and the choice between writing them out and looping."""

import math
import re

import sympy as sp

from ergosde.errors import InvalidSetting, suggest
from ergosde.model.array_keys import MAX_SITES
from ergosde.model.arrays import Arrays, Block, End
from ergosde.model.indexed import Entry, Index
from ergosde.model.parameters import Parameters
from ergosde.model.scope import Node
from ergosde.model.spec import MAX_DIMENSION, ModelSpec
from ergosde.tokens import declared, names_in

FEW_SITES = 16
"""Up to so many variables are written out even if sums couple them all."""


def needs_loops(spec: ModelSpec, numbers: Parameters) -> bool:
    """Whether the model is too large to write out. If loops cannot take it, it is refused."""
    shapes = [declared(text).arguments for text in spec.variables]
    d = sum(math.prod(numbers.counts[index] for index in shape) for shape in shapes)
    if d > MAX_SITES:
        raise InvalidSetting(
            ("indices",), f"they give {d:,} variables; the limit is {MAX_SITES:,}."
        )
    text = str([spec.definitions, spec.drift, spec.diffusion, spec.events])
    beyond_loops = {
        "reactions": spec.reactions,
        "correlation": spec.correlation,
        "rows of diffusion": spec.has_rows,
        "delayed sites": re.search(r"\]\s*\(", text),
        "an absorbing boundary": any("absorb" in ends for ends in spec.boundary.values()),
        "a domain for a single site": any("[" in name for name in [*spec.domain, *spec.boundary]),
    }
    if found := next(filter(beyond_loops.get, beyond_loops), None):
        if d > MAX_DIMENSION:
            reason = (
                f"they give {d:,} variables, and a model with {found} may have {MAX_DIMENSION}."
            )
            raise InvalidSetting(("indices",), reason)
        return False
    has_sums = any(shapes) and not {"sum", "mean"}.isdisjoint(names_in(text))
    return d > (FEW_SITES if has_sums else MAX_DIMENSION)


def arrays_of(
    spec: ModelSpec, numbers: Parameters, symbols: tuple[sp.Symbol, ...], is_large: bool
) -> tuple[Arrays, dict[str, Node]]:
    """The arrays, and what the name of each block and of each index stands for."""
    indices = {name: Index.of(k, n) for k, (name, n) in enumerate(numbers.counts.items())}
    arrays, first = Arrays(), 0

    def ends(name: str) -> tuple[End, End] | None:
        found = [
            end if end in ("periodic", "no_flux") else numbers.number(end, "ends", name)
            for end in spec.ends.get(name, [])
        ]
        return (found[0], found[-1]) if found else None

    for k, (name, _, own) in enumerate(map(declared, spec.variables)):
        shape = tuple(numbers.counts[index] for index in own)
        block = Block(name, shape, ends(name), first, tuple(indices[index] for index in own))
        array = sp.Symbol(f"array{k}", real=True)
        arrays.variables[symbols[k] if is_large else array if own else symbols[first]] = block
        first += block.size
    for k, (name, values) in enumerate(numbers.arrays.items()):
        block = Block(name, values.shape, ends(name), values=values)
        arrays.parameters[sp.Symbol(f"table{k}", real=True)] = block
    blocks = arrays.variables | arrays.parameters
    known = [block.name for block in blocks.values() if block.shape]
    for name in (name for name in spec.ends if name not in known):
        raise InvalidSetting(("ends", name), f"{name!r} is not an array.{suggest(name, known)}")
    names = {block.name: symbol for symbol, block in blocks.items()} | indices
    return arrays, {name: Node(symbol) for name, symbol in names.items()}


def check_shapes(arrays: Arrays, formulas: list[sp.Expr]) -> None:
    """Refuse an array of parameters that has more entries than its indices ever reach."""
    entries = set().union(*(formula.atoms(Entry) for formula in formulas))
    for symbol, block in arrays.parameters.items():
        uses = [entry.args[1:] for entry in entries if entry.args[0] == symbol]
        for axis, used in enumerate(zip(*uses, strict=True)):
            reach = max(each.size if isinstance(each, Index) else math.inf for each in used)
            if reach < block.shape[axis]:
                reason = f"it has the shape {block.shape}, but its index has the count {reach}."
                raise InvalidSetting(("parameters", block.name), reason)
