"""Lists of reactions, and their chemical Langevin equations."""

import numpy as np
import pytest

import ergosde as es
from ergosde.model.reactions import parse_reaction

SPECIES = ["A", "B", "H2O", "n[3]", "u[1, 2]", "e2"]


@pytest.mark.parametrize(
    ("line", "change"),
    [
        ("2 A -> B; k", {0: -2, 1: 1}),
        ("2A→B;k", {0: -2, 1: 1}),
        ("A + A --> 1*B ; k;", {0: -2, 1: 1}),
        ("-> A; k", {0: 1}),
        ("∅ -> 10 A; k", {0: 10}),
        ("A -> 0; k", {0: -1}),
        ("A + B -> 2 A + B; k", {0: 1}),
        ("2H2O -> 3n[3] + u[1,2]; k", {2: -2, 3: 3, 4: 1}),
        ("2e2 -> ; k", {5: -2}),
    ],
)
def test_a_line_gives_its_net_change_and_its_rate(line, change):
    assert parse_reaction(line, SPECIES) == (change, "k")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A <-> B; k", "each direction"),
        ("A ⇌ B; k, q", "each direction"),
        ("A -> B -> H2O; k", "one arrow"),
        ("A = B; k", "one arrow"),
        ("A -> B", "needs one rate"),
        ("A -> B, k*A", "after a semicolon"),
        ("A -> B; k; q", "needs one rate"),
        ("A -> H20; k", "Did you mean 'H2O'"),
        ("A -> n[4]; k", "not a variable"),
        ("n[i] -> n[i+1]; k", "by its number"),
        ("0.5 A -> B; k", "whole number"),
        ("A B -> ; k", "joined by"),
        ("A + -> B; k", "joined by"),
        ("A - B -> ; k", "joined by"),
        ("A -> A; k", "changes nothing"),
        ({"A -> B": "k"}, "line of text"),
    ],
)
def test_a_faulty_line_is_refused_with_the_remedy(line, message):
    with pytest.raises(es.ErgosdeError, match=message):
        parse_reaction(line, SPECIES)


def test_reactions_add_to_the_drift_and_the_noise():
    reactions = ["2 A -> B; k*A*(A - 1)/2", "B -> 2 A; 3*B"]
    model = es.Model(["A", "B"], ["5", "0"], [0, 2], {"k": 0.1}, reactions=reactions)
    changes, rates = np.array([[-2, 2], [1, -1]]), np.array([4.5, 12])
    np.testing.assert_allclose(model.drift_at([10, 4]), changes @ rates + [5, 0])
    g = model.diffusion_at([10, 4])
    np.testing.assert_allclose(g @ g.T, changes * rates @ changes.T + np.diag([0, 4]))


def test_birth_and_death_give_a_shifted_gamma_law():
    """A + 40 is Gamma with shape 160 and scale ½, so its third central moment is 40."""
    wall = {"domain": {"A": [0, np.inf]}, "boundary": {"A": "reflect"}}  # With e⁻³⁰ beyond it.
    law = es.stationary_law(es.Model("A", reactions=["-> A; 4", "A -> ; 0.1*A"], **wall))
    for power in 2, 3:
        assert law.expect(lambda x, p=power: (x[..., 0] - 40) ** p).value == pytest.approx(40)


def test_gene_expression_has_the_fano_factor_of_its_bursts():
    """Thattai and van Oudenaarden's model, in seconds: half-lives of 2 minutes and of an hour."""
    made, lost, diluted, burst = 0.2, np.log(2) / 120, np.log(2) / 3600, 20
    model = es.Model(
        ["mRNA", "P"],
        parameters={"kR": made, "gR": lost, "kP": burst * lost, "gP": diluted},
        reactions=["-> mRNA; kR", "mRNA -> ; gR*mRNA", "mRNA -> mRNA + P; kP*mRNA", "P -> ; gP*P"],
    )
    mean, paths = made * burst / diluted, 4000
    run = es.simulate(model, [made / lost, mean], 10, 30_000, paths, theta=0.5)
    protein, variance = run.state.values[-1, :, 1], mean * (1 + burst / (1 + diluted / lost))
    assert abs(protein.mean() - mean) < 4 * np.sqrt(variance / paths)
    assert protein.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / paths))
