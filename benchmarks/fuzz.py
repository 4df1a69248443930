"""Coverage-guided fuzzing of formulas: ``python -m benchmarks.fuzz -max_total_time=600``.

Any exception but an ErgosdeError is a finding, and so is an input that takes over 20 seconds.
"""

import sys
from contextlib import suppress

import atheris

with atheris.instrument_imports(include=["ergosde"]):
    import ergosde as es
    from ergosde.model.functions import COMPARISONS, FUNCTIONS
    from ergosde.model.sde import Model

PIECES = [*"xyatd0129()))+-*/^,.e ²⁻", "**", "pi", "1e308", "1e-308", "x(t-", "y(t-a)", "0.5"]
PIECES += [*COMPARISONS, *(f"{name}(" for name in FUNCTIONS)]


def try_formula(data: bytes) -> None:
    """Most bytes stand for a token, so that most inputs get past the first character."""
    words = (PIECES[byte % len(PIECES)] if byte < 248 else chr(byte * 37 % 1100) for byte in data)
    parts = ["x", "1", *"".join(words).split(" ")][-3:]
    definition, noise, drift = (s + ")" * (s.count("(") - s.count(")")) for s in parts)
    with suppress(es.ErgosdeError):
        keys = {
            "definitions": {"d": definition},
            "calculus": ("ito", "stratonovich")[len(data) % 2],
        }
        model = Model(["x", "y"], [drift, "-y"], [noise, 1], {"a": 2}, **keys)
        model.frozen().drift_jacobian_at([0.7, -0.2])
        model.latex(), str(model)


if __name__ == "__main__":
    atheris.Setup([*sys.argv, "-max_len=48", "-timeout=20"], try_formula)
    atheris.Fuzz()
