"""Trees from arrays, from tskit and from the objects of other packages."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.cluster import hierarchy

import gpuphylo as gp
from tests.helpers import dendropy, sample


@pytest.mark.parametrize("seed", range(5))
def test_parents_in_any_order_give_the_same_tree(seed):
    trees = sample(seed, 9, 6, polytomy=0.3, unary=0.2, lengths=True)[1]
    rng = np.random.default_rng(seed)
    rows = []
    for tree in trees:
        is_leaf = tree.nodes_frame()["is_leaf"].to_numpy()
        numbers = rng.permutation(len(is_leaf))
        by_name = np.flatnonzero(is_leaf)[np.argsort(tree.labels[is_leaf])]
        numbers[by_name] = np.sort(numbers[is_leaf])
        order = np.argsort(numbers)
        rows.append((np.append(numbers, -1)[tree.parents][order], tree.lengths[order]))
    made = gp.from_parents(*zip(*rows, strict=True), taxa=trees.taxa, weights=range(6))
    assert not gp.paired(made, trees, metric="wrf", rooted=True).distances.any()
    assert made.weights.tolist() == list(range(6)) and made[0].rooted
    assert all(tree in trees for tree in made)


def test_leaves_are_named_by_rising_number():
    star = gp.from_parents(np.array([[12] * 12 + [-1]]), rooted=False)[0]
    assert (star.to_newick(), star.rooted) == ("(0,1,2,3,4,5,6,7,8,9,10,11);", False)


GOOD = [3, 3, 4, 4, -1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([GOOD, [3, 3, 4, -1, -1]],), "tree 2: node 4 is a second root"),
        (([GOOD, [1, 0, 4, 4, -1]],), "tree 2: from node 0, the parents lead into a cycle"),
        (([GOOD, [3, 3, 4, 4, 3]],), "tree 2: .* cycle and to no root"),
        (([GOOD, [3, 3, 2, 4, -1]],), "tree 2: from node 2"),
        (([GOOD, [3, 3, 5, 4, -1]],), "tree 2: node 2 has the parent 5"),
        (([3, 3, -3, 4, -1],), "tree 1: node 2 has the parent -3"),
        (([3, 3, 4, -2, -1],), "none of those may be a parent"),
        (([3, 3, 4.5, 4, -1],), "tree 1: 4.5 is no node's number"),
        (([3, 3, np.nan, 4, -1],), "tree 1: nan is no"),
        (([1, 2, -1],), "its leaves are 1, and two are needed"),
        (([[]],), "fewer than three nodes"),
        (([],), "no tree was given"),
        ((np.zeros((2, 2, 3)),), "shape"),
        (("((A,B),C);",), "array of numbers"),
        ((GOOD, [1, 1]), "tree 1: it has 5 nodes, but 2 lengths"),
        (([GOOD, GOOD], [1] * 5), "tree 2: parents and lengths have 2 and 1"),
        ((GOOD, [1, np.inf, 1, 1, 1]), "tree 1: a branch length is infinite"),
        ((GOOD, None, list("AB")), "tree 1: its leaves are 3, and taxa has 2"),
        ((GOOD, None, ["a b", "a_b", "c"]), "given twice"),
        ((GOOD, None, None, [-1]), "tree 1: -1.0 is no weight"),
        ((GOOD, None, None, [1, 2]), "one number for each"),
    ],
)
def test_bad_parents_are_refused(arguments, cause):
    with pytest.raises(gp.InputError, match=cause):
        gp.from_parents(*arguments)


def test_dendrograms_equal_cophenet():
    points = np.random.default_rng(0).normal(size=(3, 25, 2))
    linkages = list(map(hierarchy.linkage, points, ("average", "single", "ward")))
    trees = gp.from_linkage(linkages, [f"p{k:02}" for k in range(25)])
    expected = [2 * hierarchy.cophenet(one) for one in linkages]
    np.testing.assert_allclose(gp.patristic(trees, condensed=True), expected)
    assert gp.from_linkage(linkages[0])[0].heights[-1] == pytest.approx(linkages[0][-1, 2])
    for cell, value in (((3, 0), 99), ((0, 1), 30), ((5, 2), np.nan), ((4, 1), 0.5)):
        broken = linkages[1].copy()
        broken[cell] = value
        with pytest.raises(gp.InputError, match="linkages, tree 2: "):
            gp.from_linkage([linkages[0], broken])


@pytest.fixture(scope="module")
def sequence():
    settings = {"sequence_length": 1e4, "recombination_rate": 1e-8, "population_size": 1e4}
    return pytest.importorskip("msprime").sim_ancestry(8, random_seed=3, **settings)


def test_a_tree_sequence_equals_tskit(sequence):
    trees = gp.parse_trees(sequence)
    theirs = sequence.aslist(sample_lists=True)
    assert len(trees) > 5 and trees.weights.tolist() == [tree.span for tree in theirs]
    assert set(trees.taxa) == {f"n{k}" for k in range(16)}
    rf = gp.paired(trees, lag=1, rooted=True).distances
    assert rf.tolist() == [a.rf_distance(b) for a, b in itertools.pairwise(theirs)]
    kc = gp.paired(trees, lag=1, metric="kc", lambda_=0.5).distances
    np.testing.assert_allclose(kc, [a.kc_distance(b, 0.5) for a, b in itertools.pairwise(theirs)])
    for given in (sequence.trees(), theirs):
        assert gp.parse_trees(given).to_newick() == trees.to_newick()
    assert gp.parse_trees(theirs[2])[0].to_newick() == trees[2].to_newick()


def test_ancient_samples_dead_ends_gaps_and_roots(sequence):
    tables = pytest.importorskip("tskit").TableCollection(3)
    for flags, time in ((1, 0), (1, 0), (1, 0), (0, 0), (1, 1), (0, 2), (0, 3)):
        tables.nodes.add_row(flags, time)
    for parent, child in ((4, 0), (5, 1), (5, 3), (5, 4), (6, 2), (6, 5)):
        tables.edges.add_row(1, 2 if child == 2 else 3, parent, child)
    tables.sort()
    with pytest.warns(gp.InputWarning, match="1 tree has no edges"):
        trees = gp.parse_trees(tables.tree_sequence())
    assert trees[0] in gp.parse_trees("(((n0:1,n4:0):1,n1:2):1,n2:3);")
    assert trees[1].taxa == ("n0", "n1", "n4")
    assert gp.parse_trees(sequence.decapitate(5000))[0].taxa == gp.parse_trees(sequence)[0].taxa


def test_a_tskit_file(cli, sequence, monkeypatch):
    sequence.dump("genome.trees")
    expected = gp.parse_trees(sequence)
    assert gp.read_trees("genome.trees", burnin="50%").to_newick() == (
        expected[len(expected) // 2 :].to_newick()
    )
    assert len(cli("paired", "genome.trees", "--lag", 1).out.splitlines()) == len(expected)
    Path("cut.trees").write_bytes(Path("genome.trees").read_bytes()[:999])
    assert "cut.trees: tskit cannot read it" in cli("info", "cut.trees", code=2).err
    monkeypatch.setitem(sys.modules, "tskit", None)
    assert "gpuphylo[tskit]" in cli("info", "genome.trees", code=2).err


def test_toytree_treeswift_and_the_annotations_of_dendropy():
    text = "((A:1.0,B:2.0)90:1.0,(C:1.0,D:3.0):2.0);"
    swift = pytest.importorskip("treeswift").read_tree_newick(text)
    trees = gp.parse_trees([pytest.importorskip("toytree").tree(text), swift])
    assert len(trees) == 2 and not gp.paired(trees, gp.parse_trees(text), metric="kf").mean
    assert [float(tree.labels[2]) for tree in trees] == [90, 90]
    assert gp.parse_trees(swift).to_newick() == text + "\n"
    text = '((A[&host="a bat",id=007]:1,B)[&rate=0.5,hpd={1,2.5}]:1,C);'
    found = gp.parse_trees(dendropy.Tree.get(data=text, schema="newick"))[0].annotations
    for key, values in gp.parse_trees(text)[0].annotations.items():
        np.testing.assert_array_equal(found[key], values)


def test_an_unknown_tree_object_is_told_what_to_call():
    class Node:
        children = ()
        length = 1.0

    for unknown in (object(), 5, np.eye(3)):
        with pytest.raises(gp.InputError, match="from_parents"):
            gp.parse_trees(unknown)
    with pytest.raises(gp.InputError):
        gp.parse_trees(Node())


def test_tree_in_trees():
    trees = gp.parse_trees("((A:1,B:1):1,C:1,(D:1,E:2):1); ((A:1,C:1):1,B:1,D:1);")
    for text, is_there in (
        ("(C:1,(E:2,D:1):1,(B:1,A:1):1);", True),
        ("(C,(E,D),(B,A));", True),
        ("((A:1,B:1):1,C:1,(D:1,E:1):1);", False),
        ("((A,B),C,D);", False),
        ("((A,C),B,X);", False),
        ("((A,C),(B,D));", False),
    ):
        assert (gp.parse_trees(text)[0] in trees) == is_there, text
    assert trees[1] in trees and "A" not in trees
