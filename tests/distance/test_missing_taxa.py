"""Trees that differ in their taxa, pruned pair by pair or to the taxa that all hold."""

import contextlib
import random

import numpy as np
import pytest

import gpuphylo as gp
from cpu_fallback import joins
from gpuphylo.distance.metrics import character_job, sampled_pairwise_job
from gpuphylo.distance.metrics.pairwise_job import PairwiseJob
from tests.helpers import THREE, compute, dendropy, engine_for, load, plan_of, subtrees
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
        assert (
            gp.distances(gp.parse_trees(THREE), metric="cid", missing="pairwise", device=device)[
                0, 1
            ]
            > 1
        )


@pytest.fixture(params=["characters", "pruning"])
def route(request, monkeypatch):
    monkeypatch.setattr(character_job, "is_quicker", lambda *_: request.param == "characters")


def genes(seed, taxa, count, sizes, **style):
    """Related trees on some of the taxa, and unrelated ones, with roots of every degree."""
    rng = random.Random(seed)
    names = naive.taxon_names(taxa)
    forest = subtrees(rng, naive.random_tree(rng, names, **style), count, sizes, 5)
    return forest + [
        naive.random_tree(rng, rng.sample(names, rng.choice(sizes)), **style) for _ in range(6)
    ]


def naive_rf(a, b, rooted, scale):
    keep = naive.leaves(a) & naive.leaves(b)
    if len(keep) < 4:
        return np.nan
    first, second = (naive.splits(tree, rooted, keep) for tree in (a, b))
    divisor = {"count": 1, "half": 2, "rate": max(len(first) + len(second), 1)}[scale]
    return len(first ^ second) / divisor


@pytest.mark.filterwarnings("ignore:.*fewer than four")
@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize(
    ("taxa", "count", "sizes", "style", "scale"),
    [
        (10, 40, [4, 5, 6, 7], {"polytomy": 0.3, "unary": 0.2}, "count"),
        (14, 25, [9, 12, 14], {"polytomy": 0.7}, "rate"),
        (66, 6, [32, 33, 34, 64, 65, 66], {}, "half"),
        (259, 2, [129, 256, 257, 258], {"polytomy": 0.1}, "rate"),
    ],
)
def test_each_route_to_rf_equals_sets(route, device, rooted, taxa, count, sizes, style, scale):
    forest = genes(taxa, taxa, count, sizes, **style)
    expected = np.array([[naive_rf(a, b, rooted, scale) for b in forest] for a in forest])
    trees = load(forest)
    options = {"missing": "pairwise", "rooted": rooted, "scale": scale, "device": device}
    np.testing.assert_array_equal(gp.distances(trees, **options), expected)
    np.testing.assert_array_equal(gp.distances(trees[:1], trees, **options), expected[:1])
    np.testing.assert_array_equal(gp.distances(trees, trees[3:5], **options), expected[:, 3:5])
    if taxa == 10:
        shared = {len(naive.leaves(a) & naive.leaves(b)) for a in forest for b in forest}
        assert shared >= set(range(6))


@pytest.mark.filterwarnings("ignore:.*fewer than four")
@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("tile_size", [(600, 600), (257, 300), (65, 63)])
def test_the_routes_agree_on_more_trees_than_a_vector_holds(monkeypatch, rooted, tile_size):
    trees = load(genes(1, 16, 530, [4, 9, 13, 16], polytomy=0.2))
    options = {"missing": "pairwise", "rooted": rooted}
    monkeypatch.setattr(character_job, "_MOST_WORDS", 8000)  # too few for a whole block of rows
    found = compute(engine_for("cpu", 2, tile_size), trees, **options)
    monkeypatch.setattr(character_job, "is_quicker", lambda *_: False)
    np.testing.assert_array_equal(found, gp.distances(trees, **options))


@pytest.mark.filterwarnings("ignore:trees this large are compared on the CPU")
def test_counted_work_chooses_the_route(device):
    engine = engine_for(device)
    small = gp.simulate(taxa=100, trees=30, nni=50)
    assert isinstance(plan_of(engine, small, missing="pairwise").job, character_job.CharacterJob)
    large = gp.simulate(taxa=8200, trees=3, nni=50)
    assert isinstance(plan_of(engine, large, missing="pairwise").job, PairwiseJob)
    found = gp.distances(large, missing="pairwise", device=device)
    assert np.array_equal(found, gp.distances(large, device="cpu"))


def test_the_deepest_stack_and_the_largest_counts_fit(monkeypatch):
    def balanced(names):
        half = len(names) // 2
        return f"({balanced(names[:half])},{balanced(names[half:])})" if half else names[0]

    names = [f"t{k}" for k in range(joins.MOST_TAXA)]
    trees = gp.parse_trees(f"{balanced(names)};{balanced(names[::2] + names[1::2])};")
    monkeypatch.setattr(character_job, "is_quicker", lambda *_: True)
    assert np.array_equal(gp.distances(trees, missing="pairwise"), gp.distances(trees))


@pytest.mark.filterwarnings("ignore:.*fewer than four")
def test_genes_run_on_dask(client):
    trees = load(genes(2, 20, 60, [5, 12, 20]))
    for options in ({}, {"metric": "quartet", "approx": 0.3}):
        expected = gp.distances(trees, missing="pairwise", **options)
        found = gp.distances(trees, missing="pairwise", scheduler=client, **options)
        np.testing.assert_array_equal(found, expected)


@pytest.mark.filterwarnings("ignore:.*fewer than four")
@pytest.mark.parametrize("polytomy", [0, 0.3])
@pytest.mark.parametrize("metric", ["quartet", "triplet"])
def test_sampled_rates_keep_their_promise_on_shared_taxa(device, metric, polytomy):
    trees = load(genes(3, 40, 20, [5, 14, 34, 38, 40], polytomy=polytomy))
    options = {"metric": metric, "rooted": metric == "triplet", "missing": "pairwise"}
    exact = gp.distances(trees, scale="rate", device="cpu", **options)
    rates = gp.distances(trees, scale="rate", approx=0.2, device=device, **options)
    np.testing.assert_allclose(rates, exact, rtol=0, atol=0.1)
    assert np.nanmax(abs(rates - exact)) > 0.005
    sizes = np.array([len(tree.taxa) for tree in trees])
    np.testing.assert_allclose(rates[sizes == 5], exact[sizes == 5], atol=1e-6)
    counts = gp.distances(trees, approx=0.2, device=device, **options)
    exact_counts = gp.distances(trees, device="cpu", **options)
    np.testing.assert_allclose(counts * exact, exact_counts * rates, rtol=1e-5)
    backwards = gp.distances(trees[::-1], scale="rate", approx=0.2, device=device, **options)
    np.testing.assert_array_equal(backwards[::-1, ::-1], rates)


def test_samples_are_the_same_in_halves_and_in_blocks(monkeypatch):
    trees = load(genes(4, 30, 9, [22, 30], polytomy=0.2))
    options = {"metric": "quartet", "missing": "pairwise", "approx": 0.3}
    expected = gp.distances(trees, **options)
    monkeypatch.setattr(sampled_pairwise_job, "_ROWS_TO_START_A_BLOCK", 0)
    np.testing.assert_array_equal(gp.distances(trees, **options), expected)
    monkeypatch.setattr(sampled_pairwise_job, "_FEWEST_ROWS_TO_HALVE", 2)
    np.testing.assert_array_equal(gp.distances(trees, **options), expected)


def test_complete_trees_get_the_same_sample_pair_by_pair():
    trees = gp.simulate(taxa=30, trees=9, nni=20)
    options = {"metric": "quartet", "approx": 0.2, "scale": "rate", "seed": 5}
    pairwise = gp.distances(trees, missing="pairwise", **options)
    np.testing.assert_allclose(pairwise, gp.distances(trees, **options), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_the_summary_of_neighbours_counts_trees_that_have_none():
    trees = gp.parse_trees("(A,B,(C,D));(A,C,(B,D));(A,B,(E,F));")
    assert "3 trees have fewer, and 1 has none" in gp.nearest(trees, missing="pairwise").summary
