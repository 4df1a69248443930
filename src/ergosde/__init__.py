"""Where an SDE settles in the long run, and how far a simulation is from that."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ergosde._moved import MovedModules
from ergosde._version import __version__
from ergosde.errors import (
    ErgosdeError,
    ErgosdeWarning,
    InfiniteTimeError,
    NoInvariantLawError,
    UnresolvedLawError,
)
from ergosde.garbage import collected_seldom

if TYPE_CHECKING:
    from ergosde.distances.ks import ks_test
    from ergosde.distances.wasserstein import wasserstein
    from ergosde.estimates.means.front import expectation
    from ergosde.estimates.times.correlations import autocorrelation, correlation_time, spectrum
    from ergosde.estimates.times.exponents import lyapunov_exponents
    from ergosde.estimates.times.passages import hitting_probability, passage_time
    from ergosde.laws.relaxation import relaxation_rate
    from ergosde.laws.stationary import stationary_law
    from ergosde.learned.learn import learn_law
    from ergosde.model.reader import load_model
    from ergosde.model.sde import Model
    from ergosde.schemes.base import Scheme
    from ergosde.schemes.own import define_scheme, load_scheme
    from ergosde.simulation.ensemble import simulate
    from ergosde.simulation.store import open_ensemble
    from ergosde.study.result import open_study
    from ergosde.study.run import run_study
    from ergosde.theory import check_assumptions

# Imported on first use: SymPy, Numba, xarray and POT together take seconds to load.
_MODULES = {
    "Model": "model.sde",
    "Scheme": "schemes.base",
    "define_scheme": "schemes.own",
    "load_scheme": "schemes.own",
    "check_assumptions": "theory",
    "expectation": "estimates.means.front",
    "passage_time": "estimates.times.passages",
    "hitting_probability": "estimates.times.passages",
    "autocorrelation": "estimates.times.correlations",
    "correlation_time": "estimates.times.correlations",
    "spectrum": "estimates.times.correlations",
    "lyapunov_exponents": "estimates.times.exponents",
    "learn_law": "learned.learn",
    "relaxation_rate": "laws.relaxation",
    "ks_test": "distances.ks",
    "load_model": "model.reader",
    "open_ensemble": "simulation.store",
    "open_study": "study.result",
    "run_study": "study.run",
    "simulate": "simulation.ensemble",
    "stationary_law": "laws.stationary",
    "wasserstein": "distances.wasserstein",
}

__all__ = [
    "ErgosdeError",
    "ErgosdeWarning",
    "InfiniteTimeError",
    "Model",
    "NoInvariantLawError",
    "Scheme",
    "UnresolvedLawError",
    "__version__",
    "autocorrelation",
    "check_assumptions",
    "correlation_time",
    "define_scheme",
    "expectation",
    "hitting_probability",
    "ks_test",
    "learn_law",
    "load_model",
    "load_scheme",
    "lyapunov_exponents",
    "open_ensemble",
    "open_study",
    "passage_time",
    "relaxation_rate",
    "run_study",
    "simulate",
    "spectrum",
    "stationary_law",
    "wasserstein",
]

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'ergosde' has no attribute {name!r}")
    with collected_seldom():
        return getattr(import_module(f"ergosde.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
