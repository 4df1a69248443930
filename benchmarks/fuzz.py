"""Coverage-guided fuzzing: ``python -m benchmarks.fuzz TARGET [libFuzzer flags]``.

The targets are formulas, arrays, events and schemes.

Any exception but an ErgosdeError is a finding, and so is an input that takes over 20 seconds, or a
model of arrays whose drift is not NumPy's.
"""

import json
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import atheris
import numpy as np

with atheris.instrument_imports(include=["ergosde", "benchmarks"]):
    import ergosde as es
    from benchmarks.model_texts import TABLE, Case
    from benchmarks.scheme_texts import Writer
    from ergosde.model.functions import COMPARISONS, FUNCTIONS
    from ergosde.model.sde import Model
    from ergosde.schemes import find_scheme

FOLDER = TemporaryDirectory()
PIECES = [*"xyatd0129()))+-*/^,.e ²⁻", "**", "pi", "1e308", "1e-308", "x(t-", "y(t-a)", "0.5"]
PIECES += [*COMPARISONS, *(f"{name}(" for name in FUNCTIONS)]
PIECES += ["f(", "diff(", ",x)", "interp(", ",xs,ys)", "xs", "ys[1]"]
ARRAY_PIECES = [*PIECES, *"ijuvwA[]];", "u[i", "w[", "A[i,j]", "sum(i,", "mean(j,", "->", "<->"]
DRAWS = ["normal(0, a)", "exponential(0.3)", "uniform(-1, a)", "lognormal(0, 0.5)"]
EVENT_PIECES = [*ARRAY_PIECES, "z", "rate", "when", "every", "draw", "set", "stable(", *DRAWS]


def try_formula(data: bytes) -> None:
    """Most bytes stand for a token, so that most inputs get past the first character."""
    words = (PIECES[byte % len(PIECES)] if byte < 248 else chr(byte * 37 % 1100) for byte in data)
    parts = ["x", "1", *"".join(words).split(" ")][-3:]
    definition, noise, drift = (s + ")" * (s.count("(") - s.count(")")) for s in parts)
    with suppress(es.ErgosdeError):
        keys = {
            "definitions": {"d": definition, "f(v)": "v*exp(-a*v)"},
            "calculus": ("ito", "stratonovich")[len(data) % 2],
        }
        model = Model(["x", "y"], [drift, "-y"], [noise, 1], {"a": 2, **TABLE}, **keys)
        model.frozen().drift_jacobian_at([0.7, -0.2])
        model.latex(), str(model)


def try_arrays(data: bytes) -> None:
    """A valid model must give the drift that NumPy does, and travel. Then it is damaged."""
    case, damage = Case(data[::2]), Writer(data[1::2], ARRAY_PIECES)
    keys = case.keys
    if (key := damage.pick([None, None, None, *(k for k in keys if k != "parameters")])) is None:
        model = Model(**keys)
        slack = 1e-7 * (1 + abs(case.drift).max())
        for each in model, Model(**json.loads(json.dumps(model.to_dict()))):
            np.testing.assert_allclose(each.drift_at(case.state), case.drift, 0, slack, str(keys))
        model.latex(), str(model), model.features
        return
    with suppress(es.ErgosdeError):
        if isinstance(keys[key], dict):
            name = damage.pick(list(keys[key]))
            entry = [name, str(keys[key].pop(name))]
            side = damage.pick([1, 1, 1, 0])
            entry[side] = damage.damaged(entry[side])
            keys[key] |= dict([entry])
        else:
            keys[key] = list(map(damage.damaged, keys[key]))
        model = Model(**keys)
        model.frozen().drift_at(np.full(model.dimension, 0.3))
        model.latex(), str(model)


def try_events(data: bytes) -> None:
    """An event or the noise is damaged. A model that is accepted must travel."""
    writer, damage = Writer(data[:5]), Writer(data[5:], EVENT_PIECES)

    def damaged(entry: str | dict) -> str | dict:
        if isinstance(entry, str):
            return damage.damaged(entry)
        key = damage.pick(list(entry))
        if damage.pick([True, True, True, False]):
            return entry | {key: damaged(entry[key])}
        return {damage.damaged(k) if k == key else k: value for k, value in entry.items()}

    x = writer.pick(["x", "u[i]"])
    trigger = writer.pick([{"rate": f"a*{x}^2"}, {"when": f"{x} > a"}, {"every": "a/4"}])
    event = trigger | {"draw": {"z": writer.pick(DRAWS)}, "set": {x: f"{x}/2 + z"}}
    keys = {"events": {"jump": event}} | writer.pick([{}, {}, {"noise": "stable(1.5)"}])
    terms = {"x": "-x", "u[i]": "x - u[i]"}, {"x": writer.pick([1, 0])}
    key = damage.pick(list(keys))
    keys[key] = damaged(keys[key])
    try:
        model = Model(["x", "u[i]"], *terms, {"a": 2}, indices={"i": 3}, **keys)
    except es.ErgosdeError as error:
        str(error).encode()
        return
    assert Model(**json.loads(json.dumps(model.to_dict()))).to_dict() == model.to_dict()
    model.latex(), str(model), model.features


def try_scheme(data: bytes) -> None:
    """A valid scheme is damaged, as arguments or as a file. One that is accepted must travel."""
    writer, damage = Writer(data[::2]), Writer(data[1::2])
    keys, route = writer.keys(), damage.pick(["lines", "lines", "lines", "constant", "file", "raw"])
    parts = {key: "\n".join(keys[key]) for key in ("step", "output") if key in keys}
    text = f"label: mine\nconfined: {keys['confined']}\nparameters: {keys['parameters']}\n"
    text += "".join(f"{key}:\n" + "".join(f"  - {line}\n" for line in keys[key]) for key in parts)
    try:
        if route == "lines":
            scheme = es.define_scheme("s", **keys | {k: damage.damaged(parts[k]) for k in parts})
        elif route == "constant":
            name, label, key, value = map(damage.damaged, ["s", "A b", "b", "sqrt(2 + a)/3"])
            keys["parameters"][key] = value
            scheme = es.define_scheme(name, label=label, **keys)
        else:
            file = Path(FOLDER.name, "s.yaml")
            content = damage.damaged(text).encode()
            file.write_bytes(content if route == "file" else content[: len(data)] + data[2:])
            scheme = es.load_scheme(file)
    except es.ErgosdeError as error:
        str(error).encode()
        return
    again = find_scheme(scheme.key)
    assert again == scheme and again.theta == scheme.theta and str(scheme).encode()


if __name__ == "__main__":
    targets = {
        "formulas": (try_formula, 48),
        "arrays": (try_arrays, 64),
        "events": (try_events, 48),
        "schemes": (try_scheme, 200),
    }
    target, length = targets[sys.argv.pop(1)]
    atheris.Setup([*sys.argv, f"-max_len={length}", "-len_control=0", "-timeout=20"], target)
    atheris.Fuzz()
