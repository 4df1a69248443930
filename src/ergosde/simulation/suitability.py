"""What a scheme needs of a model."""

import math
from itertools import combinations

import numpy as np
import sympy as sp

from ergosde.arrays import Array
from ergosde.errors import ErgosdeError, quote
from ergosde.model.features import Feature
from ergosde.model.indexed import Entry
from ergosde.model.mechanics import langevin_parts
from ergosde.model.sde import Model
from ergosde.schemes import Scheme
from ergosde.simulation.kernel.layout import CAUSES, ENDLESS, NEGATIVE_RATE

MAX_FAULTY = 0.01


def _require_diagonal(scheme: Scheme, model: Model) -> None:
    """In a large model each site has a noise of its own, and a matrix is held as its diagonal."""
    for part in (p for line in scheme.step_lines + scheme.output_lines for p in line.whole.parts):
        shapes = [argument.shape for argument in part.arguments]
        keeps_zeros = {"+": "scalar" not in shapes, "*": True, "/": shapes[1:] != ["matrix"]}
        keeps_zeros |= {"-": keeps_zeros["+"], "norm": True}
        if "matrix" in shapes and not keeps_zeros.get(part.kind):
            model.require(
                set(Feature) - {Feature.LARGE}, f"{scheme.label}, which fills a d × d matrix,"
            )
    if scheme.uses & {"velocity", "force", "friction"} or scheme.conserves:
        model.require(set(Feature) - {Feature.LARGE}, scheme.label, "Use another scheme.")
    for (x, block), g in zip(model.arrays.variables.items(), model.g.diagonal(), strict=True):
        rest = g.xreplace({Entry(x, *block.indices) if block.indices else x: sp.Dummy()})
        if scheme.uses & {"milstein", "levy", "Lg"} and rest.has(*model.symbols):
            raise ErgosdeError(
                f"{scheme.label} needs each site's noise to depend on that site alone, and that of "
                f"{block.name} does not. Use another scheme."
            )


def require_suitable(scheme: Scheme, model: Model) -> None:
    """Refuse a model on which the scheme's lines have no meaning."""
    if model.is_large:
        _require_diagonal(scheme, model)
    texts, lines = scheme.step + scheme.output, scheme.step_lines + scheme.output_lines
    for text, line in zip(texts, lines, strict=True):
        if model.noises != model.dimension and any(p.mixes_lengths for p in line.whole.parts):
            raise ErgosdeError(
                f"The line {quote(text)} of {scheme.label} needs a noise for each variable, but "
                f"{model.name} has {model.noises} for {model.dimension}. Multiply dW by g(x)."
            )
    if scheme.uses & {"milstein", "levy", "Lg"}:
        model.require(set(Feature) - {Feature.STABLE_NOISE}, scheme.label, "Use bem or theta.")
    is_splitting = scheme.uses & {"velocity", "force", "friction"}
    if is_splitting and not langevin_parts(model.mu, model.g, model.symbols):
        raise ErgosdeError(
            f"{scheme.label} needs Langevin's equation, dq = v dt and dv = (F(q) − γ(q) v) dt + "
            f"σ(q) dW, and {model.name} is not of that form. Use another scheme."
        )
    if scheme.strong_order == 1 and (pair := noises_that_do_not_commute(model)):
        raise ErgosdeError(
            f"Milstein needs commutative noise, but noises {pair[0] + 1} and {pair[1] + 1} of "
            f"{model.name} do not commute, so its step would need Lévy areas. Use bem or another "
            "scheme."
        )


def require_sound_events(model: Model, causes: np.ndarray | None) -> None:
    """Refuse a model if more than a few of these paths have failed by a fault of its events."""
    for cause in NEGATIVE_RATE, ENDLESS:
        if causes is not None and (share := np.mean(causes == cause)) > MAX_FAULTY:
            hint = " A rate may grow without bound." * (cause == ENDLESS)
            raise ErgosdeError(
                f"On {share:.0%} of the paths of {model.name}, {CAUSES[cause]}.{hint}"
            )


def noises_that_do_not_commute(model: Model, in_symbols: bool = False) -> tuple[int, int] | None:
    """The first such pair. With in_symbols, any whose formulas differ counts."""
    if model.is_large or model.g.free_symbols.isdisjoint(model.symbols):
        return None
    for j, k in combinations(range(model.noises), 2):
        forward, backward = model.noise_interaction(j, k), model.noise_interaction(k, j)
        if forward == backward:
            continue
        if in_symbols:
            return j, k
        a, b = (model.numeric(side)(**model.probe_terms) for side in (forward, backward))
        with np.errstate(invalid="ignore", over="ignore"):
            if np.any(abs(a - b) > 1e-9 * (abs(a) + abs(b))):
                return j, k
    return None


@np.errstate(all="ignore")
def radius_for(scheme: Scheme, model: Model, h: float) -> float:
    """The radius of the ball onto which "truncated" or "projected" moves a state.

    Both follow from φ(R), the largest value of |μ| / (1 + |x|) and ‖g‖² / (1 + |x|)² among samples
    on the sphere of radius R.
    """
    model, d = model.frozen(), model.dimension
    random, axes = np.random.default_rng(0).normal(size=(64, d)), np.eye(min(d, 64), d)
    directions: Array = np.vstack([axes, -axes, random, abs(random)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def growth(length: float) -> float:
        x = length * directions
        drift = np.linalg.norm(model.drift_at(x), axis=-1) / (1 + length)
        noise = np.sum(model.noise_at(x) ** 2, axis=-1) / (1 + length) ** 2
        return float(np.fmax.reduce(np.fmax(drift, noise), initial=0))

    if scheme.name == "projected":  # h^(−1 / 2p), where φ grows like Rᵖ.
        power = round(float(np.log10(np.divide(growth(1e7), growth(1e6)))), 3)
        if math.isfinite(power):
            return float(np.float64(h) ** (-1 / (2 * power))) if power > 0 else math.inf
    limit, low = max(growth(1), 1) / np.sqrt(h), 1.0
    while growth(2 * low) <= limit:
        low *= 2
        if low > 1e30:
            return math.inf
    for step in 0.5 ** np.arange(1, 21) * low:
        low += step * (growth(low + step) <= limit)
    return float(low)
