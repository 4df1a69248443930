"""The task and its rows, as generated code reads and writes them."""

from collections.abc import Sequence

from ergosde.simulation.kernel.lanes import Function, Lanes, Operand
from ergosde.simulation.kernel.layout import GROUP, TASK, WORD, carried_rows

_FIELDS = TASK.names or ()


class Rows:
    """The lanes' part of each row of an entry of the layout."""

    def __init__(self, address: Lanes, lane: Lanes, stride: int = GROUP) -> None:
        self._code, self._stride = address.code, stride
        self._address = address + lane * WORD

    def __getitem__(self, row: Operand) -> Lanes:
        return self._code.load(self._address, row * self._stride)

    def __setitem__(self, row: Operand, lanes: Lanes) -> None:
        self._code.store(self._address, row * self._stride, lanes)

    def after(self, rows: Operand) -> "Rows":
        return Rows(self._address, self._code.word(rows) * self._stride, self._stride)

    def read(self, count: int) -> list[Lanes]:
        return [self[i] for i in range(count)]

    def write(self, values: Sequence[Lanes]) -> None:
        for i, value in enumerate(values):
            self[i] = value


class TaskRecord:
    """The record that is a function's first argument, for the lanes of its group from lane on."""

    def __init__(self, code: Function, lane: Operand = 0) -> None:
        self.code = code
        self.address = code.arguments[0]
        self.lane = code.word(lane)

    def word(self, name: str) -> Lanes:
        return self.code.load_word(self.address, _FIELDS.index(name))

    def real(self, name: str) -> Lanes:
        return self.code.load_one(self.address, _FIELDS.index(name))

    def set_real(self, name: str, value: Lanes) -> None:
        """In a function of one lane."""
        self.code.store(self.address, _FIELDS.index(name), value)

    def reals(self, name: str, count: int, first: int = 0) -> list[Lanes]:
        """Numbers of an array, each in every lane."""
        address = self.word(name)
        return [self.code.load_one(address, first + i) for i in range(count)]

    def rows(self, name: str) -> Rows:
        place = self.word(name)
        return Rows(place + self.word("group") if name in carried_rows() else place, self.lane)

    def count(self) -> Lanes:
        """How many paths the group holds."""
        left, code = self.word("first_path") + self.word("paths") - self.word("path"), self.code
        fewer = code.builder.select((left < GROUP).value, left.value, code.word(GROUP).value)
        return Lanes(code, fewer)

    def parts(self) -> Lanes:
        """How many of the group's vectors hold any path."""
        return (self.count() + (self.code.width - 1)) / self.code.width

    def is_running(self) -> Lanes:
        """Whether each lane holds a path that has not ended."""
        is_path = self.paths() < (self.word("first_path") + self.word("paths")).spread()
        return is_path & self.rows("cause")[0].bits().equals(0)

    def paths(self) -> Lanes:
        """Each lane's number in the seed's ensemble."""
        return (self.word("path") + self.lane).spread() + self.code.lane_numbers()
