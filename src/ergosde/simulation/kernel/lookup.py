"""Tables on lanes: a binary search among constants of the generated module."""

import hashlib

from llvmlite import ir

from ergosde.arrays import Array
from ergosde.model.tables import Slope, Table
from ergosde.simulation.kernel.lanes import REAL, WORD, Lanes


def _gather(numbers: Array, index: Lanes) -> Lanes:
    """numbers[index] in each lane."""
    builder, content = index.code.builder, numbers.tobytes()
    name = f"table.{hashlib.sha256(content).hexdigest()}"
    if (constant := builder.module.globals.get(name)) is None:
        kind = ir.ArrayType(ir.IntType(8), len(content))
        constant = ir.GlobalVariable(builder.module, kind, name)
        constant.initializer = ir.Constant(kind, bytearray(content))
        constant.global_constant, constant.align = True, 8
    start = builder.bitcast(constant, REAL.as_pointer())
    result = index.code.real(0).value
    for lane in map(WORD, range(index.code.width)):
        pointer = builder.gep(start, [builder.extract_element(index.value, lane)])
        result = builder.insert_element(result, builder.load(pointer), lane)
    return Lanes(index.code, result)


def _interval(xs: Array, x: Lanes) -> Lanes:
    """The last k with xs[k] ≤ x, or 0 if there is none, as for NaN."""
    index, remaining = x.code.real(0).bits(), len(xs)
    while half := remaining // 2:
        further = index + half
        index = (_gather(xs, further) <= x).choose(further.bits(), index.bits()).bits()
        remaining -= half
    return index


def lines(table: type[Table], x: Lanes) -> Lanes:
    xs, index = table.xs, _interval(table.xs, x)
    along = x.clip(xs[0], xs[-1]) - _gather(xs, index)
    return _gather(table.gradients()[1:], index).times_plus(along, _gather(table.ys, index))


def slope(table: type[Slope], x: Lanes, sign: Lanes) -> Lanes:
    index, is_before = _interval(table.xs, x), x < table.xs[0]
    gradient, side = (
        is_before.choose(numbers[0], _gather(numbers[1:], index))
        for numbers in (table.gradients(), table.sides())
    )
    return (sign - side).times_plus(lines(table.half_jumps(), x), gradient)


def slope_to_the_right(table: type[Slope], x: Lanes) -> Lanes:
    """``slope`` with the sign that x itself gives, which then needs no search of its own."""
    gradient = _gather(table.gradients()[1:], _interval(table.xs, x))
    return (x >= table.xs[0]).choose(gradient, (x < table.xs[0]).choose(0.0, x))
