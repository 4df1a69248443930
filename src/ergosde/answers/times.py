"""How long things take: a study's wells, and the questions of ``study.times``."""

from typing import Any

from ergosde.answers.base import Answer, Number, Refusal, Vector


class Well(Answer):
    """A set that paths seldom leave. Errors are 95% half-widths."""

    centre: list[float]
    weight: Number = None
    weight_error: Number = None
    stay: Number = None
    """The mean time until a path reaches another well, or escapes."""
    stay_error: Number = None


class Wells(Answer):
    """The content of wells.json. It is empty if the ensembles can be trusted to see everything."""

    wells: list[Well] = []
    escapes: bool = False
    lifetime: Number = None
    lifetime_error: Number = None
    refusal: str | None = None
    """Why the wells have no weights, or the escape no lifetime, or why neither was looked for."""
    averages: dict[str, Any] = {}
    """For several wells: ``means`` over all of them, with the ``centre`` and the ``spread``."""

    @property
    def are_weighed(self) -> bool:
        return len(self.wells) > 1 and not self.refusal

    @property
    def mixing_time(self) -> float:
        """About how long the weights take to settle: the longest stay but one."""
        stays = sorted(well.stay or float("inf") for well in self.wells)
        return stays[-2] if stays[1:] else 0.0


class Timing(Answer):
    """The answer to one entry of ``study.times``."""

    name: str
    kind: str
    subject: str
    """The question, in words."""
    formula: str | None = None
    points: list[float] = []
    """The lags, or the frequencies."""
    value: Number | Vector | Refusal
    """A list for a curve, and for Lyapunov exponents."""
    error: Number | Vector = None
    method: str | None = None
    warning: str | None = None
