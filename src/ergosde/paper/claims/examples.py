"""The statements about the figures, the control example, and implicit methods."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import xarray as xr

from ergosde.answers.claims import Claim
from ergosde.distances.ks import ks_test
from ergosde.laws.base import Law
from ergosde.model.sde import Model
from ergosde.paper.claims.table import Study, claim
from ergosde.paper.procedures import sample_at
from ergosde.simulation.store import Ensemble
from ergosde.study.accuracy.tolerance import error_range

LEVEL = 0.001


def _listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.2g}" if value > 1e-16 else "< 1e-16" for value in values)


def figure1_claims(
    run: Ensemble, settled: Sequence[Ensemble], times: Sequence[float]
) -> Iterator[Claim]:
    """The last two of the times are those at which the densities are said to agree."""
    ends = [sample_at(each, each.times[-1]) for each in settled]
    p = [ks_test(sample_at(run, t), np.vstack(ends)).pvalue for t in times]
    yield claim(
        "figure1-left",
        f"Figure 1, left: the density changes at t = {_listed(times[:-2])}, and has settled at "
        f"t = {_listed(times[-2:])}.",
        f"against independent settled paths, p < {LEVEL} at the early times only",
        f"p = {_listed(p)}",
        max(p[:-2]) < LEVEL < min(p[-2:]),
        pvalues=p,
    )
    p = [ks_test(a, b).pvalue for a, b in combinations(ends, 2)]
    yield claim(
        "figure1-right",
        "Figure 1, right: the three starts reach the same density.",
        f"on independent noise, p > {LEVEL} for each pair",
        f"p = {_listed(p)}",
        min(p) > LEVEL,
        pvalues=p,
    )


def ks_claims(figure: int, tests: xr.Dataset) -> Iterator[Claim]:
    late = tests.isel(time=slice(tests.sizes["time"] * 3 // 4, None))
    first, last = float(tests["statistic"][0].min()), float(late["statistic"].median("time").max())
    p = float(late["pvalue"].median())
    yield claim(
        f"figure{figure}",
        f"Figure {figure}: K-S statistics between consecutive times die away.",
        "the median over the last quarter is below the 5% critical value",
        f"from {first:.2g} to {last:.2g}, with a median p of {p:.2g}",
        last < 1.358 * (2 / tests.attrs["paths"]) ** 0.5,
        statistic=last,
        pvalue=p,
    )
    published, valid = (float(tests[f"{name}_burn_in"]) for name in ("published", "valid"))
    measured, holds = "the published test never passes", None
    if np.isfinite(published):
        then = tests.sel(time=published)
        worst = then.isel(variable=int(np.argmax(abs(then["mean"] - then["settled_mean"]).values)))
        holds = then["valid_pvalue"] > 0.01
        measured = (
            f"it first passes at t = {published:g}, when the mean of {worst['variable'].item()} is "
            f"{float(worst['mean']):.3g} against {float(worst['settled_mean']):.3g} in the long "
            f"run; a valid test first passes at t = {valid:g}"
        )
    yield claim(
        f"figure{figure}-test",
        f"Figure {figure}: that test shows when the invariant law is reached.",
        "when it first passes at 5%, a test against independent settled paths passes at 1%",
        measured,
        holds,
        published_burn_in=published,
        valid_burn_in=valid,
    )


def figure4_claim(run: Ensemble, time: float, exact: Law | None) -> Claim:
    sample = sample_at(run, time)
    p = ks_test(sample, exact.sample(4000), permutations=1999).pvalue if exact else None
    return claim(
        "figure4",
        f"Figure 4: the density at t = {time:g} shows the Fokker–Planck solution.",
        f"at this sample size, a 2-D K-S test against π has p > {LEVEL}",
        "π was not computed" if p is None else f"p = {p:.2g} for {len(sample):,} paths",
        None if p is None else p > LEVEL,
        pvalue=p,
    )


def control_claims(uncontrolled: Study, controller: Study, printed: Study) -> Iterator[Claim]:
    for key, study, statement, settles in [
        ("uncontrolled", uncontrolled, "without control, the system is unstable in law.", False),
        ("controller", controller, "the printed controller stabilises it.", True),
        ("controlled", printed, "the printed controlled system is stable in law.", True),
    ]:
        moment = study.settling["moment"].sel(power=2)
        yield claim(
            f"example5.2-{key}",
            f"Example 5.2: {statement}",
            "every start settles into one law"
            if settles
            else "it does not settle, and E|X|² grows",
            f"{study.summary['verdict']}; E|X|² goes from {float(moment[0]):.3g} to "
            f"{float(moment[-1]):.3g} at t = {float(moment['time'][-1]):g}",
            study.summary["stationary"] == settles and (settles or moment[-1] > moment[0]),
            second_moment=moment[-1],
        )
    a, b = (Model(**study.summary["settings"]["model"]) for study in (controller, printed))
    gaps = [(x - y).expand() for x, y in zip(a.bind(a.mu), b.bind(b.mu), strict=True)]
    yield claim(
        "example5.2-system",
        "Example 5.2: the printed controller gives the printed system.",
        "the two drifts are the same formula",
        f"they differ by ({', '.join(map(a.display, gaps))})",
        all(gap == 0 for gap in gaps),
    )


def implicit_claims(study: Study, costs: xr.Dataset) -> Iterator[Claim]:
    rates, schemes = study.rates, study.summary["settings"]["schemes"]
    lost = {name: float(rates["lost"].sel(scheme=name)[0]) for name in schemes}
    yield claim(
        "implicit-stability",
        "Introduction: an implicit method allows large steps.",
        f"at h = {float(rates['h'][0]):g} from the far start, BEM loses no path and Euler over 1%",
        "paths lost: " + ", ".join(f"{name} {100 * share:.3g}%" for name, share in lost.items()),
        lost["bem"] == 0 and lost["euler"] > 0.01 if "euler" in lost else None,
        lost=lost,
    )
    yield _cost_claim(study, costs)


def _cost_claim(study: Study, costs: xr.Dataset) -> Claim:
    """Every scheme is judged on samples, which show what becomes of the far start."""
    tolerance, schemes = study.summary.get("tolerance", np.nan), costs["scheme"].values.tolist()
    least, most = (
        costs["cost"].where(bound <= tolerance).min("h").fillna(np.inf)
        for bound in error_range(study.rates)
    )
    spans = {name: [float(cost.sel(scheme=name)) for cost in (least, most)] for name in schemes}
    explicit = [span for name, span in spans.items() if not costs["implicit"].sel(scheme=name)]
    low, high = np.min(explicit, axis=0) if explicit else (np.nan, np.nan)
    holds = True if spans["bem"][1] < low else False if high < spans["bem"][0] else None

    def text(span: list[float]) -> str:
        ends = [f"{1e9 * cost:.3g} ns" if cost < np.inf else "never" for cost in span]
        return " to ".join(dict.fromkeys(ends))

    return claim(
        "implicit-cost",
        "Introduction: over long times an implicit method has a low total cost.",
        f"to reach W₁ ≤ {tolerance:.2g} from the far start with 99.9% of its paths, BEM costs less "
        "than every explicit scheme",
        "for one path and unit time: " + ", ".join(f"{k} {text(v)}" for k, v in spans.items()),
        holds,
        seconds=spans,
    )
