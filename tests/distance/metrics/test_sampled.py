"""Quartet and triplet distances that are estimated from a sample."""

import math
import random

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.distance.metrics import subset_shapes
from gpuphylo.distance.metrics.sampled_job import draw_subsets
from gpuphylo.runtime.arrays import unpack_flags
from gpuphylo.trees.treeset import forest_of
from tests.helpers import engine_for, load
from tests.metric_cases import mixed_trees, named
from tests.oracles import naive

pytestmark = pytest.mark.filterwarnings("ignore:.*looks unrooted")


@pytest.mark.parametrize("metric", ["quartet", "triplet"])
def test_sampled_rates_are_close_and_comparable_between_files(device, metric):
    trees = load(mixed_trees(2, 20, 12))
    options = named(metric) | {"approx": 0.1, "seed": 3, "device": device}
    rates = gp.distances(trees, scale="rate", **options)
    exact = gp.distances(trees, **named(metric), scale="rate")
    assert rates.dtype == np.float32 and rates[0, -1] == 0
    assert 0 < abs(rates - exact).max() < 0.05
    all_subsets = math.comb(20, 4 if metric == "quartet" else 3)
    np.testing.assert_allclose(gp.distances(trees, **options), rates * all_subsets, 1e-6)
    assert np.array_equal(
        gp.distances(trees[7:], trees[:3], scale="rate", **options), rates[7:, :3]
    )
    assert not np.array_equal(gp.distances(trees, scale="rate", **options | {"seed": 4}), rates)


def test_the_sample_for_a_seed_stays_the_same_whatever_the_spelling():
    text = "((a_z,aB),c,(d,(e,f)));((a_z,c),e,(aB,(d,f)));"
    for spelling in (text, text.replace("a_z", "'a z'")):
        rate = gp.distances(gp.parse_trees(spelling), metric="quartet", approx=0.5, scale="rate")
        assert round(111 * rate[0, 1]) == 76  # of 111 quartets


@pytest.mark.parametrize("metric", ["quartet", "triplet"])
def test_sampled_rates_of_bootstraps_are_within_half_of_epsilon(bootstraps, metric):
    exact = gp.distances(bootstraps, **named(metric), scale="rate")
    for epsilon in (0.05, 0.2):
        rates = gp.distances(bootstraps, **named(metric), scale="rate", approx=epsilon)
        assert abs(rates - exact).max() < epsilon / 2


def naive_shape(tree, subset):
    if not set(subset) <= naive.leaves(tree):
        return [False, False, False]
    clades = [naive.leaves(node) & set(subset) for node in naive.walk(tree)]
    pairs = [clade for clade in clades if len(clade) == 2]
    a, b, c = subset[:3]
    return [True, *(any((a in pair) != (other in pair) for pair in pairs) for other in (b, c))]


@pytest.mark.parametrize("most_taxa_by_clades", [0, 99])
@pytest.mark.parametrize(("size", "count"), [(3, 63), (4, 64), (3, 513), (4, 577)])
def test_both_ways_find_each_subsets_shape(monkeypatch, most_taxa_by_clades, size, count):
    monkeypatch.setattr(subset_shapes, "_MOST_TAXA_BY_CLADES", most_taxa_by_clades)
    monkeypatch.setattr(subset_shapes, "_SUBSETS_PER_BATCH", 1500)
    rng = random.Random(count)
    names = naive.taxon_names(13)
    trees = [
        naive.random_tree(rng, rng.sample(names, leaves), polytomy=0.3, unary=0.1)
        for leaves in (13, 2, 3, 4, 9, 12, 13)
    ]
    forest = forest_of(load(trees))
    subsets = draw_subsets(forest.taxa, size, count, 0)
    found = np.empty((len(trees), count, 3), bool)

    def keep(rows, shapes):
        found[rows] = np.stack([unpack_flags(bits.copy(), count) for bits in shapes], axis=-1)

    subset_shapes.find_shapes(forest.node_table, 13, subsets, keep, engine_for("cpu"))
    by_name = np.array(forest.taxa)[subsets].tolist()
    assert found.tolist() == [[naive_shape(tree, one) for one in by_name] for tree in trees]
