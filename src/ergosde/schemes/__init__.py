"""The schemes, by name."""

from ergosde.errors import ErgosdeError, quote, suggest
from ergosde.schemes import bem, confined, conserving, euler, milstein, tamed, theta, truncated
from ergosde.schemes.base import Scheme

SCHEMES = {
    "bem": bem.SCHEME,
    "theta": theta.SCHEME,
    "euler": euler.SCHEME,
    "tamed": tamed.SCHEME,
    "truncated": truncated.SCHEME,
    "milstein": milstein.SCHEME,
    "confined": confined.SCHEME,
    "conserving": conserving.SCHEME,
}
DEFAULT = "bem"


def find_scheme(name: str) -> Scheme:
    if not isinstance(name, str) or name not in SCHEMES:
        hint = suggest(name, SCHEMES) or f" The schemes are {', '.join(SCHEMES)}."
        raise ErgosdeError(f"Unknown scheme {quote(name)}.{hint}")
    return SCHEMES[name]
