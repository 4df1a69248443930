"""The wells and the answers of ``study.times``, in words."""

import math
from collections.abc import Iterator

from ergosde.answers.base import Refusal
from ergosde.answers.first import Verdict
from ergosde.answers.summary import Summary
from ergosde.errors import listed
from ergosde.estimate import to_digits, with_error
from ergosde.model.times_spec import CURVES

_SOURCES = {"law": "the generator", "simulation": "simulation"}


def on_the_wells(found: Verdict) -> Iterator[str]:
    for well in found.wells if found.wells[1:] else ():
        place = ", ".join(f"{x:z.3g}" for x in well.centre)
        if well.weight is None:
            yield f"There is a well near ({place}), whose weight is unknown."
        else:
            weight = with_error(well.weight, well.weight_error)
            stay = with_error(well.stay, well.stay_error)
            yield f"The well near ({place}) has the weight {weight}, and a mean stay of {stay}."


def on_the_times(summary: Summary) -> Iterator[str]:
    for name, found in summary.times.items():
        if isinstance(found.value, Refusal):
            yield f"{name}: {found.subject} is not given. {found.value.reason}"
            continue
        source = listed(_SOURCES[each] for each in (found.method or "").split(" and "))
        values, errors = (e if isinstance(e, list) else [e] for e in (found.value, found.error))
        if found.kind in CURVES:
            text = f"is in the figure 'correlations', at {len(values)} points"
        else:
            pairs = zip(values, errors, strict=True)
            numbers = (to_digits(v, math.inf if e is None else e) for v, e in pairs)
            text = f"{'are' if values[1:] else 'is'} {listed(numbers)}"
        yield f"{name}: {found.subject} {text}, from {source}. {found.warning or ''}".rstrip()
