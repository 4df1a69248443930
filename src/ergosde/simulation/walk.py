"""Paths that are stepped on in stages. Between two stages they can be read, copied or dropped."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ergosde.arrays import Array
from ergosde.simulation.engine import Blocks, Paths
from ergosde.simulation.kernel import layout
from ergosde.simulation.kernel.layout import GROUP
from ergosde.simulation.program import Program, Sums
from ergosde.simulation.run import Run

_ENDLESS = 2**60


def program_for(run: Run, sums: Sums | None = None) -> Program:
    """The code of a run that has no last step. Any number of walks may share it."""
    return Program(replace(run, steps=_ENDLESS).prepared(), sums)


class Walk:
    """An ensemble with all that its paths carry: states, regimes, histories and clocks.

    Each stage takes path numbers that no earlier one had, so copies of a path part at once. Two
    walks of equal size from the same first number share their noise.
    """

    def __init__(self, program: Program, x0: Array, first_path: int) -> None:
        self.program, self.next_path, self.step = program, first_path, 0
        self.path_steps = 0
        """So far, with the spare lanes of the last group."""
        self._blocks = Blocks(program, x0, first_path, np.zeros(1, np.int64))
        groups = self._blocks.start(slice(None))
        rows = groups.view(float).reshape(len(groups), -1, GROUP)
        self._words: Array = np.hstack(list(rows))[:, : len(x0)]

    def __len__(self) -> int:
        return int(self._words.shape[1])

    @property
    def time(self) -> float:
        return self.step * self.program.run.h

    def rows(self, name: str) -> Array:
        """(row, path): an entry of ``layout.carried_rows``, which may be changed in place."""
        kind, offset, *_ = self._blocks.carried.fields[name]  # type: ignore[index]
        first = offset // layout.ROW
        return self._words[first : first + kind.shape[0]]

    @property
    def states(self) -> Array:
        """(path, variable); NaN if the path has ended."""
        return self.rows("state").T

    def keep(self, paths: NDArray[np.intp]) -> None:
        """Go on with these paths, of which some may be the same."""
        self._words = self._words.take(paths, axis=1)

    def advance(self, saves: ArrayLike) -> Paths:
        """Step on, and save after so many further steps. The first sums start from here."""
        steps = self.step + np.append(0, saves).astype(np.int64)
        count, height = len(self), len(self._words)
        groups = layout.allocate(self._blocks.carried, -(-count // GROUP))
        words = groups.view(float).reshape(len(groups), height, GROUP).transpose(1, 0, 2)
        whole, rest = divmod(count, GROUP)
        words[:, :whole] = self._words[:, : whole * GROUP].reshape(height, whole, GROUP)
        if rest:
            words[:, whole] = self._words[:, -1:]
            groups["state"][whole] = np.nan
            words[:, whole, :rest] = self._words[:, -rest:]
        blocks = self._blocks.again(count, self.next_path, steps)
        blocks.run(slice(0, count), groups=groups, span=(self.step, int(steps[-1])))
        self._words = words.reshape(height, -1)[:, :count]
        self.path_steps += len(groups) * GROUP * int(steps[-1] - self.step)
        self.step, self.next_path = int(steps[-1]), self.next_path + len(groups) * GROUP
        found = blocks.result
        regime = None if found.regime is None else found.regime[1:]
        return replace(found, state=found.state[1:], regime=regime, sums=found.sums[1:])
