"""Quartet and triplet distances that are estimated from a sample."""

import math

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import load
from tests.metric_cases import mixed_trees, named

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
