"""The paper's closing proposal: that BEM samples can train a Fokker–Planck solver."""

import math

import numpy as np
import xarray as xr

from ergosde.answers.claims import Claim
from ergosde.learned.law import LearnedLaw
from ergosde.paper.claims.table import claim

DRAWS = 50_000
CLOSE = 0.01
_LOG_CONSTANT = math.log(math.pi**1.5 * (1 + math.erf(1)) / 2)


def proposal_claim(learned: xr.Dataset) -> Claim:
    """Judged on the bundled model "rings", whose density is known."""
    statement = (
        "Section 5: BEM samples can train a solver for the stationary Fokker–Planck equation in "
        "many dimensions."
    )
    criterion = f"on three turning rings, in six dimensions, the L¹ error is below {CLOSE:g}"
    if "refusal" in learned.attrs:
        return claim("learned-density", statement, criterion, learned.attrs["refusal"], False)
    law = LearnedLaw.from_dataset(learned)
    x = law.sample(DRAWS)
    exact = -np.sum((x[:, ::2] ** 2 + x[:, 1::2] ** 2 - 1) ** 2 + _LOG_CONSTANT, axis=1)
    # ‖p − q‖₁ = 2 E_q (1 − p/q)₊ if both have mass 1, and E_q |1 − p/q| if q covers p.
    gaps = -np.expm1(exact - law.logpdf(x))
    terms = max(abs(gaps), 2 * gaps.clip(min=0), key=np.mean)
    error, error_se = float(terms.mean()), float(terms.std(ddof=1) / DRAWS**0.5)
    measured = f"{error:.4f} ± {error_se:.4f} from the closed form; it estimates {law.error:.4f}"
    return claim("learned-density", statement, criterion, measured, error < CLOSE, error=error)
