"""Which label stays where pruning joins branches, and lengths that cannot be added."""

import random

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import unload
from tests.oracles import naive


def labelled(rng, tree, named_share):
    for number, node in enumerate(naive.walk(tree)[:-1]):
        if node.children and rng.random() < 0.8:
            is_named = rng.random() < named_share
            node.name = f"clade{number}" if is_named else str(rng.choice([5, 9.5, 30, 100, 7e-5]))
    return tree


@pytest.mark.parametrize("rooted", [False, True])
def test_the_largest_support_of_the_joined_branches_stays(rooted):
    rng = random.Random(0)
    names = naive.taxon_names(14)
    for _ in range(150):
        tree = labelled(rng, naive.random_tree(rng, names, polytomy=0.2, unary=0.2), 0)
        while not rooted and len(tree.children) < 3:
            tree = labelled(rng, naive.random_tree(rng, names, polytomy=0.2, unary=0.2), 0)
        keep = rng.sample(names, rng.randrange(4, 14))
        expected = {}
        for side, node in naive.branches(tree, rooted, keep):
            if node.children and node.name and side in naive.splits(tree, rooted, keep):
                expected[side] = max(expected.get(side, "0"), node.name, key=float)
        ours = gp.parse_trees("[&R]" * rooted + naive.newick(tree))
        for result in (gp.prune(ours, keep=keep)[0], ours[0].induced(keep)):
            pruned = naive.parse(result.to_newick())
            assert (naive.split_labels(pruned, rooted), pruned.name) == (expected, "")


@pytest.mark.filterwarnings("ignore:Pruning changed")
def test_a_name_stays_on_its_own_clade_while_that_lasts():
    rng = random.Random(1)
    names = naive.taxon_names(12)
    for _ in range(300):
        tree = labelled(rng, naive.random_tree(rng, names, polytomy=0.3, unary=0.1), 0.5)
        keep = frozenset(rng.sample(names, rng.randrange(4, 12)))
        expected = {}
        for node in naive.walk(tree):
            if node.name.startswith("clade") and len(left := naive.leaves(node) & keep) > 1:
                expected.setdefault(left, node.name)
        ours = gp.parse_trees(naive.newick(tree))
        pruned = gp.prune(ours, keep=keep)[0]
        nodes = naive.walk(naive.parse(pruned.to_newick()))
        assert {naive.leaves(n): n.name for n in nodes if n.name.startswith("clade")} == expected
        assert pruned.rooted == ours[0].rooted or len(tree.children) == 1
        assert ours[0].induced(keep).to_nexus() == pruned.to_nexus()


@pytest.mark.parametrize("order", [1, -1])
def test_labels_with_several_parts(order):
    clades = ["(A,B)88.5/97", "(C,D)88.5/100"][::order]
    assert "88.5/100" in gp.prune(gp.parse_trees(f"(O,{','.join(clades)});"), drop="O").to_newick()


@pytest.mark.parametrize("missing", [None, "pairwise"])
def test_support_as_a_weight_follows_the_same_rule(missing):
    trees = gp.parse_trees("((A,B)95,(C,D)30); ((C,D)30,(A,B)95); (A,B,(C,D)90);")
    found = gp.distances(trees, metric="wrf", weights="support", missing=missing)
    assert np.array_equal(found, [[0, 0, 5], [0, 0, 5], [5, 5, 0]])


def test_lengths_that_overflow_are_an_error():
    trees = gp.parse_trees("(A,B,C,D,E);((A:1e308,B:1):1e308,C:1,D:1,E:1);")
    for add_up in (
        lambda: gp.prune(trees, drop="B"),
        lambda: trees[1].induced(["A", "C", "D"]),
        lambda: gp.consensus(trees[[1, 1]]),
    ):
        with pytest.raises(gp.InputError, match=r"tree 2.*more than a number can hold"):
            add_up()
    assert trees[1].induced(["A", "B", "C"]).to_newick() == "(A:1e+308,B:1.0,C:1e+308);"


STYLE = {"polytomy": 0.2, "unary": 0.1, "lengths": True}


@pytest.mark.parametrize("rooted", [False, True])
def test_induced_subtrees_equal_pruning(rooted):
    rng = random.Random(1)
    for taxa in (1, 2, 5, 64, 300):
        large = naive.random_tree(rng, naive.taxon_names(taxa), **STYLE)
        (tree,) = gp.parse_trees(
            ("[&R]" if rooted else "") + naive.newick(large).replace("t000;", "(t000);")
        )
        for _ in range(15):
            keep = rng.sample(tree.taxa, rng.randint(1, taxa))
            (ours,) = unload(tree.induced(keep))
            assert naive.leaves(ours) == set(keep)
            assert naive.split_lengths(ours, rooted) == pytest.approx(
                naive.split_lengths(large, rooted, keep), abs=1e-13
            )
    with pytest.raises(gp.InputError, match="'T001' is close to 't001'"):
        tree.induced(["T001"])
