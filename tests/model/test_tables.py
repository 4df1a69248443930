"""interp(x, xs, ys): in formulas, in the kernel, and to all that looks for narrow features."""

import pickle
from copy import deepcopy
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import ergosde as es
from ergosde.model.calculus import derivative
from ergosde.model.features import Feature
from ergosde.model.survey import narrow
from ergosde.model.tables import interp

X = sp.Symbol("x", real=True)
TABLE = {"xs": [0, 1, 3], "ys": [1, 2, 0]}
SPIKE = {"xs": [-3, 0.7, 0.7001, 0.7002, 3], "ys": [0, 0, 5000, 0, 0]}


def mean_under(density, function, cuts):
    def integral(f):
        return sum(quad(f, a, b)[0] for a, b in pairwise(cuts))

    return integral(lambda x: function(x) * density(x)) / integral(density)


def test_values_and_derivatives():
    square = interp(2 * X, **TABLE) ** 2
    first = derivative(square, X)
    found = sp.lambdify(X, [square, first, derivative(first, X)])(
        np.array([-9, 0.25, 1, 9, np.nan])
    )
    expected = [[1, 2.25, 1, 0, np.nan], [0, 6, -4, 0, np.nan], [0, 8, 8, 0, np.nan]]
    np.testing.assert_allclose(found, expected)
    assert float(first.subs(X, 1)) == -4
    assert pickle.loads(pickle.dumps(first)) == deepcopy(first) == first


def test_the_content_identifies_a_table():
    xs = np.linspace(0, 1, 5000)
    other = np.where(xs == xs[2500], np.nextafter(xs, 2), xs)
    assert interp(X, xs, xs) == interp(X, xs[::-1], xs[::-1]) != interp(X, xs, other)
    assert repr(sp.Matrix([interp(X, xs, xs)])) != repr(sp.Matrix([interp(X, xs, other)]))


@pytest.mark.parametrize(
    ("xs", "ys", "message"),
    [
        ([0, 1, 1, 2], [0, 1, 2, 3], r"xs\[1\] = 1 is followed by 1"),
        ([0, 2, 1], [0, 1, 2], "Sort the table"),
        ([0, 1], [0, 1, 2], "xs has 2 and ys has 3"),
        ([0], [1], "at least 2"),
        ([0, 1e-300], [0, 1e300], "overflows"),
    ],
)
def test_a_faulty_table_is_refused(xs, ys, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.Model("x", "interp(x, xs, ys)", 1, {"xs": xs, "ys": ys})


def test_a_model_prints_its_table_briefly():
    model = es.Model("x", "-interp(x, xs, ys)^2", 1, TABLE)
    assert "interp(x, table of 3 points)^2" in str(model)
    assert r"\operatorname{interp}" in "".join(model.latex())


@pytest.mark.parametrize("count", [2, 7, 100_000])
def test_the_kernel_looks_up_what_numpy_does(count):
    rng = np.random.default_rng(count)
    xs, ys = np.sort(rng.uniform(-1, 1, count)), rng.normal(size=count)
    drift = ["0", "interp(x, xs, ys)", "diff(interp(x, xs, ys), x)"]
    model = es.Model(["x", "y", "z"], drift, [1, 0, 0], {"xs": xs, "ys": ys})
    run = es.simulate(model, [0, 0, 0], 1, 2, 500, scheme="euler", save_every=1)
    x = run.state.values[1, :, 0]
    _, y, z = (run.state.values[2] - run.state.values[1]).T
    assert x.min() < xs[0] and x.max() > xs[-1]
    np.testing.assert_allclose(y, np.interp(x, xs, ys), atol=1e-12)
    slopes = np.concatenate([[0], np.diff(ys) / np.diff(xs), [0]])
    np.testing.assert_allclose(z, slopes[np.digitize(x, xs)], atol=1e-8)


def test_an_undefined_argument_ends_the_path():
    model = es.Model(["x", "y"], ["-1", "interp(log(x), xs, ys)"], [0, 1], TABLE)
    assert es.simulate(model, [1, 0], 0.3, 3, 4, on_failure="mark").failed.all()


@pytest.mark.slow
def test_an_implicit_step_may_end_on_a_corner_of_a_potential():
    """Between the slopes −1 and 2, the step is a soft threshold."""
    table = {"xs": [-99, -50, 0.5, 99.5], "ys": [150, 50.5, 0, 198]}
    model = es.Model(["x", "y"], ["-diff(interp(x, xs, ys), x)", "0"], [[1], [1]], table)
    assert Feature.DISCONTINUOUS_DRIFT in model.features
    x, b = es.simulate(model, [0, 0], 0.5, 0.5, 200).state.values[-1].T
    np.testing.assert_allclose(x, np.median([b + 0.5, 0 * b + 0.5, b - 1], axis=0), atol=1e-9)


def test_a_narrow_peak_in_a_table_is_seen():
    model = es.Model("x", "interp(x, xs, ys) - x", 1, SPIKE)
    sample = np.random.default_rng(0).normal(size=(200, 1))
    assert 2e-5 < narrow.narrow_force(model, sample).width < 2e-4
    assert narrow.narrowest_share(model, model.parse("interp(x^3, xs, ys)"), sample) < 1e-4
    assert "fails on monotonicity" in str(es.check_assumptions(model))

    def density(x):
        z = np.clip((x - 0.7001) / 1e-4, -1, 1)
        return np.exp(-x * x + z - z * abs(z) / 2)

    truth = mean_under(density, lambda x: x, [-9, 0.7, 0.7001, 0.7002, 9])
    assert es.stationary_law(model).expect(lambda x: x[..., 0]).value == pytest.approx(truth)


def test_a_short_pulse_in_a_table_of_times_is_seen():
    pulse = {"xs": [0, 7, 7.001, 7.002, 24], "ys": [0, 0, 1000, 0, 0]}
    model = es.Model("x", "interp(mod(t, 24), xs, ys) - x", 1, pulse, period=24)
    with pytest.warns(es.ErgosdeWarning, match="can miss a pulse"):
        es.simulate(model, 0, 0.1, 24, 2)


def test_a_table_of_a_potential_of_mean_force_gives_boltzmanns_law(tmp_path):
    """Butane's torsion by Ryckaert and Bellemans, in kJ/mol against degrees, at 300 K."""
    degrees = np.arange(-180, 181, 5.0)
    energy = np.polyval([-31.5, 26.24, -3.06, -13.12, 12.16, 9.28], np.cos(np.radians(degrees)))
    rows = (
        f"{a:.0f};{e!r}".replace(".", ",") for a, e in zip(degrees, energy.tolist(), strict=True)
    )
    (tmp_path / "pmf.csv").write_text("\n".join(["Butane", "angle;energy", *rows]))
    (tmp_path / "butane.yaml").write_text("""
        variables: [phi]
        parameters:
          D: 400
          kT: 2.494
          angle: {file: pmf.csv, column: angle}
          energy: {file: pmf.csv, column: energy}
        drift: ["-D/kT*diff(interp(phi, angle, energy), phi)"]
        diffusion: [sqrt(2*D)]
        domain: {phi: [-180, 180]}
        boundary: {phi: reflect}
    """)
    model = es.load_model(tmp_path / "butane.yaml")
    truth = mean_under(lambda x: np.exp(-np.interp(x, degrees, energy) / 2.494), np.square, degrees)
    assert es.stationary_law(model).expect(lambda x: x[..., 0] ** 2).value == pytest.approx(truth)


def test_a_files_content_is_part_of_the_model(tmp_path):
    file, table = tmp_path / "model.yaml", tmp_path / "ys.csv"
    file.write_text("""
        variables: [x]
        parameters: {xs: [0, 1], ys: {file: ys.csv}}
        drift: ["interp(x, xs, ys)"]
        diffusion: [0]
    """)
    models = []
    for text in "1\n2\n", "ys\n1.0\n2.0\n", "1\n4\n":
        table.write_text(text)
        models.append(es.load_model(file))
    table.unlink()
    assert models[0].to_dict() == models[1].to_dict() != models[2].to_dict()
    for model, end in zip(models, [2, 2, 3], strict=True):
        for each in model, es.Model(**model.to_dict()), pickle.loads(pickle.dumps(model)):
            assert es.simulate(each, 0.5, 1, 1, 1, scheme="euler").state[-1].item() == end
