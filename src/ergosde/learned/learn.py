"""From a model to its learned law: sample, fit ever richer forms, and keep the best."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, ErgosdeWarning, UnresolvedLawError, quote
from ergosde.estimates.scales import Scales, find_scales
from ergosde.learned.chart import Chart
from ergosde.learned.density import Density, Integrals
from ergosde.learned.equation import FokkerPlanck
from ergosde.learned.error import judge
from ergosde.learned.fit import Points, match_scores, polynomial, solve_equation, widened
from ergosde.learned.law import LearnedLaw
from ergosde.learned.mixture import Mixture
from ergosde.learned.monomials import count
from ergosde.learned.network import Network
from ergosde.learned.paths import Simulator
from ergosde.model.features import COEFFICIENTS
from ergosde.model.sde import Model
from ergosde.simulation import arguments

MOST_VARIABLES = 12
"""A quartic in 12 variables has 1,820 terms, and a step of the fit costs their cube."""
TOLERANCE = 0.05
_AIM = 0.2
"""The fit goes on until its error is this share of the tolerance, or it runs out of forms."""
_SAMPLES, _TRAINING_PATHS = 40_000, 4000
_DEGREES, _UNITS = (2, 4, 6, 8), (32, 64, 128)
_MOST_TERMS = 500
"""The most terms in a polynomial of degree above 4."""
_POINTS, _POINTS_PER_PARAMETER = 5000, 8
_POLYNOMIAL_STEPS, _MOST_STEPS = 12, 50
_ROUND_WORK = 1.2e11
"""Steps × points × parameters² in a round of Gauss–Newton: about five seconds."""
_WORTH_JUDGING = 1e-3
"""A polynomial with a larger misfit has stalled, and goes straight on to hidden units."""


def learn_law(
    model: Model, seed: int = 0, *, tolerance: float = TOLERANCE, starts: ArrayLike | None = None
) -> LearnedLaw:
    """Fit the SDE's invariant density to BEM samples, and then to the Fokker–Planck equation.

    Args:
        model: A ``Model`` of up to 12 variables, with no boundary, delay, regimes or forcing.
        seed: The seed of the samples and of the fit.
        tolerance: The L¹ error above which the law is `poor`, with a warning. The fit stops
            early once its error is a fifth of this.
        starts: Points from which to look for the long run, if the model's own do not find it.

    Returns:
        A ``LearnedLaw``, whose ``error`` is its estimated L¹ distance to the invariant law.

    Raises:
        UnresolvedLawError: If the paths do not settle, or settle on no density.
        ErgosdeError: If an argument is wrong, or the model is of another kind.

    Example:
        >>> es.learn_law(es.Model("x", "2 - x", 1)).poor
        False
    """
    if not isinstance(model, Model):
        raise ErgosdeError(f"Expected a Model, not {quote(model)}. Read a file with load_model.")
    seed = arguments.whole(seed, "seed", 0, 64)
    tolerance = arguments.real(tolerance, "tolerance", 0, 1, open_low=True)
    require_learnable(model)
    law = learn_at(model, find_scales(model, starts, seed), seed, tolerance)
    if law.warning:
        warnings.warn(law.warning, ErgosdeWarning, stacklevel=2)
    return law


def require_learnable(model: Model) -> None:
    """Refuse, by name, what the equation in `FokkerPlanck` leaves out."""
    model.require(COEFFICIENTS, "a learned density", "Use expectation for its means.")
    if model.dimension > MOST_VARIABLES:
        raise ErgosdeError(
            f"A density is learned for at most {MOST_VARIABLES} variables, and {model.name} has "
            f"{model.dimension}. Use expectation for its means."
        )


def learn_at(model: Model, scales: Scales, seed: int, tolerance: float = TOLERANCE) -> LearnedLaw:
    """`learn_law` for a learnable model whose scales are known. It does not warn."""
    if not scales.settled:
        raise UnresolvedLawError(f"No density can be learned for {model.name}. {scales.reason}")
    rng, simulator = np.random.default_rng(seed), Simulator.at(model, scales)
    # Trial fits overflow far out, and paths may touch an end. The error counts both.
    with np.errstate(all="ignore"):
        x = _samples(simulator, scales.sample, rng)
        chart = Chart.around(x, _support(model, x))
        u = chart.forward(x)
        u = u[:, np.isfinite(u).all(axis=0)]
        equation, mixture, laws = FokkerPlanck(model, chart), Mixture.fit(u, rng), []
        for network in _fits(equation, u, mixture, rng):
            density = Density.capped(chart, network, mixture, u)
            integrals = Integrals.of(density, u, _AIM * tolerance / 2, rng)
            verdict = judge(density, integrals, equation, simulator, rng)
            laws.append(
                LearnedLaw.assemble(model.variables, tolerance, density, integrals, verdict)
            )
            if laws[-1].error <= _AIM * tolerance:
                break
    return min(reversed(laws), key=lambda law: law.error)


def _samples(simulator: Simulator, settled: Array, rng: np.random.Generator) -> Array:
    """Training points in random order, after a burn-in that adapts the paths to a finer step."""
    paths = min(_TRAINING_PATHS, simulator.most_paths)
    saves = np.linspace(simulator.steps / 2, 3 * simulator.steps, _SAMPLES // paths)
    starts = settled[rng.integers(len(settled), size=paths)].T
    x = simulator.run(starts, saves.astype(np.int64), int(rng.integers(2**62)))
    x = rng.permutation(x.reshape(len(x), -1), axis=1)
    x = x[:, np.isfinite(x).all(axis=0)]
    if x.shape[1] < _SAMPLES / 2:
        raise UnresolvedLawError(
            f"No density can be learned for {simulator.model.name}: most of its paths fail, or "
            "leave the domain."
        )
    return x


def _support(model: Model, x: Array) -> list[tuple[float, float]]:
    """The domain, cut at 0 for a variable that keeps its sign and has no noise there."""
    bounds = []
    for i, (low, high) in enumerate(model.bounds):
        noise = model.bind(model.g[i, :])
        if not noise.is_zero_matrix and noise.subs(model.symbols[i], 0).is_zero_matrix:
            low = max(low, 0.0) if x[i].min() >= 0 else low
            high = min(high, 0.0) if x[i].max() <= 0 else high
        bounds.append((low, high))
    return bounds


def _fits(
    equation: FokkerPlanck, u: Array, mixture: Mixture, rng: np.random.Generator
) -> Iterator[Network]:
    """The best polynomial, and then networks of growing width."""

    def refined(network: Network, steps: int) -> Network:
        size = len(network.parameters)
        n = max(_POINTS, _POINTS_PER_PARAMETER * size)
        steps = int(np.clip(_ROUND_WORK / n / size**2, _POLYNOMIAL_STEPS / 2, steps))
        return solve_equation(network, Points.draw(n, equation, u, mixture, rng), steps)

    d, unseen = len(u), Points.draw(_POINTS, equation, u, mixture, rng)
    fits, misfits = {}, {}
    for degree in (k for k in _DEGREES if k <= 4 or count(d, k) <= _MOST_TERMS):
        fits[degree] = refined(match_scores(polynomial(d, degree), u), _POLYNOMIAL_STEPS)
        misfits[degree] = unseen.misfit(fits[degree])
        if misfits[degree] < _WORTH_JUDGING**3:
            break
    best = min(misfits, key=lambda degree: misfits[degree])
    if misfits[best] < _WORTH_JUDGING:
        yield fits[best]
    if misfits[best] < _WORTH_JUDGING**3:
        return
    # High powers run wild beyond the samples, so they stay only if they earn their place.
    degree = 4 if misfits[4] < misfits[2] / 3 else 2
    network = match_scores(widened(polynomial(d, degree), _UNITS[0], u, rng), u)
    for units in _UNITS:
        network = refined(refined(widened(network, units, u, rng), _MOST_STEPS), _MOST_STEPS)
        yield network
