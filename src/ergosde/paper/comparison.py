"""Every bundled scheme that suits Example 5.1, judged by its invariant law and by its cost."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ergosde.errors import ErgosdeError
from ergosde.estimate import to_digits
from ergosde.estimates.fits import local_slopes
from ergosde.model.sde import Model
from ergosde.schemes import SCHEMES
from ergosde.schemes.choice import Method
from ergosde.simulation.suitability import require_suitable
from ergosde.study.accuracy.distances import between_laws
from ergosde.study.law_records import LawRecord, chain_law


def unsuitable(model: Model) -> dict[str, str]:
    """The bundled schemes that are left out, each with its reason."""
    reasons = {}
    for name, scheme in SCHEMES.items():
        try:
            require_suitable(scheme, model)
        except ErgosdeError as error:
            reasons[name] = str(error).removesuffix(" Use another scheme.")
        if scheme.confines and not (model.has_roots or model.needs_projection(None)):
            reasons[name] = "It is BEM here, since the model has no square root and no invariant."
    return reasons


def distances(model: Model, exact: LawRecord, scheme: str, steps: list[float]) -> xr.Dataset:
    """Compute W₁ from one scheme's invariant law to π at each h, and the paths that it loses."""
    method, rows = Method(scheme), []
    for h in steps:
        chain = LawRecord(chain_law(model, exact, None, *method, h))
        found = between_laws(chain, exact, [1.0])
        names = "distance", "distance_error", "law_leak"
        row = {name: found[name].item() if name in found else np.nan for name in names}
        reason = found.attrs.get("refusal") or found.attrs.get("distance_refusal", "")
        rows.append(xr.Dataset(row | {"refusal": reason}, {"h": h}))
    data = xr.concat(rows, "h").assign_coords(scheme=scheme, label=str(method))
    slopes = local_slopes(*(data[name].values for name in ("h", "distance", "distance_error")))
    data["slope"], data["slope_error"] = (each[-2] for each in slopes)
    return data.assign_attrs(model=exact.data.attrs["model"])


def as_markdown(model: Model, laws: Sequence[xr.Dataset], costs: xr.Dataset) -> str:
    """Write each scheme's distances, slope, loss of paths and cost as a table in Markdown."""
    steps = laws[0]["h"].values
    header = ["Scheme", *(f"W₁ at h = 1/{1 / h:g}" for h in steps), "Slope", "Loss", "ns a step"]
    rows, refusals = [header, ["---"] * len(header)], []
    for each in laws:
        name, label = each["scheme"].item(), each["label"].item()
        values, errors = (
            np.append(each[f"distance{k}"], each[f"slope{k}"]) for k in ("", "_error")
        )
        pairs = zip(values, errors, strict=True)
        cells = ["–" if np.isnan(value) else to_digits(value, error, 3) for value, error in pairs]
        loss = f"{each['law_leak'].fillna(0).max().item():.1g}"
        cost = 1e9 * costs["cost"].sel(scheme=name, h=steps[-1]).item() * steps[-1]
        rows.append([label, *cells, loss, f"{cost:.1f}"])
        refusals += [f"- `{name}`: {reason}" for reason in each["refusal"].values if reason][-1:]
    lines = [
        "# Beyond the paper: every scheme on Example 5.1",
        "",
        "W₁ from each scheme's invariant law to π, both computed without sampling. A ± is a",
        "numerical error. The slope is between the two finest steps. The loss is the largest share",
        "of the paths that blow up in unit time, and the law is that of the rest. The cost is the",
        "processor time for one path's step at the finest h, on this machine.",
        "",
        *(f"| {' | '.join(row)} |" for row in rows),
        "",
        *refusals,
        *(f"- `{name}` is left out. {reason}" for name, reason in unsuitable(model).items()),
    ]
    return "\n".join(lines) + "\n"
