"""Trees from arrays and from tskit, path lengths, and one set's splits in another."""

import itertools
import pickle
import random
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

import gpuphylo as gp
from tests.helpers import THREE, dendropy, host, load, sample
from tests.oracles import naive, naive_metrics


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
        (([3, 3, -2, 4, -1],), "tree 1: node 2 has the parent -2"),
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
    with pytest.raises(gp.InputError, match=r"tree 1: it has \d+ roots"):
        gp.parse_trees(sequence.decapitate(5000))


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


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("lambda_", [0, 0.3, 1])
def test_patristic_equals_sets_with_absent_taxa(device, lambda_, rooted):
    rng = random.Random(5)
    names = sorted(naive.taxon_names(40))
    style = {"polytomy": 0.2, "unary": 0.1, "lengths": True}
    forest = [naive.random_tree(rng, rng.sample(names, size), **style) for size in (40, 3, 33, 40)]
    trees = load(forest)
    options = {"lambda_": lambda_, "rooted": rooted}
    square = gp.patristic(trees, device=device, **options)
    assert type(square).__module__.startswith("cupy") == (device == "gpu")
    for matrix, tree in zip(host(square), forest, strict=True):
        own = naive.leaves(tree)
        paths = naive_metrics.pair_vector(tree, own, "path", rooted, lambda_)
        expected = [
            [paths[frozenset((a, b))] if {a, b} <= own else np.nan for b in names] for a in names
        ]
        np.testing.assert_allclose(matrix, expected, 1e-12)
    rows = host(gp.patristic(trees, condensed=True, device=device, **options))
    np.testing.assert_array_equal(rows, [squareform(one, checks=False) for one in host(square)])
    path = gp.distances(trees[[0, 3]], metric="path", condensed=True, device="cpu", **options)
    np.testing.assert_allclose(pdist(rows[[0, 3]]), path)


def test_patristic_types_and_refusals():
    trees = gp.parse_trees(THREE)
    counts = gp.patristic(trees, 0, dtype="uint8")
    assert (counts.dtype, counts[0, 0].tolist()) == (np.uint8, [0, 2, 3, 4, 5, 5])
    with pytest.raises(gp.InputError, match=r"tree 1: it has no branch lengths.*lambda_=0"):
        gp.patristic(trees)


def test_patristic_equals_ape(public):
    genes = gp.read_trees(public / "real/genes_1kp.tre")
    upper = np.triu_indices(len(genes.taxa), 1)
    assert np.nanmean(gp.patristic(genes), axis=0)[upper].sum() == pytest.approx(6289.85437231)
    counts = gp.patristic(genes, 0, condensed=True)
    assert np.nanmean(counts, axis=0).sum() == pytest.approx(69166.9237316)


@pytest.mark.parametrize("rooted", [False, True])
def test_embed_gives_other_trees_the_same_columns(device, rooted):
    forest, trees = sample(7, 10, 30, moves=3, lengths=True)
    trained = gp.bipartitions(trees[:12], rooted=rooted, device=device)[::-2]
    embedded = trained.embed(trees[12:])
    assert list(embedded.sides()) == list(trained.sides())
    assert np.array_equal(host(embedded.bits), host(trained.bits))
    everyone = frozenset(trees.taxa)
    sides = [frozenset(side) for side in trained.sides()]
    expected = [
        [side in splits or (not rooted and everyone - side in splits) for side in sides]
        for splits in (naive.splits(tree, rooted) for tree in forest[12:])
    ]
    assert not np.any(expected, axis=0).all()
    for found in (embedded, pickle.loads(pickle.dumps(embedded)), embedded.embed(trees[12:])):
        assert found.incidence.toarray().tolist() == expected
        assert host(found.counts).tolist() == np.sum(expected, axis=0).tolist()
        assert found.to_frame()["split"].equals(trained.to_frame()["split"])
    distances = host(gp.distances(embedded, condensed=True))
    assert distances.tolist() == pdist(expected, "cityblock").tolist()
    assert gp.paired(embedded[:1].to_tree(), trained[:1].to_tree(), rooted=rooted).mean == 0
    with pytest.raises(gp.InputError, match="its taxa differ"):
        trained.embed(gp.parse_trees(THREE))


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
