"""Lists of reactions, and their chemical Langevin equations."""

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
