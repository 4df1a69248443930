"""The compiled code and the numbers for a run. On a warm cache, a simple model needs no SymPy."""

import ctypes
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ergosde.schemes import find_scheme
from ergosde.simulation.kernel import native
from ergosde.simulation.kernel.layout import DENSE, GENERATED, GROUP
from ergosde.simulation.run import Run

if TYPE_CHECKING:
    import sympy as sp

    from ergosde.model.sde import Model
    from ergosde.simulation.kernel.equation import Equation
    from ergosde.simulation.kernel.looping.memory import Data


LOOPING_WIDTH = 8
"""The paths that a large model steps together: one line of the cache for each site."""


@dataclass(frozen=True)
class Sums:
    """Formulas for the kernel to add up at every k-th step, between each two saved times."""

    name: str
    """Text that changes whenever the formulas do."""
    count: int
    formulas: Callable[[], Sequence["sp.Expr"]] = field(compare=False)
    """Called only if their code is not in the cache."""
    every: int = field(default=1, compare=False)
    coefficients: Mapping[str, float] = field(default_factory=dict, compare=False)
    """The values of further real symbols, by name. Changing them compiles nothing."""


def _register_width() -> int:
    return 8 if "+avx512f" in native.host()[1] else 4


def lane_width(run: Run, paths: int = GROUP) -> int:
    """Enough paths in flight to hide the latency of a step, but no more, since registers spill."""
    if run.is_large:
        return LOOPING_WIDTH
    if paths <= _register_width():
        return _register_width()
    if run.dimension > 2 or paths <= 2 * _register_width():
        return 2 * _register_width()
    return 4 * _register_width() if run.costly_calls else GROUP


def load_noise() -> native.Library:
    width = 4 * _register_width()

    def generate() -> str:
        from ergosde.simulation.kernel import selfcheck

        return selfcheck.generate(width)

    def check(library: native.Library) -> None:
        from ergosde.simulation.kernel import selfcheck

        selfcheck.check(library)

    return native.load(f"normals {width}", generate, "simulation.kernel.selfcheck", check)


def _load_stable() -> native.Library:
    from ergosde.simulation.kernel import noise

    width = 2 * _register_width()
    return native.load(
        f"stable {width}", lambda: noise.generate_stable(width), "simulation.program"
    )


def _load_driver(name: str) -> int:
    def generate() -> str:
        from ergosde.simulation.kernel import driver, pointers

        return pointers.export(driver.FUNCTIONS[name], name)

    return native.load(name, generate, "simulation.kernel.driver").address(name)


@lru_cache(maxsize=8)
def _looping(
    model: "Model", scheme: str, draws: int, jitters: bool, stops: int, sums: "Sums | None"
) -> tuple[native.Library, "Data"]:
    """A large model's steps, or its sums. The code is always written, for its tables."""
    from ergosde.simulation.kernel.equation import equation_of
    from ergosde.simulation.kernel.looping import stepper

    method = find_scheme(scheme)
    given = equation_of(model, method.confines, False, jitters, stops)[0], model.arrays
    if sums:
        names = list(sums.coefficients)
        code, data = stepper.generate_sums(*given, sums.formulas(), names, LOOPING_WIDTH)
    else:
        code, data = stepper.generate(*given, method, draws, LOOPING_WIDTH)
    return native.load(native.digest(code), lambda: code, "simulation.kernel.native"), data


@lru_cache(maxsize=8)
def _dense(
    equation: "Equation", scheme: str, draws: int, width: int
) -> tuple[native.Library, "Data"]:
    """The same for single variables whose implicit step is looped."""
    from ergosde.simulation.kernel import stepper

    code = stepper.generate(equation, find_scheme(scheme), draws, width, data := stepper.Data())
    return native.load(native.digest(code), lambda: code, "simulation.kernel.native"), data


class Program:
    """``fields`` has the part of the driver's task that is the same for all paths."""

    def __init__(self, run: Run, sums: Sums | None = None, paths: int = GROUP) -> None:
        self.run, width = run, lane_width(run, paths)
        self.fields: dict[str, Any] = {"dimension": run.dimension, "noises": run.draws}
        self.fields |= {"ratio": run.ratio, "seed": run.seed, "variance": run.h / run.ratio}
        self.fields |= {"h": run.h, "theta": run.implicit_weight, "radius": run.radius or np.inf}
        self.fields |= {"width": width, "signs": 0, "regime_count": 0, "sums": 0}
        self.remembered: list[int] = []
        self.ring = 0
        """Steps in the history."""
        self.walls: list[tuple[int | slice, float, float]] = []
        """Each confined variable, and the range that its stored values are moved into."""
        self._arrays: list[np.ndarray] = []
        self.events: list[int] = []
        """The sites of each."""
        self.work = 0
        """The reals that a looping kernel needs in each thread."""
        identity = self._read_keys() if run.is_simple else self._read_model()

        def generate() -> str:
            from ergosde.simulation.kernel import stepper

            return stepper.generate(self._equation()[0], run.method, run.draws, width)

        # The noise comes first, since its check covers the functions that the step is made of.
        self.fields |= {k: load_noise().address(k) for k in ("normals", "add_rows", "draws")}
        if "alpha" in self.fields:
            self.fields["normals"] = _load_stable().address("normals")
        content = f"{identity} {run.scheme} {run.draws} {width}"
        steps = self._load(content, generate)
        self.fields |= {k: steps.address(k) for k in GENERATED}
        needed = ["run_group", "mend", "rescue"] + ["switch"] * bool(self.fields["regime_count"])
        needed += ["show"] * bool(run.method.output)
        self.fields |= {name: _load_driver(name) for name in needed}
        self.drive = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(_load_driver("drive"))
        if sums:
            self._add_sums(sums, identity)

    def _load(
        self, content: str, generate: Callable[[], str], sums: Sums | None = None
    ) -> native.Library:
        if (run := self.run).is_large:
            keys = run.scheme, run.draws, run.jitters, len(run.stops)
            library, data = _looping(run.stepped, *keys, sums)
        elif not sums and run.dimension**3 > 2 * DENSE and self._equation()[0].is_dense:
            library, data = _dense(self._equation()[0], run.scheme, run.draws, self.fields["width"])
        else:
            return native.load(content, generate, "simulation.program")
        self._give("sum_tables" if sums else "tables", data.directory, np.int64)
        self._arrays += data.tables
        self.work = max(self.work, data.reals)
        return library

    def _equation(self) -> tuple["Equation", list[list[float]]]:
        from ergosde.simulation.kernel.equation import equation_of

        run, scheme = self.run, self.run.method
        return equation_of(
            run.stepped, scheme.confines, scheme.conserves, run.jitters, len(run.stops)
        )

    def _give(self, name: str, values: Any, kind: type = float) -> None:
        self._arrays.append(np.array(values, dtype=kind, order="C"))
        self.fields[name] = self._arrays[-1].ctypes.data

    def _read_keys(self) -> str:
        """Give the numbers, and return all else, which decides the code."""
        keys = self.run.model
        ends = [keys.get("domain", {}).get(name, ["-inf", "inf"]) for name in keys["variables"]]
        bounds = np.array([[float(end) for end in pair] for pair in ends])
        self._give("parameters", list(keys["parameters"].values()))
        self._give("bounds", bounds)
        shape = {"parameters": list(keys["parameters"]), "domain": np.isfinite(bounds).tolist()}
        return json.dumps(keys | shape | {"observables": None}, sort_keys=True)

    def _read_model(self) -> str:
        self.run.check_limits()
        model, (equation, bounds) = self.run.stepped, self._equation()
        self._give("parameters", model.parameter_table)
        self._give("bounds", bounds)
        self.fields["signs"] = len(equation.jumps)
        # A lag beyond the horizon only ever reads the start.
        lags = [min(lag, self.run.steps + 1) for lag in self.run.lags]
        self._give("lags", lags, np.int64)
        self.remembered, self.ring = equation.remembered, self.run.ring
        self.fields["ring_mask"] = self.ring - 1
        self.events = [event.sites for event in model.events]
        self.fields |= {"tallies": len(self.events), "resumes": self.run.resumes}
        self.fields |= {"alpha": model.stability} if model.stability else {}
        self._give("intervals", self.run.intervals(), np.int64)
        if model.regimes:
            self._give("rates", np.cumsum(model.regimes.rates.clip(min=0), axis=1))
            self.fields["regime_count"] = model.regimes.count
        blocks = model.arrays.variables.values()
        rows: Sequence[Any] = [b.sites for b in blocks] if model.is_large else range(len(bounds))
        self.walls = [
            (
                rows[i],
                low if kinds[0] == "wall" else -np.inf,
                high if kinds[1] == "wall" else np.inf,
            )
            for i, (kinds, (low, high)) in enumerate(zip(equation.ends, bounds, strict=True))
            if "wall" in kinds
        ]
        return native.digest(equation)

    def _add_sums(self, sums: Sums, identity: str) -> None:
        names, width = list(sums.coefficients), 2 * _register_width()

        def generate() -> str:
            from ergosde.simulation.kernel import stepper

            return stepper.generate_sums(self._equation()[0], sums.formulas(), names, width)

        content = f"{identity} {names} {width} {sums.name}"
        library = self._load(content, generate, sums)
        self.fields |= {"observe": library.address("observe"), "sums": sums.count}
        self.fields["sum_every"] = sums.every
        self._give("coefficients", list(sums.coefficients.values()))
