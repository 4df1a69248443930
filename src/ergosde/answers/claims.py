"""Statements that are checked against results."""

from collections import Counter
from typing import Any, Literal

from ergosde.answers.base import Answer


class Claim(Answer):
    id: str
    statement: str
    measured: str
    criterion: str
    verdict: Literal["supported", "not supported", "inconclusive"]
    values: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        """A claim reads as its row of the stored table does."""
        return getattr(self, key)


class Claims(Answer):
    """A table of claims, and the words that introduce it."""

    title: str
    text: str
    claims: list[Claim]

    @property
    def tally(self) -> str:
        counts = Counter(row.verdict for row in self.claims)
        return ", ".join(f"{n} {verdict}" for verdict, n in counts.items())
