"""Mapped states and mutations follow their branches through edits."""

import pytest

import gpuphylo as gp


def test_states_follow_their_branches():
    text = "((A:{x,1:y,2},B:{y,3}):{y,1:z,1},(C:{z,1},E:{z,1}):{z,4},D:{z,5});"
    tree = gp.prune(gp.parse_trees(text), drop="B")[0]
    assert tree.annotations["simmap"][0] == ("x", 1, "y", 2, "y", 1, "z", 1)
    tree = gp.root(gp.parse_trees(text), outgroup="A")[0]
    assert ("z", 1, "y", 1) in tree.annotations["simmap"].tolist()


@pytest.mark.parametrize(
    ("written", "turned"),
    [
        ('"G5C,S:D614G"', '"S:G614D,C5G"'),
        ("{A1T:0.9,C2-:1.0}", "{-2C:1.0,T1A:0.9}"),
        ('"ins22"', ""),
    ],
)
def test_mutations_on_a_turned_branch_are_reversed_or_refused(written, turned):
    trees = gp.parse_trees(f"(A,B,(C,(D,X))[&mutations={written}]);")
    if turned:
        assert f"(A,B)[&mutations={turned}]".replace("A,B", "1,2") in (
            gp.root(trees, outgroup="X").to_nexus()
        )
    else:
        with pytest.raises(gp.InputError, match=r"tree 1: .*'ins22'"):
            gp.root(trees, outgroup="X")
