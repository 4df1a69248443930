"""What the search for a model's scales finds."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ergosde.arrays import Array
from ergosde.schemes.choice import Method

REASONS = {
    "settled": "",
    "point": "Its paths collapse onto a point.",
    "escapes": "Most of its paths blow up, die out or leave the domain, at every step size tried.",
    "spreads": "Its paths spread without bound.",
    "diverges": "Its paths stay near the middle if they start there, but grow from further out.",
    "slow": "Its paths were still changing, or still remembered their starts, at the end of the "
    "search.",
    "conserved": "It conserves a quantity, and has a law for each value of that.",
}
_STORED = "cloud"
"""The key of ``Scales.sample`` in stored files."""


@dataclass(frozen=True)
class Scales:
    status: str
    """A key of ``REASONS``. "slow" is no evidence either way."""
    method: Method
    h: float
    """The coarsest step at which halving it changes the law by only a few per cent."""
    forgetting_time: float
    """The time after which the starts cannot be told apart; or else how long the search ran."""
    starts: list[list[float]]
    sample: Array
    """(n, d): the last states seen."""
    settling: list[int] | None = None
    """If the whole state does not settle: the ``view.columns`` that do, to which the step and the
    forgetting time then belong."""
    rotates: bool = False
    """Whether the paths were spread along the model's rotations, rather than left to diffuse."""
    horizon: float | None = None
    """About the least time that the other columns, or that diffusion, would need."""

    @property
    def settled(self) -> bool:
        return self.status == "settled"

    def wandering(self, dimension: int) -> list[int]:
        """The variables that do not settle, where others do."""
        return [i for i in range(dimension) if self.settling is not None and i not in self.settling]

    @property
    def reason(self) -> str:
        return REASONS[self.status]

    @property
    def mixing_time(self) -> float:
        """A start lies a few spreads out, and takes about three of these to be forgotten."""
        return self.forgetting_time / 3

    def to_dict(self) -> dict[str, Any]:
        data = {field.name: getattr(self, field.name) for field in fields(self)}
        data[_STORED] = data.pop("sample").tolist()
        given = {key: value for key, value in data.items() if value not in (None, False)}
        return given | {"method": list(self.method)}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        keys: dict[str, Any] = data | {"method": Method(*data["method"])}
        return cls(sample=np.array(keys.pop(_STORED)), **keys)
