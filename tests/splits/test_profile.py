from collections import Counter

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.splits.table import taxon_keys
from tests.helpers import profile_of, sample
from tests.oracles import naive


@pytest.mark.parametrize("rooted", [False, True])
def test_counts_equal_sets_on_any_number_of_threads(monkeypatch, rooted):
    monkeypatch.setattr("gpuphylo.splits.table._ENTRIES_PER_BATCH", 50)
    forest, trees = sample(1, 30, 200, polytomy=0.2, unary=0.1)
    expected = Counter(split for tree in forest for split in naive.splits(tree, rooted))
    one, many = (profile_of(trees, rooted, threads) for threads in (1, 4))
    assert sorted(one.counts) == sorted(expected.values())
    assert one.splits_per_tree.tolist() == [len(naive.splits(tree, rooted)) for tree in forest]
    assert np.array_equal(one.incidence.values, many.incidence.values)
    assert np.array_equal(one.split_table.fingerprints, many.split_table.fingerprints)


def test_fingerprint_is_the_smaller_xor_of_the_two_sides():
    keys = [int(high) << 64 | int(low) for high, low in taxon_keys("ABCDE")[1:]]
    for text in ("((A,B),C,D,E);", "(A,B,(C,D,E));", "((A,B),(E,D,C));"):
        ((high, low),) = profile_of(gp.parse_trees(text), False, 1).split_table.fingerprints
        assert int(high) << 64 | int(low) == min(keys[0] ^ keys[1], keys[2] ^ keys[3] ^ keys[4])
