"""Known answers that new machine code must give before it is cached.

The noise is compiled once for each machine and each version of the code and its libraries. Every
fit of ``elementary`` is compiled with it, so a model's own kernel waits for no check.
"""

import ctypes
import math

import numpy as np

from ergosde.errors import ErgosdeError
from ergosde.simulation.kernel import elementary, noise
from ergosde.simulation.kernel.lanes import Function
from ergosde.simulation.kernel.layout import GROUP, TASK
from ergosde.simulation.kernel.native import Library

_FUNCTIONS = "exp", "log", "sin", "atan", "erf"
"""Between them, these use every fit."""
_POINTS = np.geomspace(0.03, 30, GROUP)
_WORDS = 0x6627E8D5_E169C58D, 0xBC57AC4C_9B00DBD8
"""Philox4x32-10 of a counter and a key of zeros, from Random123's known answers."""
_TOLERANCE = 1e-13


def generate(width: int) -> str:
    """The noise's code, and functions(rows), which applies each function to a row in place."""
    module = noise.generate(width)
    code = Function(module, "functions", 1, 4)
    with code.repeat(GROUP // code.width) as part:
        for row, name in enumerate(_FUNCTIONS):
            place = code.arguments[0], part * code.width + row * GROUP
            code.store(*place, getattr(elementary, name)(code.load(*place)))
    code.finish()
    return str(module)


def _first_normals() -> list[float]:
    """Those of path 0 and seed 0. The first word's top bit is clear, and the second's is set."""
    first, second = (word % 2**52 / 2**52 for word in _WORDS)
    radius, angle = math.sqrt(-2 * math.log(first + 2.0**-53)), (second - 0.5) * math.pi / 2
    return [radius * math.sin(angle), radius * math.cos(angle)]


def check(library: Library) -> None:
    """Compare the code from ``generate`` with the C library's values."""

    def call(name: str, *words: int) -> None:
        ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(words))(library.address(name))(*words)

    rows, normals = np.tile(_POINTS, (len(_FUNCTIONS), 1)), np.zeros((2, GROUP))
    task = np.zeros((), TASK)
    task["variance"], task["paths"] = 1, GROUP
    call("functions", rows.ctypes.data)
    call("normals", task.ctypes.data, normals.ctypes.data, GROUP, 0, 0, 1)
    found = dict(zip(_FUNCTIONS, rows, strict=True)) | {"normal variates": normals[:, 0]}
    known = {name: list(map(getattr(math, name), _POINTS)) for name in _FUNCTIONS}
    for name, values in (known | {"normal variates": _first_normals()}).items():
        if not np.allclose(found[name], values, _TOLERANCE, 0):
            raise ErgosdeError(
                f"The kernel that was compiled on this machine gives wrong values of {name}, so "
                "nothing was simulated. Install the versions in requirements.lock."
            )
