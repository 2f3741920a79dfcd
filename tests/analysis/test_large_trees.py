"""The routes for trees of very many taxa, forced on small ones and checked against Python sets."""

import random

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.analysis.consensus import certainty, transfer
from gpuphylo.splits.clades import GrowingTree
from tests.helpers import load, sample, unload
from tests.oracles import naive
from tests.oracles import naive_summaries as slow

STYLES = [{}, {"polytomy": 0.4}, {"polytomy": 0.1, "unary": 0.1}]


def ladders(seed, taxa, count):
    rng = random.Random(seed)
    texts = []
    for _ in range(count):
        order = naive.taxon_names(taxa)
        for _ in range(2):
            order.insert(rng.randrange(taxa), order.pop(rng.randrange(taxa)))
        texts.append("(" * (taxa - 1) + order[0] + "".join(f",{name})" for name in order[1:]) + ";")
    return [naive.parse(text) for text in texts]


def cases():
    for seed in range(8):
        yield ladders(seed, 14 + seed, 9)
        for style in STYLES:
            yield sample(seed, 6 + 4 * seed, 25, moves=1 + seed, **style)[0]


@pytest.mark.parametrize("rooted", [False, True])
def test_greedy_consensus_testing_whole_trees_at_once(monkeypatch, rooted):
    monkeypatch.setattr(GrowingTree, "_STEPS_FOR_A_WHOLE_TREE", (0, 0))
    for forest in cases():
        (found,) = unload(gp.consensus(load(forest), method="greedy", rooted=rooted, device="cpu"))
        assert naive.splits(found, rooted) == set(slow.greedy(slow.frequencies(forest, rooted)))


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("ignored", [0, 1])
def test_support_by_walking_the_trees_equals_support_by_bits(monkeypatch, rooted, ignored):
    for forest in cases():
        trees = load(forest)
        trees = gp.parse_trees(
            f"[&W {1 + ignored * (k % 3)}] {tree.to_newick()}" for k, tree in enumerate(trees)
        )
        options = {"method": "tbe,ic,ica", "rooted": rooted, "ignore": trees.taxa[:ignored]}
        by_bits = gp.support(trees[0], trees[1:], **options).to_frame()
        with monkeypatch.context() as patch:
            patch.setattr(transfer, "_paths_are_quicker", lambda _: True)
            patch.setattr(certainty, "_walking_is_quicker", lambda _: True)
            assert gp.support(trees[0], trees[1:], **options).to_frame().equals(by_bits)


def test_rivals_by_bits_in_many_blocks(monkeypatch):
    trees = sample(3, 150, 12, moves=80)[1]
    whole = gp.support(trees[0], trees, method="ica").to_frame()
    monkeypatch.setattr(certainty, "_BYTES_OF_BITS", 1)
    assert gp.support(trees[0], trees, method="ica").to_frame().equals(whole)


def test_ladders_of_20_000_taxa():
    names = [f"t{k:05}" for k in range(20_000)]
    moved = [*names[:100], *names[101:15_000], names[100], *names[15_000:]]
    trees = gp.parse_trees(
        "(" * (len(order) - 1) + order[0] + "".join(f",{name})" for name in order[1:]) + ";"
        for order in (names, moved, moved, names)
    )
    assert gp.distances(gp.consensus(trees, method="greedy"), trees[0]).item() == 0
    found = gp.support(trees[0], trees[1], method="tbe").to_columns()["tbe"]
    sizes = np.arange(2, 19_999)
    moves = (sizes > 100) & (sizes < 15_000)
    np.testing.assert_allclose(found, 1 - moves / (np.minimum(sizes, 20_000 - sizes) - 1))
