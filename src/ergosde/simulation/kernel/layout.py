"""The memory that Python, the driver and the generated code share, described once and by name.

Every number takes one word. A row holds one number for each path of a group, and an entry of a
table below is some number of rows.
"""

from collections.abc import Sequence

import numpy as np

GROUP = 32
"""Paths that are stepped together."""
WORD = 8
ROW = WORD * GROUP
NOISE_ROWS = 96
"""Rows of increments made at a time: 24 kB, which stays in the L1 cache."""
FINE_STEPS = 32
"""Fine increments of one noise made at a time, where a step sums several."""
TOLERANCE = 1e-12
"""The residual of an implicit step, relative to |y| + |b|, in each component."""
ROUNDING = 2.0**-49
"""The residual that rounding can explain, relative to the size of the drift's terms."""
TINY = 1e-300
DENSE = 5000
"""An elimination of more products is looped. So many couple 24 variables, each to all others."""

NO_ROOT, LEFT_DOMAIN, OVERFLOW, ABSORBED, OFF_LEVEL, NEGATIVE_RATE, ENDLESS = range(1, 8)
ARRIVED = 8
"""The cause of a path that met the first of its run's stops. Further stops count up from it."""
MAX_FIRINGS = 2**14
"""Of one event at one site in one step."""
CAUSES = {
    NO_ROOT: "the implicit equation has no root that the solver can find, other than past a fold",
    LEFT_DOMAIN: "the path leaves the domain, or the region where the formulas are defined",
    OVERFLOW: "the path blows up",
    ABSORBED: "the path is absorbed at a boundary",
    OFF_LEVEL: "the step cannot be projected back onto the level set of the conserved quantities",
    NEGATIVE_RATE: "the rate of an event is negative or undefined",
    ENDLESS: f"events follow each other without end, or over {MAX_FIRINGS:,} times in one step",
}


def carried_rows(
    d: int = 0, sums: int = 0, chains: int = 0, history: int = 0, events: Sequence[int] = ()
) -> dict[str, int]:
    """What a group of paths carries from one step to the next. events has the sites of each."""
    return {
        "state": d,  # NaN once the path has ended.
        "last": d,  # The state before it ended, the step at which it did, and why.
        "failed_step": 1,
        "cause": 1,
        "total": sums,  # Since the last save.
        "regime": chains,
        "next_jump": chains,  # A time.
        "jumps": chains,
        "history": history,  # A ring of (step, delayed variable).
        "events": 2 * sum(events),
        "tally": len(events),  # Firings since the last sum or save.
    }


def scratch_rows(d: int = 0, m: int = 1, unknowns: int = 0) -> dict[str, int]:
    """What a thread needs while it steps a group."""
    vector = -(-unknowns // GROUP)
    return {
        "noise": max(NOISE_ROWS, 2 * m) + 2 * m,  # (step, noise). Normals come in pairs of steps.
        "fine": FINE_STEPS + 2,
        "regimes": NOISE_ROWS + 1,  # At the start of each of those steps, and after the last.
        "waits": 1,  # The random numbers of the chain's next jumps.
        "choices": 1,
        "target": d,  # A step in trouble: its b and y, and its cause or 0.
        "root": d,
        "trouble": 1,
        "sample": d,  # The scheme's output, if it has one.
        # The safeguarded solver works on one path, so its numbers lie side by side.
        "iterate": vector,
        "previous": vector,
        "direction": vector,
        "residual": vector,
        "tolerance": vector,
        "jacobian": -(-unknowns * unknowns // GROUP),
    }


def record(rows: dict[str, int]) -> np.dtype:
    """A table of rows as the type of one record."""
    whole = ("failed_step", "cause", "jumps")
    return np.dtype(
        [(name, np.int64 if name in whole else float, (n, GROUP)) for name, n in rows.items()]
    )


def allocate(kind: np.dtype, count: int) -> np.ndarray:
    """Records of zeros, aligned so that no vector straddles two cache lines."""
    line = 64
    memory = np.zeros(count * kind.itemsize + line, np.uint8)
    return memory[-memory.ctypes.data % line :][: count * kind.itemsize].view(kind)


GENERATED = "advance", "redo", "finish", "evaluate", "slide", "output", "redo_output"
"""The functions that are generated for a model and a scheme."""
_WORDS = (
    "dimension noises width ratio regime_count signs sums tallies resumes "
    "ring_mask "  # The history holds a power of two of steps, and this is one less.
    "first_sum sum_every "
    "paths first_path start stop saves "
    "stride "  # Paths in the whole of the arrays that Python reads or gives.
    # Code.
    f"run_group switch mend show rescue observe normals add_rows draws {' '.join(GENERATED)} "
    "parameters coefficients bounds lags rates intervals "  # Arrays to read.
    "tables sum_tables work "  # Of a large model: see ``looping.memory``.
    "given save_steps saved_states saved_regimes saved_sums "
    # Rows (group, step, noise) of a coarser run's increments, which the fine run sums as it goes;
    # the bytes for each group; and the fine steps in each sum.
    "shared shared_size shared_ratio "
    "groups group_size "  # The carried records, and the bytes in each.
    # The driver's place: the group's record, the number of its first path, and the increments
    # from step ``filled`` on. Then the rows that are stored and summed, and the safeguarded
    # solver's system and its size.
    "group path increments filled shown system unknowns"
)
TASK = np.dtype(
    [(name, np.int64) for name in (*_WORDS.split(), *carried_rows(), *scratch_rows())]
    + [
        (name, np.float64)
        for name in ("h", "theta", "radius", "variance", "alpha", "weight", "stage")
    ]
    + [("seed", np.uint64)]
)
"""One call of the driver: it takes ``paths`` paths from step ``start`` to step ``stop``.

It holds the offset of each carried entry within ``group``, and the address of each scratch entry.
"""
