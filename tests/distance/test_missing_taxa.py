"""Trees that differ in their taxa, pruned pair by pair or to the taxa that all hold."""

import contextlib
import random

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import THREE, compute, dendropy, engine_for, load, subtrees
from tests.oracles import naive

STYLE = {"polytomy": 0.2, "unary": 0.1, "lengths": True}


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("metric", ["rf", "wrf", "kf"])
def test_pairwise_equals_sets(metric, rooted):
    rng = random.Random(4)
    forest = subtrees(
        rng, naive.random_tree(rng, naive.taxon_names(16), **STYLE), 20, [4, 7, 12, 16], 4
    )
    expected = np.full((20, 20), np.nan)
    for (i, a), (j, b) in ((x, y) for x in enumerate(forest) for y in enumerate(forest)):
        if len(keep := naive.leaves(a) & naive.leaves(b)) >= 4:
            lengths = (naive.split_lengths(tree, rooted, keep) for tree in (a, b))
            expected[i, j] = (
                naive.rf_matrix([a], [b], rooted, keep)[0][0]
                if metric == "rf"
                else naive.weighted_distance(*lengths, metric)
            )
    trees = load(forest)
    options = {"metric": metric, "rooted": rooted, "missing": "pairwise"}
    with pytest.warns(
        gp.InputWarning,
        match=f"{np.isnan(expected).sum() // 2} pairs of trees share fewer than four",
    ):
        result = gp.distances(trees, **options)
        tiled = compute(engine_for("cpu", 3, (3, 20)), trees, **options)
        summary = gp.distance_summary(trees, **options)
        near = gp.nearest(trees, k=19, **options)
    np.testing.assert_allclose(result, expected, atol=1e-12)
    np.testing.assert_array_equal(result, tiled)
    above = expected[np.triu_indices(20, 1)]
    assert (summary.mean, summary.undefined) == (
        pytest.approx(np.nanmean(above)),
        np.isnan(above).sum(),
    )
    assert len(near.to_frame()) == 2 * summary.pairs == 2 * (190 - near.undefined)


def test_common_taxa_for_every_analysis():
    rng = random.Random(5)
    names = naive.taxon_names(9)
    forest = [naive.random_tree(rng, [*names, *rng.sample("uvwxyz", 2)], **STYLE) for _ in range(8)]
    trees = load(forest)
    pruned = gp.prune(trees, keep=names)
    lengths = [naive.split_lengths(t, keep=names) for t in forest]
    expected = [naive.weighted_distance(lengths[0], other, "kf") for other in lengths]
    np.testing.assert_allclose(gp.distances(trees, metric="kf", missing="common")[0], expected)
    for analysis in (
        gp.consensus,
        gp.find_rogues,
        gp.stability,
        gp.distance_summary,
        gp.nearest,
        gp.diversity,
        gp.treespace,
    ):
        assert analysis(trees, missing="common").to_frame().equals(analysis(pruned).to_frame())
        with pytest.raises(gp.InputError, match="--missing common"):
            analysis(trees)


@pytest.mark.parametrize("name", ["expected/pops_gaps.nwk", "real/genes_1kp.tre"])
def test_gene_trees_equal_dendropy(cli, find, name):
    path = find(name)
    assert "--missing pairwise" in cli("consensus", path, "--missing", "common", code=2).err
    assert (
        "taxa that it shares" in cli("distance", path, "--missing", "pairwise", "-o", "rf.npy").err
    )
    ours = np.load("rf.npy")
    lines = path.read_text().split()
    rng = random.Random(6)
    for i, j in (rng.sample(range(len(lines)), 2) for _ in range(12)):
        pair = dendropy.TreeList.get(
            data=lines[i] + lines[j], schema="newick", rooting="force-unrooted"
        )
        shared = set.intersection(
            *({leaf.taxon for leaf in tree.leaf_node_iter()} for tree in pair)
        )
        for tree in pair:
            tree.retain_taxa(shared)
        assert ours[i, j] == dendropy.calculate.treecompare.symmetric_difference(*pair)


def test_work_with_no_gpu_kernel_says_so(device):
    with (
        pytest.warns(gp.InputWarning, match="CPU only")
        if device == "gpu"
        else contextlib.nullcontext()
    ):
        assert gp.distances(gp.parse_trees(THREE), missing="pairwise", device=device)[0, 1] == 2
