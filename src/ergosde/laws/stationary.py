"""The invariant law of an SDE, or of a scheme for it, without sampling.

Most solvers are imported where they are used: their parts of SciPy take longer to load than a law
on the line takes to solve.
"""

from functools import lru_cache
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ergosde.errors import ErgosdeError, EscapeError, NoInvariantLawError, UnresolvedLawError
from ergosde.laws.base import Law
from ergosde.laws.line.circle import CircleLaw
from ergosde.laws.line.exact import solve_exact
from ergosde.laws.line.field import field_of
from ergosde.laws.line.green import solve_survivors
from ergosde.laws.line.law import LineLaw
from ergosde.laws.line.step import ThetaStep
from ergosde.model.features import PLAIN, Feature
from ergosde.model.sde import Model
from ergosde.model.survey import narrow, slanted_walls
from ergosde.schemes import DEFAULT, SCHEMES

if TYPE_CHECKING:
    import xarray as xr

_Law = TypeVar("_Law", bound=Law)
SOLVABLE = [name for name, scheme in SCHEMES.items() if scheme.is_theta_method]
"""The schemes whose invariant law can be computed."""
HANDLED = {1: PLAIN | {Feature.REGIMES}, 2: PLAIN}
"""For each number of variables, the features that its solvers handle."""


def stationary_law(
    model: Model,
    h: float | None = None,
    *,
    scheme: str = DEFAULT,
    theta: float = 0.5,
    quasi: bool = False,
    max_nodes: float = np.inf,
) -> Law:
    """Compute the SDE's invariant law π, or a scheme's invariant law π̂_h, without sampling.

    Args:
        model: A ``Model`` with one or two variables, or with one and regimes.
        h: A step size, for π̂_h: the fixed point of the scheme's transition kernel. By default the
            law is π, which solves the stationary Fokker–Planck equation.
        scheme: "bem", "euler" or "theta".
        theta: The implicit share of the drift in the scheme "theta".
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
    if not isinstance(scheme, str) or scheme not in SOLVABLE:
        raise ErgosdeError(
            f"An invariant law can be computed for the schemes {', '.join(SOLVABLE)}, not for "
            f"{scheme!r}. For any other scheme, sample the law with simulate."
        )
    if h is not None and not (_is_number(h) and h > 0):
        raise ErgosdeError(f"h must be a positive number, or None for the SDE's law, not {h!r}.")
    if not (_is_number(theta) and 0 <= theta <= 1):
        raise ErgosdeError(f"theta must be a number from 0 to 1, not {theta!r}.")
    implicit = float(theta if (fixed := SCHEMES[scheme].theta) is None else fixed)
    if theta not in (0.5, implicit):
        raise ErgosdeError(f'theta={theta} has no effect on {scheme}. Add scheme="theta".')
    if model.dimension not in HANDLED:
        raise ErgosdeError(
            f"Laws are computed for one or two variables, and {model.name} has {model.dimension}. "
            "Sample its law with simulate."
        )
    model.require(
        HANDLED[model.dimension], "the Fokker–Planck solver", "Sample its law with simulate."
    )
    h = None if h is None else float(h)
    if model.dimension == 2:
        from ergosde.laws.plane.solve import solve_plane

        walls = slanted_walls(model)
        try:
            law = solve_plane(model, h, implicit, bool(quasi) and not walls, max_nodes)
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
        return _solve_line(model, h, implicit, bool(quasi))


def is_solvable(model: Model) -> bool:
    """Whether the model is of a kind whose law can be computed."""
    return model.dimension in HANDLED and model.features <= HANDLED[model.dimension]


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


def _solve_line(model: Model, h: float | None, theta: float, quasi: bool) -> LineLaw:
    if h is None:
        return _exact_on_line(model, quasi)
    try:
        exact = _exact_on_line(model, quasi)
    except NoInvariantLawError as error:
        raise type(error)(
            f"{error} A scheme's law is computed only where the SDE has exactly one."
        ) from None
    return scheme_law_on_line(model, h, theta, exact)


@np.errstate(all="ignore")
def scheme_law_on_line(model: Model, h: float, theta: float, exact: LineLaw) -> LineLaw:
    """The θ-method's law, given the SDE's."""
    if model.regimes or model.has_boundaries or exact.leak:
        from ergosde.laws.line.images import solve_images

        return solve_images(model, h, theta, exact)
    from ergosde.laws.line.chain import solve_chain

    return solve_chain(ThetaStep(field_of(model), h, theta), exact)
