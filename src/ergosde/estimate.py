"""A number with its error, and how the two are written."""

import math
from dataclasses import dataclass

Z95 = 1.96
"""A 95% half-width, in standard errors."""
CENTRAL = 0.1587, 0.8413
"""A spread is half the range between these quantiles: a normal law's standard deviation."""


@dataclass(frozen=True)
class Estimate:
    """A ``value`` with its absolute ``error``. The function that gives it says what that covers."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return with_error(self.value, self.error)


@dataclass(frozen=True)
class Rate(Estimate):
    """A spectral gap. The error is from refining and widening the grid."""

    continuous: bool = False
    """Whether it is the foot of a continuous spectrum, and no eigenvalue. 0 means no gap."""

    def __str__(self) -> str:
        if not self.value:
            return (
                "no gap: the spectrum is continuous down to 0, so the approach is not exponential"
            )
        where = ", at the foot of a continuous spectrum" * self.continuous
        return to_digits(self.value, self.error) + where


def with_error(value: float | None, error: float | None) -> str:
    """A value to the second digit of its error."""
    if value is None or not math.isfinite(value):
        return "not finite"
    if not error:
        return f"{value:.6g}"
    if not math.isfinite(error):
        return f"{value:.3g} ± ∞"
    size = math.floor(math.log10(max(abs(value), error)))
    power = size if abs(size) > 4 else 0
    places = min(15, max(0, 1 + power - math.floor(math.log10(error))))
    text = f"{value / 10.0**power:z.{places}f} ± {error / 10.0**power:.{places}f}"
    return f"({text})e{power}" if power else text


def to_digits(value: float | None, error: float | None, digits: int = 6) -> str:
    """A value to so many digits, with its error unless all of those digits are right."""
    if value is None or not math.isfinite(value) or not error or not math.isfinite(error):
        return with_error(value, error)
    if abs(value) <= error:
        return f"0 ± {error + abs(value):.1g}"
    last_digit = 10.0 ** (math.floor(math.log10(abs(value))) - digits + 1)
    return f"{value:.{digits}g}" if error < last_digit / 2 else with_error(value, error)
