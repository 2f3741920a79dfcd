"""The lengths of the paths between taxa, as arrays."""

import random

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import gpuphylo as gp
from tests.helpers import THREE, host, load
from tests.oracles import naive, naive_metrics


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
