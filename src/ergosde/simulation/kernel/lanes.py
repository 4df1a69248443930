"""Arithmetic that writes LLVM vector instructions as it runs, one lane for each path.

An auto-vectoriser picks its own width, gives up on large loop bodies, and finishes each loop in
scalar code. Explicit vectors give every path the same instructions, and so the same bits.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any

from llvmlite import ir

from ergosde.simulation.kernel import layout
from ergosde.simulation.kernel.native import PREFIX

REAL, WORD, FLAG = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
Operand = Any
"""Lanes, or a Python number that stands for the same value in every lane."""


class Lanes:
    """Reals, unsigned 64-bit words or flags: a vector, or one scalar word."""

    def __init__(self, code: "Function", value: ir.Value) -> None:
        self.code = code
        self.value = value

    @property
    def is_real(self) -> bool:
        return bool(getattr(self.value.type, "element", self.value.type) == REAL)

    def like(self, other: Operand) -> "Lanes":
        if isinstance(other, Lanes):
            return other
        kind = self.value.type
        if isinstance(kind, ir.VectorType):
            number = float(other) if self.is_real else other
            other = [ir.Constant(kind.element, number)] * kind.count
        return Lanes(self.code, ir.Constant(kind, other))

    def _apply(self, real: str, word: str, other: Operand) -> "Lanes":
        instruction = getattr(self.code.builder, real if self.is_real else word)
        return Lanes(self.code, instruction(self.value, self.like(other).value))

    def _compare(self, operator: str, other: Operand) -> "Lanes":
        builder = self.code.builder
        instruction = builder.fcmp_ordered if self.is_real else builder.icmp_unsigned
        return Lanes(self.code, instruction(operator, self.value, self.like(other).value))

    def __add__(self, other: Operand) -> "Lanes":
        return self._apply("fadd", "add", other)

    def __sub__(self, other: Operand) -> "Lanes":
        return self._apply("fsub", "sub", other)

    def __mul__(self, other: Operand) -> "Lanes":
        return self._apply("fmul", "mul", other)

    def __truediv__(self, other: Operand) -> "Lanes":
        return self._apply("fdiv", "udiv", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> "Lanes":
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> "Lanes":
        return self.like(other) / self

    def __neg__(self) -> "Lanes":
        return Lanes(self.code, self.code.builder.fneg(self.value))

    def __abs__(self) -> "Lanes":
        return self.call("fabs")

    def __and__(self, other: Operand) -> "Lanes":
        return self._apply("", "and_", other)

    def __or__(self, other: Operand) -> "Lanes":
        return self._apply("", "or_", other)

    def __xor__(self, other: Operand) -> "Lanes":
        return self._apply("", "xor", other)

    def __invert__(self) -> "Lanes":
        return self ^ -1

    def __lshift__(self, other: Operand) -> "Lanes":
        return self._apply("", "shl", other)

    def __rshift__(self, other: Operand) -> "Lanes":
        return self._apply("", "lshr", other)

    def __lt__(self, other: Operand) -> "Lanes":
        return self._compare("<", other)

    def __le__(self, other: Operand) -> "Lanes":
        return self._compare("<=", other)

    def __gt__(self, other: Operand) -> "Lanes":
        return self._compare(">", other)

    def __ge__(self, other: Operand) -> "Lanes":
        return self._compare(">=", other)

    def equals(self, other: Operand) -> "Lanes":
        return self._compare("==", other)

    def call(self, name: str, *others: Operand) -> "Lanes":
        """An LLVM intrinsic on reals."""
        kind, module = self.value.type, self.code.builder.module
        name = f"llvm.{name}.v{kind.count}f64"
        signature = ir.FunctionType(kind, [kind] * (1 + len(others)))
        function = module.globals.get(name) or ir.Function(module, signature, name)
        arguments = [self.value, *(self.like(other).value for other in others)]
        return Lanes(self.code, self.code.builder.call(function, arguments))

    def times_plus(self, factor: Operand, term: Operand) -> "Lanes":
        """self * factor + term, fused where the CPU can."""
        return self.call("fmuladd", factor, term)

    def clip(self, low: Operand, high: Operand) -> "Lanes":
        """NaN stays NaN."""
        raised = (self < low).choose(low, self)
        return (raised > high).choose(high, raised)

    def sqrt(self) -> "Lanes":
        return self.call("sqrt")

    def bits(self) -> "Lanes":
        """The same bits read as words if they are reals, and as reals if they are words."""
        kind = ir.VectorType(WORD if self.is_real else REAL, self.code.width)
        return Lanes(self.code, self.code.builder.bitcast(self.value, kind))

    def choose(self, yes: Operand, no: Operand) -> "Lanes":
        """Reals: yes where this flag is set, and no elsewhere."""
        yes, no = (self.code.real(operand).value for operand in (yes, no))
        return Lanes(self.code, self.code.builder.select(self.value, yes, no))

    def any(self) -> "Lanes":
        packed = self.code.builder.bitcast(self.value, ir.IntType(self.code.width))
        return Lanes(self.code, packed) > 0

    def as_real(self) -> "Lanes":
        """This scalar word as a real, in every lane."""
        return Lanes(self.code, self.code.builder.sitofp(self.value, REAL)).spread()

    def first(self) -> "Lanes":
        """The first lane, as a vector of one."""
        return self.spread_in(self.code.of_width(1))

    def spread_in(self, code: "Function") -> "Lanes":
        """The first lane, in every lane of that function."""
        return Lanes(code, code.builder.extract_element(self.value, WORD(0))).spread()

    def spread(self) -> "Lanes":
        """This scalar in every lane."""
        builder, width = self.code.builder, self.code.width
        empty = ir.Constant(ir.VectorType(self.value.type, width), ir.Undefined)
        first = builder.insert_element(empty, self.value, WORD(0))
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
        return Lanes(self.code, builder.shuffle_vector(first, empty, zeros))


class Variable:
    """Lanes that a loop may overwrite."""

    def __init__(self, initial: Lanes) -> None:
        self.code = initial.code
        builder = ir.IRBuilder()
        builder.position_at_start(self.code.builder.function.entry_basic_block)
        self._slot = builder.alloca(initial.value.type)
        self.set(initial)

    def get(self) -> Lanes:
        return Lanes(self.code, self.code.builder.load(self._slot))

    def set(self, lanes: Lanes) -> None:
        self.code.builder.store(lanes.value, self._slot)


class Function:
    """An exported function from words (counts and addresses) to a word."""

    def __init__(self, module: ir.Module, name: str, arity: int, width: int) -> None:
        function = ir.Function(module, ir.FunctionType(WORD, [WORD] * arity), PREFIX + name)
        entry, body = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(entry).branch(body)
        self.builder = ir.IRBuilder(body)
        self.width = width
        self._exits: list[ir.Block] = []
        self.arguments = [Lanes(self, argument) for argument in function.args]

    def of_width(self, width: int) -> "Function":
        """The same function, writing vectors of another width."""
        other = copy(self)
        other.width = width
        return other

    def real(self, value: Operand) -> Lanes:
        return Lanes(self, ir.Constant(ir.VectorType(REAL, self.width), None)).like(value)

    def word(self, value: Operand) -> Lanes:
        return Lanes(self, WORD(0)).like(value)

    def on_stack(self, vectors: int) -> Lanes:
        """The address of room for so many vectors, which start at 0."""
        builder, kind = ir.IRBuilder(), ir.ArrayType(ir.VectorType(REAL, self.width), vectors)
        builder.position_at_start(self.builder.function.entry_basic_block)
        builder.store(ir.Constant(kind, None), room := builder.alloca(kind))
        return Lanes(self, self.builder.ptrtoint(room, WORD))

    def lane_numbers(self) -> Lanes:
        kind = ir.VectorType(WORD, self.width)
        return Lanes(self, ir.Constant(kind, [WORD(i) for i in range(self.width)]))

    def _pointer(self, address: Lanes, index: Operand, kind: ir.Type) -> ir.Value:
        return self.builder.inttoptr(
            (address + self.word(index) * layout.WORD).value, kind.as_pointer()
        )

    def load(self, address: Lanes, index: Operand = 0) -> Lanes:
        """The reals that start index reals after address."""
        pointer = self._pointer(address, index, ir.VectorType(REAL, self.width))
        return Lanes(self, self.builder.load(pointer, align=layout.WORD))

    def load_one(self, address: Lanes, index: Operand = 0) -> Lanes:
        """One real, in every lane."""
        return Lanes(self, self.builder.load(self._pointer(address, index, REAL))).spread()

    def load_word(self, address: Lanes, index: Operand = 0) -> Lanes:
        return Lanes(self, self.builder.load(self._pointer(address, index, WORD)))

    def load_index(self, address: Lanes, index: Operand) -> Lanes:
        """An entry of an array of 32-bit whole numbers, as a word."""
        place = (address + self.word(index) * 4).value
        pointer = self.builder.inttoptr(place, ir.IntType(32).as_pointer())
        return Lanes(self, self.builder.zext(self.builder.load(pointer), WORD))

    def call(self, address: Lanes, *words: Lanes) -> Lanes:
        kind = ir.FunctionType(WORD, [WORD] * len(words)).as_pointer()
        function = self.builder.inttoptr(address.value, kind)
        return Lanes(self, self.builder.call(function, [w.value for w in words]))

    def store(self, address: Lanes, index: Operand, lanes: Lanes) -> None:
        self.builder.store(
            lanes.value, self._pointer(address, index, lanes.value.type), align=layout.WORD
        )

    @contextmanager
    def repeat(self, count: Operand, unrolled: bool = True) -> Iterator[Lanes]:
        """A loop over 0 … count − 1. One that is mostly very short is better not unrolled."""
        counter = Variable(self.word(0))
        head, body, leave = (self.builder.append_basic_block() for _ in range(3))
        self._exits.append(leave)
        self.builder.branch(head)
        self.builder.position_at_end(head)
        index = counter.get()
        self.builder.cbranch((index < count).value, body, leave)
        self.builder.position_at_end(body)
        yield index
        counter.set(index + 1)
        back, module = self.builder.branch(head), self.builder.module
        if not unrolled:  # A loop's metadata must name itself first.
            hint = module.add_metadata(["llvm.loop.unroll.disable"])
            loop = ir.MDValue(module, [], str(len(module.metadata)))
            loop.operands = loop, hint
            back.set_metadata("llvm.loop", loop)
        self.builder.position_at_end(self._exits.pop())

    def break_unless(self, flag: Lanes) -> None:
        """Leave the innermost loop."""
        rest = self.builder.append_basic_block()
        self.builder.cbranch(flag.value, rest, self._exits[-1])
        self.builder.position_at_end(rest)

    def when(self, flag: Lanes) -> Any:
        """A context whose body runs only if the scalar flag is set."""
        return self.builder.if_then(flag.value)

    def rarely(self, flag: Lanes) -> Any:
        """A branch whose body is kept out of the way of the usual path."""
        return self.builder.if_then(flag.value, likely=False)

    def finish(self, result: Operand = 0) -> None:
        self.builder.ret(self.word(result).value)
