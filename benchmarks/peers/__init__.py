"""The peers. Each module's ``prepare(workload)`` returns a ``Solver``."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from benchmarks.workloads import Workload
from ergosde.arrays import Array

Solver = Callable[[int], Array]
"""From a seed to the final states, of shape (paths, d)."""


@dataclass(frozen=True)
class Peer:
    title: str
    scheme: str
    module: str
    package: str
    compiles: bool = True
    tuned_noise: bool = False
    """Whether a hand-written generator replaces the library's own."""

    @property
    def installed(self) -> bool:
        return find_spec(self.package) is not None

    def prepare(self, workload: Workload) -> Solver:
        prepare = import_module(f"{__name__}.{self.module}").prepare
        return prepare(workload, tuned_noise=True) if self.tuned_noise else prepare(workload)


PEERS = {
    "numpy": Peer("NumPy, BEM", "bem", "numpy_bem", "numpy", compiles=False),
    "jax": Peer("JAX, BEM", "bem", "jax_bem", "jax"),
    "jax-tuned": Peer("JAX, BEM, tuned noise", "bem", "jax_bem", "jax", tuned_noise=True),
    "jax-euler": Peer("JAX, Euler, tuned noise", "euler", "jax_euler", "jax", tuned_noise=True),
    "diffrax": Peer("diffrax, Euler", "euler", "diffrax_euler", "diffrax"),
    "diffrax-tuned": Peer(
        "diffrax, Euler, tuned noise", "euler", "diffrax_euler", "diffrax", tuned_noise=True
    ),
    "pyito": Peer("pyito, Euler", "euler", "pyito_euler", "pyito"),
}
