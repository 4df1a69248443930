"""The invariant law of an SDE, or of a scheme for it, without sampling.

Most solvers are imported where they are used: their parts of SciPy take longer to load than a law
on the line takes to solve.
"""

import warnings
from functools import lru_cache
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ergosde.errors import (
    ErgosdeError,
    ErgosdeWarning,
    EscapeError,
    NoInvariantLawError,
    UnresolvedLawError,
)
from ergosde.laws.base import Law
from ergosde.laws.line.circle import CircleLaw
from ergosde.laws.line.exact import solve_exact
from ergosde.laws.line.field import field_of
from ergosde.laws.line.green import solve_survivors
from ergosde.laws.line.law import LineLaw
from ergosde.laws.line.step import ThetaStep
from ergosde.model.features import COEFFICIENTS, PLAIN, Feature
from ergosde.model.roots import natural_bounds
from ergosde.model.sde import Model
from ergosde.model.survey import narrow, slanted_walls
from ergosde.schemes import DEFAULT, Scheme, SchemeLike, find_scheme
from ergosde.schemes.choice import Method
from ergosde.simulation.run import Run

if TYPE_CHECKING:
    import xarray as xr

_Law = TypeVar("_Law", bound=Law)
HANDLED = {1: PLAIN | {Feature.REGIMES}, 2: PLAIN}
"""For each number of variables, the features that its solvers handle."""
HANDLED_BY_STEPS = {
    1: COEFFICIENTS | {Feature.REFLECTION, Feature.ANGLES},
    2: {Feature.CORRELATION},
}
"""The same for the solvers that know only a scheme's compiled step."""
MAX_DRAWS = {1: 4, 2: 2}
"""The most increments in a step, over which those solvers take a product rule."""


def stationary_law(
    model: Model,
    h: float | None = None,
    *,
    scheme: SchemeLike = DEFAULT,
    theta: float | None = None,
    quasi: bool = False,
    max_nodes: float = np.inf,
) -> Law:
    """Compute the SDE's invariant law π, or a scheme's invariant law π̂_h, without sampling.

    Args:
        model: A ``Model`` with one or two variables, or with one and regimes.
        h: A step size, for π̂_h: the fixed point of the scheme's transition kernel. By default the
            law is π, which solves the stationary Fokker–Planck equation.
        scheme: A bundled scheme's name, a scheme file's path, or a ``Scheme``. If it has an output
            map, the law is that of its samples.
        theta: The implicit share of the drift, in a scheme that leaves it open, as in ``simulate``.
        quasi: Whether to give the survivors' law if paths escape or die out. Its ``lifetime`` is
            the mean time to escape.
        max_nodes: In two dimensions, give up if the grid needs more nodes than this.

    Returns:
        A law with ``mean``, ``cov``, ``pdf``, ``sample``, ``expect``, ``plot`` and ``error``. In
        one dimension it also has ``cdf``, ``sf``, ``ppf`` and ``moment``.

    Raises:
        NoInvariantLawError: If there is no law with a density, or more than one.
        UnresolvedLawError: If there may be a law that the solver cannot resolve.
        ErgosdeError: If an argument is wrong, or the model has a feature such as a delay.

    Example:
        >>> law = es.stationary_law(es.Model("x", "-x", 1), h=0.5)
        >>> law.cov().round(6).tolist()  # BEM's variance is 1 / (2 + h).
        [[0.4]]
    """
    if not isinstance(model, Model):
        raise ErgosdeError(
            f"model must be a Model, not a {type(model).__name__}. Use load_model or Model."
        )
    scheme = find_scheme(scheme)
    if h is not None and not (_is_number(h) and h > 0):
        raise ErgosdeError(f"h must be a positive number, or None for the SDE's law, not {h!r}.")
    theta = scheme.usual_theta if theta is None else theta
    if not (_is_number(theta) and 0 <= theta <= 1):
        raise ErgosdeError(f"theta must be a number from 0 to 1, not {theta!r}.")
    method = Method(scheme.key, float(theta))
    if theta not in (0.5, method.weight):
        raise ErgosdeError(f'theta={theta} has no effect on {scheme.name}. Add scheme="theta".')
    if model.dimension not in HANDLED:
        raise ErgosdeError(
            f"Laws are computed for one or two variables, and {model.name} has {model.dimension}. "
            "Sample its law with simulate."
        )
    model.require(
        HANDLED[model.dimension], "the Fokker–Planck solver", "Sample its law with simulate."
    )
    h = None if h is None else float(h)
    if model.dimension == 2 and h is not None and not scheme.is_theta_method:
        from ergosde.laws.plane.solve import solve_plane_by_steps

        return _seen_whole(model, solve_plane_by_steps(_run(model, h, method), max_nodes))
    if model.dimension == 2:
        from ergosde.laws.plane.solve import solve_plane

        walls = slanted_walls(model)
        try:
            law = solve_plane(model, h, method.weight, bool(quasi) and not walls, max_nodes)
            return _seen_whole(model, law)
        except EscapeError as error:
            if not walls:
                raise
            raise UnresolvedLawError(
                f"Mass leaves the solver's grid, which cannot follow the wall {walls[0].text} = 0. "
                "Sample the law with simulate."
            ) from error
    # The solvers probe formulas far outside their range, and test the results themselves.
    with np.errstate(all="ignore"):
        return _solve_line(model, h, method, bool(quasi))


def is_solvable(model: Model) -> bool:
    """Whether the model is of a kind whose law can be computed."""
    return model.dimension in HANDLED and model.features <= HANDLED[model.dimension]


def has_scheme_law(model: Model, scheme: Scheme) -> bool:
    """Whether a solver takes this kind of model and scheme. It may still refuse a step size."""
    if not is_solvable(model):
        return False
    if scheme.is_theta_method:
        return model.dimension == 1 or not model.has_boundaries
    return _obstacle(model, scheme) is None


def _obstacle(model: Model, scheme: Scheme) -> str | None:
    """What keeps the law from being computed from the scheme's compiled step."""
    if others := model.features - HANDLED_BY_STEPS[model.dimension]:
        return " and ".join(sorted(feature.value for feature in others))
    is_bounded = np.isfinite(natural_bounds(model)).any()
    if model.dimension == 2 and (
        is_bounded or slanted_walls(model) or model.needs_projection(None)
    ):
        return "two variables that do not fill the plane"
    if scheme.confines and is_bounded:
        return "bounds, beyond which the scheme keeps a state that it does not report"
    draws = Run(model.to_dict(), scheme.key, 1, 1, 0).draws
    if draws > (most := MAX_DRAWS[model.dimension]):
        return f"{draws} random increments in a step, where the limit is {most}"
    return None


def _run(model: Model, h: float, method: Method) -> Run:
    """One step of the scheme, if a law can be computed from it."""
    from ergosde.simulation.one_step import inconsistency

    run = Run(model.to_dict(), method.scheme, h, 1, 0, method.theta)
    if obstacle := _obstacle(model, run.method):
        raise UnresolvedLawError(
            f"The law of {run.method.label} is not computed for {model.name}, which has "
            f"{obstacle}. Sample it with simulate."
        )
    run = run.prepared()
    if warning := inconsistency(run):
        warnings.warn(warning, ErgosdeWarning, stacklevel=3)
    return run


def law_from_dataset(ds: "xr.Dataset") -> Law:
    """Give back the law from ``stationary_law`` whose ``to_dataset`` made the dataset ``ds``.

    Any other dataset raises an ``ErgosdeError``.

    Example:
        >>> from ergosde.laws.stationary import law_from_dataset
        >>> law_from_dataset(es.stationary_law(es.Model("x", "2 - x", 1)).to_dataset()).variables
        ('x',)
    """
    import xarray as xr

    dimension = ds.attrs.get("dimension") if isinstance(ds, xr.Dataset) else None
    remedy = "Pass a dataset made by a law's to_dataset()."
    if dimension not in (1, 2):
        raise ErgosdeError(f"This is not a stored law. {remedy}")
    try:
        if dimension == 2:
            from ergosde.laws.plane.law import PlaneLaw

            law: Law = PlaneLaw.from_dataset(ds)
        else:
            law = (CircleLaw if "periodic" in ds.attrs else LineLaw).from_dataset(ds)
        law.leak_is_bound = "leak_is_bound" in ds.attrs
        return law
    except KeyError as error:
        raise ErgosdeError(f"The stored law is incomplete ({error.args[0]}). {remedy}") from error


def _seen_whole(model: Model, law: _Law) -> _Law:
    """Refuse a law from an even grid, if the drift has a feature that fits between its nodes."""
    is_polynomial = all(entry.is_polynomial(*model.symbols) for entry in model.mu)
    if not is_polynomial and (force := narrow.narrow_force(model, law.sample(2048))):
        raise UnresolvedLawError(f"{force}, which the grid does not resolve. Use simulation.")
    return law


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


@lru_cache(maxsize=4)
def _exact_on_line(model: Model, quasi: bool) -> LineLaw:
    """Kept, since the law at each step starts from it."""
    if model.regimes or model.intervals[0].below == "periodic":
        from ergosde.laws.line.volumes import solve_volumes

        return _seen_whole(model, solve_volumes(model))
    try:
        return solve_exact(field_of(model))
    except EscapeError:
        if not quasi:
            raise
    return solve_survivors(field_of(model))


def _solve_line(model: Model, h: float | None, method: Method, quasi: bool) -> LineLaw:
    if h is None:
        return _exact_on_line(model, quasi)
    try:
        exact = _exact_on_line(model, quasi)
    except NoInvariantLawError as error:
        raise type(error)(
            f"{error} A scheme's law is computed only where the SDE has exactly one."
        ) from None
    return scheme_law_on_line(model, h, method, exact)


@np.errstate(all="ignore")
def scheme_law_on_line(model: Model, h: float, method: Method, exact: LineLaw) -> LineLaw:
    """A scheme's law, given the SDE's."""
    if not find_scheme(method.scheme).is_theta_method:
        from ergosde.laws.line.galerkin import solve_galerkin

        run = _run(model, h, method)
        if exact.leak:
            raise UnresolvedLawError(
                f"Paths of {model.name} escape, and the survivors' law is computed only for the "
                'schemes "bem", "euler" and "theta". Sample it with simulate.'
            )
        return solve_galerkin(run, exact)
    theta = method.weight
    if model.regimes or model.has_boundaries or exact.leak:
        from ergosde.laws.line.images import solve_images

        return solve_images(model, h, theta, exact)
    from ergosde.laws.line.chain import solve_chain

    return solve_chain(ThetaStep(field_of(model), h, theta), exact)
