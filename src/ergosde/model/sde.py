"""A checked, symbolic SDE."""

import math
from collections.abc import Callable, Mapping, Set
from copy import deepcopy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from ergosde.arrays import Array
from ergosde.divisors import common_divisor
from ergosde.errors import ErgosdeError, InvalidSetting
from ergosde.model import display, variants
from ergosde.model.averaged import averaged_coefficients
from ergosde.model.calculus import jacobian, noise_interaction
from ergosde.model.checks import check_period, check_study
from ergosde.model.evaluate import Field
from ergosde.model.features import BEYOND_STATE, BOUNDARIES, JUMPS, PLAIN, SIMULATED, Feature
from ergosde.model.parsed import ParsedModel
from ergosde.model.roots import roots_in
from ergosde.model.scope import TIME
from ergosde.model.spec import ModelSpec, StudySpec


class Model(ParsedModel):
    """The SDE dX = μ(X) dt + g(X) dW, with d variables and m noises.

    The arguments are the keys of a model file; docs/model-file.md gives the syntax of formulas. A
    bare value stands for a list of one, and a number may be a formula of the parameters.

    Args:
        variables: The names of the variables, or of arrays of them, as in "u[i]".
        drift: μ, as one formula for each variable, in a list or by name.
        diffusion: g, as a flat list for diagonal noise, or as d rows of m formulas. By name, a
            variable that is left out has no noise.
        parameters: By name: numbers, lists, NumPy arrays, sparse matrices or ``{"file": path}``.
        domain: An interval for each variable that needs one, as in ``{"x": [0, "inf"]}``.
        calculus: "ito" (the default), or "stratonovich", which is converted to Itô.
        study: The model's own settings for ``run_study``.
        name: What messages and results call the model.
        other: Any of the keys below.

    Keyword Args:
        definitions: Named formulas and functions, such as "S(v)", which other formulas may use.
        indices: The count of each index.
        ends: By array, what lies past its ends: "periodic", "no_flux" or a number.
        reactions: Lines such as "2 A -> B; k*A^2", whose chemical Langevin equation is added.
        correlation: The m × m correlation matrix of the noises.
        boundary: By variable, "reflect", "absorb" or "periodic", or a pair for the two ends.
        regimes: A Markov chain's ``rates``, and ``parameters`` with a value for each regime.
        events: By name: a trigger (``rate``, ``when`` or ``every``), any ``draw``, and a ``set``.
        noise: "stable(α)", for a symmetric stable process in place of W.
        period: The period of the formulas in the time ``t``.
        observables: Named formulas, whose long-run means a study and ``expectation`` give.
        format_version: The version of the file format, which is 1.

    Attributes:
        dimension, noises: d and m.
        mu, g: SymPy matrices of the Itô drift (d × 1) and of g for independent noises, in
            ``symbols``, ``parameter_symbols``, ``time`` and the symbols of ``delays``. Those are
            named x0, x1, … and p0, p1, …, so that no user's text reaches generated code.
        is_large: Whether the arrays are looped over, and not written out. ``symbols``, ``mu`` and
            ``g`` then have one row for each array.
        parameter_table: The values of ``parameter_symbols``, with a row for each regime: first
            ``parameters``, then those that switch, then the weights that correlate the noises.

    Raises:
        ErgosdeError: If a key is missing, unknown or wrong. The message names the key.

    Example:
        >>> model = es.Model(["x", "v"], drift=["v", "-v - x^3"], diffusion=[[0], [1]])
        >>> model.dimension, model.noises
        (2, 1)
    """

    def __init__(
        self,
        variables: Any = None,
        drift: Any = None,
        diffusion: Any = None,
        parameters: Mapping[str, Any] | None = None,
        domain: Mapping[str, Any] | None = None,
        calculus: str | None = None,
        study: Mapping[str, Any] | None = None,
        *,
        name: str = "model",
        **other: Any,
    ) -> None:
        keys = {"variables": variables, "drift": drift, "diffusion": diffusion}
        keys |= {"parameters": parameters, "domain": domain, "calculus": calculus, "study": study}
        self._build(ModelSpec.checked(keys | other), name)

    def _build(self, spec: ModelSpec, name: str, is_large: bool | None = None) -> None:
        super().__init__(spec, name, is_large)
        self.period = self._with_intervals(self._read_period())
        self.study = self.checked_study(
            StudySpec.checked(spec.study, self._numbers.evaluate, "study")
        )
        if self.study.schemes:  # A copy of the model needs no scheme file.
            written = dict(spec.study) | {"schemes": self.study.schemes}
            self._spec = spec.model_copy(update={"study": written})

    def _with_intervals(self, period: float | None) -> float | None:
        """The time after which the forcing and the sampled events all repeat, if there is one."""
        times = [time for time in (period, *(event.interval for event in self.events)) if time]
        if not times or (self.depends_on_time and not period):
            return None
        unit = common_divisor(times, 1000)
        return unit and unit * math.lcm(*(round(time / unit) for time in times))

    def _read_period(self) -> float | None:
        if self._spec.period is None:
            return None
        period = self._numbers.number(self._spec.period, "period")
        if period <= 0:
            raise InvalidSetting(("period",), f"it must be greater than 0, not {period:g}.")
        if self._formulas.scope.names["t"].expr != TIME:
            reason = "the model has a t of its own, so no formula can use the time. Rename it."
            raise InvalidSetting(("period",), reason)
        if not self.depends_on_time:
            return None
        check_period(self, period)
        return period

    @classmethod
    def from_functions(
        cls, f: Callable[..., Any], g: Callable[..., Any], dimension: int, **keys: Any
    ) -> "Model":
        """Trace NumPy-style functions into formulas, and check those at random points.

        Args:
            f, g: ``f(y, t)`` and ``g(y, t)``, as for sdeint. g may also give a vector, for diagonal
                noise. They must not branch on the state: use ``np.where`` in place of ``if``.
            dimension: The length of y, up to 64.
            keys: Any other keys of a model. ``variables`` are y0, y1, … by default.

        Returns:
            A ``Model``, which needs the functions no more.

        Raises:
            ErgosdeError: If a function cannot be traced, or the formulas do not give its values.

        Example:
            >>> model = es.Model.from_functions(lambda y, t: -y**3, lambda y, t: 1, dimension=1)
            >>> model.drift_at([2]).tolist()
            [-8.0]
        """
        from ergosde.model.traced import from_functions

        model: Model = from_functions(cls, f, g, dimension, **keys)
        return model

    def checked_study(self, study: StudySpec) -> StudySpec:
        """The study, with its starts and its sweep checked against this model."""
        check_study(self, study)
        if study.starts and (not self.is_large or len({*map(len, study.starts)}) > 1):
            starts = [self.state_from(start).tolist() for start in study.starts]
            return study.model_copy(update={"starts": starts})
        return study

    def require(self, handled: Set[Feature], method: str, advice: str = "") -> None:
        """Raise an ``ErgosdeError`` if the model has a feature that a method does not handle.

        Args:
            handled: The features that the method handles.
            method: Its name in the message, such as "the relaxation rate".
            advice: A sentence for the end of the message.
        """
        if terms := self._in_words(self.features - handled):
            raise ErgosdeError(
                f"{method[:1].upper()}{method[1:]} does not apply to {self.name}, which has "
                f"{' and '.join(terms)}. {advice}".rstrip()
            )

    def _in_words(self, features: Set[Feature]) -> list[str]:
        return [
            f"the delayed term {self.display(self.delays[0].symbol)}"
            if feature is Feature.DELAYS
            else feature.value
            for feature in sorted(features, key=lambda feature: feature.name)
        ]

    @property
    def has_boundaries(self) -> bool:
        """Whether any end of the domain reflects, absorbs or is joined to the other."""
        return bool(self.features & BOUNDARIES)

    @property
    def has_roots(self) -> bool:
        """Whether a formula has a square root, or the like, whose argument may turn negative."""
        return bool(roots_in(self))

    def needs_projection(self, starts: list[list[float]] | None = None) -> bool:
        """Whether a θ-method would drift off a level set that paths from these starts keep to."""
        from ergosde.model.survey import conserved_from  # The survey imports this module.

        return any(i.level is not None or not i.is_linear for i in conserved_from(self, starts))

    @cached_property
    def periods(self) -> Array:
        """The length of each variable's circle, or 0."""
        return np.array([b.high - b.low if b.below == "periodic" else 0.0 for b in self.intervals])

    @property
    def extra_terms(self) -> list[str]:
        """In words, what the coefficients depend on beside the present state."""
        return self._in_words(self.features - PLAIN)

    @property
    def is_plain(self) -> bool:
        """Whether the coefficients depend on the present state alone."""
        return self.features <= PLAIN

    def require_plain(self, what: str) -> None:
        """``require``, for a method that handles every plain model and no other."""
        self.require(PLAIN, what, "It needs coefficients of the state alone.")

    def source(self) -> dict[str, Any]:
        """The keys as written, without the study: a number that uses a parameter is a formula."""
        return variants.as_json(self._spec)

    def to_dict(self) -> dict[str, Any]:
        """Give the SDE as strict JSON data, without the study. ``Model(**data)`` rebuilds it.

        >>> es.Model("x", "-a*x", 1, parameters={"a": "1/2"}).to_dict()["parameters"]
        {'a': 0.5}
        """
        return variants.in_numbers(self, self._numbers)

    def dynamics(self) -> dict[str, Any]:
        """``to_dict`` without the observables: all that the paths depend on."""
        return {key: value for key, value in self.to_dict().items() if key != "observables"}

    def with_parameters(self, /, **values: Any) -> "Model":
        """Give a copy with other ``values`` of its parameters, and no sweep or threshold.

        Derived parameters are computed anew. An unknown name raises an ``ErgosdeError``.

        >>> es.Model("x", "-b*x", 1, {"a": 1, "b": "2*a"}).with_parameters(a=3).parameters["b"]
        6.0
        """
        study = variants.study_without(self._spec.study, "sweep", "threshold")
        return Model(**variants.with_parameters(self.source(), values), study=study, name=self.name)

    def in_regime(self, regime: int) -> "Model":
        """The model that holds while the chain stays in a regime. It has no study."""
        return Model(**variants.in_regime(self.to_dict(), regime), name=self.name)

    def frozen(self, t: float = 0.0, regime: int = 0) -> "Model":
        """A plain model for searches: this one at a time and in a regime, with delays of 0.

        Its noise is normal, and its events are ``averaged``.
        """
        self.require(SIMULATED, "the search for equilibria and poles")
        return self if self.features.isdisjoint(BEYOND_STATE | JUMPS) else _frozen(self, t, regime)

    def averaged(self, thresholds: bool = False) -> "Model":
        """For searches: a model with no events, whose coefficients have their mean and variance."""
        return _averaged(self, thresholds) if self.events else self

    def with_coefficients(self, mu: sp.Matrix, g: sp.Matrix, *without: str) -> "Model":
        """For searches: a copy without some keys, and with μ and g that its keys do not show."""
        other, keys = Model.__new__(Model), self.source().items()
        spec = ModelSpec.checked({k: v for k, v in keys if k not in without})
        other._build(spec, self.name, self.is_large)  # The keys left out may have decided that.
        other.mu, other.g, other.delays = sp.ImmutableMatrix(mu), sp.ImmutableMatrix(g), self.delays
        other.noises = other.noises if self.is_large else g.cols
        other.depends_on_time = self.depends_on_time
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.source() | {"name": self.name, "study": deepcopy(self._spec.study)},)

    def display(self, expr: sp.Expr) -> str:
        """An expression as text, in the user's names."""
        return display.text_of(self, expr)

    def numeric(self, matrix: Any) -> Field:
        """A function from points (..., d) to values (..., rows, columns); NaN where undefined."""
        return Field(self, matrix)

    @cached_property
    def drift_jacobian(self) -> sp.ImmutableMatrix:
        self.require(set(Feature) - {Feature.LARGE}, "a d × d matrix")
        return jacobian(self.mu, self.symbols)

    def noise_interaction(self, j: int, k: int) -> sp.Matrix:
        """Dgₖ gⱼ, the derivative of noise column k along noise column j."""
        return noise_interaction(self.g, self.symbols, j, k)

    @property
    def has_multiplicative_noise(self) -> bool:
        """Whether the noise changes along itself, which limits Euler's strong order to ½."""
        g = self.bind(self.g)
        if (is_additive := g.free_symbols.isdisjoint(self.symbols)) or self.is_large:
            return not is_additive
        pairs = np.ndindex(self.noises, self.noises)
        return any(any(e != 0 for e in noise_interaction(g, self.symbols, *jk)) for jk in pairs)

    @cached_property
    def probe_points(self) -> Array:
        """Fixed points (n, d) in the domain's box, on scales from 10⁻⁶ to 10⁹, for searches."""
        rng = np.random.default_rng(0)
        size = (64 if self.is_large else 4096, 1)
        scale = 10 ** np.where(
            rng.random(size) < 0.5, rng.normal(size=size), rng.uniform(-6, 9, size)
        )
        points = rng.normal(size=(len(scale), self.dimension)) * scale
        points[0] = 0
        return self.into_domain(points)

    @property
    def probe_terms(self) -> dict[str, np.ndarray]:
        """``probe_points``, each with a time, a past and a regime: the arguments of a ``Field``."""
        x, rng = self.probe_points, np.random.default_rng(0)
        return {
            "x": x,
            "t": rng.uniform(0, self.period or 1, len(x)),
            "delayed": x[::-1, [delay.variable for delay in self.delays]],
            "regime": np.arange(len(x)) % len(self.parameter_table),
        }

    def into_domain(self, points: Array) -> Array:
        """Map points (n, d) of the whole space into the domain's box."""
        low, high = self._box[:2]
        with np.errstate(invalid="ignore"):
            between = low + (high - low) * (0.5 + np.arctan(points) / np.pi)
        ways = between, low + abs(points), high - abs(points)
        return np.select(np.isfinite([high - low, low, high])[:, None], ways, points)

    @cached_property
    def _box(self) -> Array:
        """(4, d): the lower and the upper bounds, and whether each belongs to the domain."""
        closed = "reflect", "periodic"
        rows = [(b.low, b.high, b.below in closed, b.above in closed) for b in self.row_intervals]
        return self.on_sites(np.array(rows, dtype=float).T)

    @cached_property
    def _drift(self) -> Field:
        return Field(self, self.mu, by_site=True)

    @cached_property
    def _noise(self) -> Field:
        return Field(self, self.g.diagonal().T, True) if self.is_large else self.diffusion_at

    def noise_at(self, x: ArrayLike, **terms: Any) -> Array:
        """The size of each variable's noise: the lengths (..., d) of the rows of g."""
        return np.asarray(np.hypot.reduce(abs(self._noise(x, **terms)), axis=-1))

    @cached_property
    def diffusion_at(self) -> Field:
        """Give g, of shape (..., d, m), for the arguments that ``drift_at`` takes.

        >>> es.Model("x", "-x", "x^2").diffusion_at([3]).tolist()
        [[9.0]]
        """
        self.require(set(Feature) - {Feature.LARGE}, "a d × d matrix", "Use noise_at.")
        return self.numeric(self.g)

    @cached_property
    def drift_jacobian_at(self) -> Field:
        """Dμ at points (..., d), with shape (..., d, d)."""
        return self.numeric(self.drift_jacobian)

    @cached_property
    def _diffusion_jacobian(self) -> Field:
        return self.numeric(jacobian(list(self.g), self.symbols))

    def drift_at(self, x: ArrayLike, **terms: Any) -> Array:
        """Give the Itô drift at points ``x`` (..., d), in that shape. It is NaN where undefined.

        ``terms`` are the time ``t``, the ``delayed`` values (..., delays) and the ``regime``. A
        wrong shape, or the lack of a term that the drift uses, raises an ``ErgosdeError``.

        >>> es.Model("x", "t - x^3", 1).drift_at([[0], [2]], t=1).tolist()
        [[1.0], [-7.0]]
        """
        return self._drift(x, **terms)[..., 0]

    def diffusion_jacobian_at(self, x: ArrayLike, **terms: Any) -> Array:
        """∂g_ik/∂x_j at points (..., d), with shape (..., d, m, d)."""
        flat = self._diffusion_jacobian(x, **terms)
        return flat.reshape(*flat.shape[:-2], self.dimension, self.noises, self.dimension)

    @cached_property
    def _rates(self) -> list[Field]:
        tests = [rate for event in self.events if event.trigger == "rate" for rate in event.tests]
        return [self.numeric(tests)] if tests and not self.is_large else []

    def contains(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Whether paths can start at points (..., d): in the domain, with finite coefficients.

        An end that reflects, or that is joined to the other, belongs to the domain.
        """
        points = np.asarray(x, dtype=float)
        past = points[..., [delay.variable for delay in self.delays]] if self.delays else None
        finite = np.ones(points.shape, dtype=bool)
        for regime in range(len(self.parameter_table)):
            for field in (self._drift, self._noise):
                finite &= np.isfinite(field(points, 0.0, past, regime)).all(-1)
        for rates in self._rates:
            finite &= (rates(points, 0.0, past, 0) >= 0).all(-2)
        low, high, *closed = self._box
        on_end = ((closed[0] > 0) & (points == low)) | ((closed[1] > 0) & (points == high))
        return np.all(finite & (((low < points) & (points < high)) | on_end), axis=-1)

    def __repr__(self) -> str:
        shown = self.to_dict()
        for block in (each for each in self.arrays.parameters.values() if each.size > 64):
            shown["parameters"][block.name] = f"<array {block.shape}>"
        keys = ", ".join(f"{key}={value!r}" for key, value in shown.items() if value)
        return f"Model({keys}, name={self.name!r})"

    def equations(self) -> list[str]:
        """The SDE in Itô form, and all that goes with it, as lines of text."""
        return display.equations(self)

    def latex(self) -> list[str]:
        """The lines of ``equations`` in LaTeX, without dollar signs."""
        return display.latex(self)

    def _repr_latex_(self) -> str:
        return r"$$\begin{aligned} & " + r" \\ & ".join(self.latex()) + r" \end{aligned}$$"

    def __str__(self) -> str:
        form = "converted from Stratonovich to Itô" if self.calculus == "stratonovich" else "Itô"
        title = f"{self.name}: {self.dimension} variable(s), {self.noises} noise(s), {form}"
        return "\n  ".join([title, *self.equations()])


@lru_cache(maxsize=64)
def _frozen(model: Model, t: float, regime: int) -> Model:
    keys = variants.in_regime(model.dynamics(), regime)
    return Model(**variants.at_time(keys, t), name=model.name).averaged()


@lru_cache(maxsize=64)
def _averaged(model: Model, thresholds: bool) -> Model:
    return model.with_coefficients(*averaged_coefficients(model, thresholds), "events")


def _rebuild(keys: dict[str, Any]) -> Model:
    return Model(**keys)
