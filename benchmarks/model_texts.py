"""Models with arrays, sums, functions, tables and reactions that bytes choose, and their values.

Each formula is also Python, in which i is a column of sites and j a row. So NumPy gives the drift
with no help from the parser, and derivatives come from a complex step.
"""

import numpy as np
import scipy.sparse

from benchmarks.scheme_texts import Writer

# C is a constant, S a smooth scalar, N smooth at the site j, V any formula at the site i, and M one
# of the pair i, j. The Python of a derivative has a lambda where the formula has @.
GRAMMAR = {
    "C": ["a", "2", "0.5", "w[1]", "A[0, 1]", "mean(j, w[j])", "(-C)", "(C + C)", "f(C)"],
    "S": ["x", "C", "u[0]", "u[2]", "(S + S)", "S*S", "sin(S)", "f(S)", "mean(j, N)", "sum(j, N)"],
    "N": [
        *["u[j]", "u[j+1]", "u[j-1]", "w[j]", "x", "(N - N)", "N*N", "(N)**2", "cos(N)", "f(N)"],
        *["(u[j+1] - u[j])**2", "u[j]*mean(j, u[j])"],
    ],
    "V": [
        *["u[i]", "u[i-1]", "u[i+1]", "u[i+2]", "u[2*i]", "w[i]", "A[i, i]", "A[0, i]", "i", "S"],
        *["(V + V)", "(V - V)", "V*V", "V/(2 + sin(V))", "(V)**2", "abs(V)", "max(V, V)", "f(V)"],
        *["g(V, V)", "lap[i]", "interp(V, xs, ys)", "where(i > 1, V, V)", "(V)*(i == 0)"],
        *["sum(j, M)", "mean(j, M)", "sum(j, A[i, j]*M)", "mean(i, V)", "diff(@S, x)"],
        *["diff(@S, u[i])", "diff(@sum(j, N), u[i])", "diff(@interp(S, xs, ys), x)"],
    ],
    "M": [
        *["u[j]", "N", "V", "A[i, j]", "A[j, i]", "u[i-j]", "(u[j] - u[i])", "sin(u[j] - u[i])"],
        *["(i != j)*M", "(M + M)", "M*M", "(M)**2", "cos(M)", "g(M, M)", "interp(M, xs, ys)"],
    ],
}
FUNCTIONS = {"f(v)": "a*v/(1 + v**2)", "g(v, x)": "f(x) - v*tanh(x)"}
LAPLACIAN = "u[i-1] - 2*u[i] + u[i+1]"
TABLE = {"xs": [-1.37, -0.21, 0.43, 2.9], "ys": [0.3, -1, 2, 0.5]}
REACTIONS = {"-> x": {0: 1}, "2 x -> u[1]": {0: -2, 2: 1}, "x + u[0] → 3*x": {0: 2, 1: -1}}
_STEP = 1e-30


class Sites:
    """An array with the rule for its ends."""

    def __init__(self, values: np.ndarray, ends: str | float) -> None:
        self.values, self.ends = values, ends

    def __getitem__(self, k):
        n = len(self.values)
        if self.ends == "no_flux":
            return self.values[np.minimum(k % (2 * n), (-1 - k) % (2 * n))]
        inside = (self.ends == "periodic") | ((k >= 0) & (k < n))
        return (
            self.values[k % n]
            if np.all(inside)
            else np.where(inside, self.values[k % n], self.ends)
        )


class Case:
    """A model's keys, a state, and the drift there."""

    def __init__(self, data: bytes) -> None:
        writer, rng = Writer(data), np.random.default_rng(0)
        n = writer.pick([3, 4, 3, 17, 70, 300])
        ends = writer.pick(["periodic", "no_flux", 0, 1.5])
        links = rng.normal(size=(n, n)) * (rng.random((n, n)) < 2 / n)
        numbers = {"a": 0.7, "w": rng.normal(size=n), "A": links, **TABLE}
        stored = writer.pick([np.array, np.ndarray.tolist, scipy.sparse.csr_array])(links)
        site, scalar, rate = (writer.expand(kind, GRAMMAR) for kind in "VSS")
        reaction = writer.pick([None, None, *REACTIONS]) if n < 16 else None
        self.keys = {
            "variables": ["x", "u[i]"],
            "indices": {"i": n, "j": n},
            "ends": {"u": ends},
            "parameters": numbers | {"A": stored},
            "definitions": FUNCTIONS | {"lap[i]": LAPLACIAN},
            "drift": {"x": scalar, "u[i]": site.replace("@", "")},
            "diffusion": {"x": "1", "u[i]": "1 + f(u[i])/2"},
            "reactions": [f"{reaction}; ({rate})**2"] if reaction else [],
        }
        self.state = rng.uniform(-1, 1, n + 1)
        names = _python_names(numbers, self.state, ends)
        at_sites = eval(site.replace("@", "lambda x, u: "), names) + np.zeros((n, 1))
        self.drift = np.append(eval(scalar, names), at_sites)
        for k, count in REACTIONS.get(reaction, {}).items():
            self.drift[k] += count * np.square(eval(rate, names)).item()


def _python_names(numbers: dict, state: np.ndarray, ends: str | float) -> dict:
    n, x, u = len(state) - 1, state[0], Sites(state[1:], ends)
    i, j = np.indices((n, n), sparse=True)

    def total(index, term):
        return (term + 0 * index).sum(axis=int(index is j), keepdims=True)

    def diff(formula, by):
        if by is x:
            return np.imag(formula(x + _STEP * 1j, u)) / _STEP
        moved = (Sites(u.values + _STEP * 1j * unit, ends) for unit in np.eye(n))
        return np.reshape([np.imag(formula(x, each)) for each in moved], (n, 1)) / _STEP

    def interp(z, xs, ys):
        slope = np.pad(np.diff(ys) / np.diff(xs), 1)[np.searchsorted(xs, np.real(z))]
        return np.interp(np.real(z), xs, ys) + (z - np.real(z)) * slope

    names = numbers | {"i": i, "j": j, "x": x, "u": u, "diff": diff, "interp": interp}
    names |= {"sum": total, "mean": lambda index, term: total(index, term) / n, "max": np.maximum}
    names |= {name: getattr(np, name) for name in ("sin", "cos", "tanh", "where")}
    for head, body in FUNCTIONS.items():
        names[head[0]] = eval(f"lambda {head[2:-1]}: {body}", names)
    return names | {"lap": eval(LAPLACIAN, names).ravel()}
