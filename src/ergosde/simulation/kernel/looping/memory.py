"""The tables and the vectors of a looping kernel.

Every size is read from a directory at run time, so the code does not depend on the sites' number.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ergosde.model.arrays import Block
from ergosde.simulation.kernel.lanes import Lanes, Operand, Variable
from ergosde.simulation.kernel.layout import WORD
from ergosde.simulation.kernel.task import Rows, TaskRecord

_STAGGER = 11 * 8
"""Reals between two vectors, so that their entries do not compete for one set of the cache."""


@dataclass
class Data:
    """What generated code needs beside the task."""

    directory: list[int] = field(default_factory=list)
    tables: list[np.ndarray] = field(default_factory=list)
    """The arrays whose addresses are in the directory."""
    reals: int = 0
    """The length of the work space."""


class Vector(Rows):
    """An entry for each site, with its lanes side by side."""

    def __init__(self, address: Lanes) -> None:
        super().__init__(address, address.code.word(0), address.code.width)


class Table:
    """Whole numbers or reals, which are the same for every path."""

    def __init__(self, address: Lanes, columns: int, is_whole: bool) -> None:
        self._address, self._columns = address, columns
        self._load = address.code.load_index if is_whole else address.code.load_one

    def __getitem__(self, at: Operand | tuple[Lanes, int]) -> Lanes:
        row, column = at if isinstance(at, tuple) else (at, 0)
        return self._load(self._address, row * self._columns + column)


class Memory:
    """Hands out numbers, tables and vectors to one function, and notes them in the data."""

    def __init__(self, task: TaskRecord, data: Data, directory: str) -> None:
        self.task, self.code, self._data, self._top = task, task.code, data, 0
        self._directory, self._work = task.word(directory), task.word("work")

    def number(self, value: int) -> Lanes:
        self._data.directory.append(int(value))
        return self.code.load_word(self._directory, len(self._data.directory) - 1)

    def table(self, *columns: np.ndarray) -> Table:
        is_whole = all(column.dtype.kind == "i" for column in columns)
        rows = np.array(columns, np.int32 if is_whole else float).T.copy()
        self._data.tables.append(rows)
        return Table(self.number(rows.ctypes.data), len(columns), is_whole)

    def vector(self, length: int) -> Vector:
        first, self._top = self._top, self._top + length * self.code.width + _STAGGER
        self._data.reals = max(self._data.reals, self._top)
        return Vector(self._work + self.number(first * WORD))

    @contextmanager
    def each(self, places: int | slice | Block) -> Iterator[Lanes]:
        """A loop over so many places, over a range of them, or over a block's sites."""
        places = places.sites if isinstance(places, Block) else places
        first, stop = (places.start, places.stop) if isinstance(places, slice) else (0, places)
        offset = self.number(first) if isinstance(places, slice) else 0
        with self.code.repeat(self.number(stop - first)) as k:
            yield k + offset

    def fill(self, vector: Rows, places: int | slice, value: Callable[[Lanes], Operand]) -> None:
        with self.each(places) as i:
            vector[i] = self.code.real(value(i))

    def dot(self, a: Rows, b: Rows, length: int) -> Lanes:
        total = Variable(self.code.real(0))
        with self.each(length) as i:
            total.set(a[i].times_plus(b[i], total.get()))
        return total.get()


class Largest(Variable):
    """The largest size among some reals, or NaN if any is."""

    def __init__(self, memory: Memory) -> None:
        super().__init__(memory.code.real(0))

    def add(self, value: Lanes) -> None:
        size, most = abs(value), self.get()
        self.set((size.bits() > most.bits()).choose(size, most))
