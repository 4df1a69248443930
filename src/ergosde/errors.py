"""The errors and warnings that a user can cause."""

from collections.abc import Iterable


class ErgosdeError(Exception):
    """The input or the environment is at fault. The message names the cause and the remedy.

    Example:
        >>> es.Model("x", "-2x", 1)
        Traceback (most recent call last):
        ergosde.errors.InvalidSetting: drift...
    """


class NoInvariantLawError(ErgosdeError):
    """The process has no invariant law with a density, or more than one.

    Example:
        >>> es.stationary_law(es.Model("x", drift=0, diffusion=1))
        Traceback (most recent call last):
        ergosde.errors.NoInvariantLawError: ...
    """


class EscapeError(NoInvariantLawError):
    """There is no invariant law because paths escape or die out. The survivors may have one."""


class UnresolvedLawError(ErgosdeError):
    """An invariant law may exist, but the solver cannot resolve it.

    Example:
        >>> es.stationary_law(es.Model("x", "x - x^3", 1), h=2)  # The step is not unique.
        Traceback (most recent call last):
        ergosde.errors.UnresolvedLawError: ...
    """


class InfiniteTimeError(ErgosdeError):
    """A mean time is infinite: some paths never arrive, or the tail of their times is too heavy.

    Example:
        >>> es.passage_time(es.Model("x", drift=0, diffusion=1), 0, "x > 1")
        Traceback (most recent call last):
        ergosde.errors.InfiniteTimeError: ...
    """


class ErgosdeWarning(UserWarning):
    """A result was returned, but needs care.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", es.ErgosdeWarning)  # Raise each as an exception.
    """


class LeakWarning(ErgosdeWarning):
    """A computed law loses mass. Filters are shared by all threads, so a study mutes only this."""


class InvalidSetting(ErgosdeError):
    """A fault at a known key, so that the reader of a file can add the line."""

    def __init__(self, key: tuple[str | int, ...], reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key)
        where = "".join(parts).removeprefix(".")
        return f"{where}: {self.reason}" if where else self.reason


def quote(value: object) -> str:
    """A user's value for a message: escaped, and cut if it is long."""
    text = repr(value)
    return text if len(text) <= 70 else f"{text[:60]}…{text[-5:]}"


def listed(words: Iterable[str], joint: str = "and") -> str:
    """Words as in a sentence: a, b and c."""
    *rest, last = [*words] or [""]
    return f"{', '.join(rest)} {joint} {last}" if rest else last


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that names the known word nearest to a misspelt one, or nothing."""
    from difflib import get_close_matches  # Every job's command imports this module.

    folded = {name.casefold(): name for name in known}
    close = get_close_matches(str(word)[:100].casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""
