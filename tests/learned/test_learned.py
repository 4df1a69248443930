import numpy as np
import pytest

import ergosde as es
from benchmarks import learned_cases
from ergosde import files
from ergosde.learned.law import LearnedLaw


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [learned_cases.ring(2), learned_cases.food_cycle(3)], ids=["ring", "food"]
)
def test_the_error_is_small_and_covered(case, tmp_path):
    law = es.learn_law(case.model)
    assert case.distance(law) <= law.error < 0.01
    x = case.draw(100_000, np.random.default_rng(0))
    assert np.all(abs(law.mean() - x.mean(axis=0)) < law.error.mean + 4 * x.std(axis=0) / 300)
    grid = law.axes(400)[0]
    assert np.trapezoid(law.marginal_pdf(0, grid), grid) == pytest.approx(1, abs=2e-3)
    assert np.all(law.logpdf(1e3 * abs(x[:100])) < -50)
    files.write_dataset(tmp_path / "law.nc", law.to_dataset())
    stored = LearnedLaw.from_dataset(files.read_dataset(tmp_path / "law.nc"))
    assert np.array_equal(stored.pdf(x[:9]), law.pdf(x[:9])) and stored.plot().axes


@pytest.mark.slow
def test_a_poor_fit_says_so():
    with pytest.warns(es.ErgosdeWarning, match="poor"):
        law = es.learn_law(learned_cases.ring(1).model, tolerance=1e-9)
    assert law.poor and "POOR" in repr(law)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (es.Model("x", "-x(t - 1)", 1), "does not apply.*delayed"),
        (es.Model("x", 0, 1, domain={"x": [0, 1]}, boundary={"x": "reflect"}), "boundary"),
        (es.Model("x", 0, 1), "spread without bound"),
    ],
)
def test_what_it_cannot_learn_is_refused_by_name(model, message):
    with pytest.raises(es.ErgosdeError, match=message):
        es.learn_law(model)
