"""Short texts and few trees have routes of their own, which must give what the general ones do."""

import random
import warnings

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.distance import few_trees
from gpuphylo.io.newick import short_text
from gpuphylo.trees.treeset import forest_of

NAMES = ["A", "b_c", "12", "7x", "_", "NA", "t-1", "x/y|z", "a_name_longer_than_sixteen_bytes"]


def random_tree(rng, names, lengths, labels, unary=0.0):
    def length():
        return f":{rng.choice(['1', '0.25', '1e-3', '-2', '0.12345678'])}" if lengths else ""

    parts = [name + length() for name in names]
    while len(parts) > 1:
        rng.shuffle(parts)
        size = 1 if rng.random() < unary else min(rng.choice([2, 2, 2, 3]), len(parts))
        label = rng.choice(["", "95", "0.9/80", "clade"]) if labels else ""
        parts[:size] = [f"({','.join(parts[:size])}){label}{length()}"]
    return parts[0] + ";"


def outcome(work):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            return work(), [str(one.message) for one in said]
        except gp.InputError as error:
            return str(error), []


def all_of(text):
    trees = gp.parse_trees(text)
    forest = forest_of(trees)
    columns = sorted(forest.node_table.columns)
    files = [vars(file) for file in forest.metadata.files]
    return trees.to_newick(), forest.taxa, columns, forest.metadata.records.tolist(), files


def test_a_short_text_is_parsed_as_a_file_would_be(monkeypatch):
    rng = random.Random(1)
    texts = []
    for _ in range(1500):
        names = rng.sample(NAMES, rng.randint(2, 6))
        style = rng.random() < 0.5, rng.random() < 0.5, rng.choice([0, 0, 0, 0.2])
        trees = [random_tree(rng, names[rng.randint(0, 1) :], *style) for _ in range(3)]
        letters = list(rng.choice(["", "\n", "\r\n", " "]).join(trees[: rng.randint(1, 3)]))
        if rng.random() < 0.5:
            letters[rng.randrange(len(letters))] = rng.choice(["", *"(),:;A5.e- "])
        texts.append("".join(letters))
    taken = [text for text in texts if short_text.plain_forest(text.encode(), "")]
    assert 400 < len(taken) < 1200
    found = [outcome(lambda text=text: all_of(text)) for text in taken]
    monkeypatch.setattr(short_text, "MOST_BYTES", 0)
    for text, short in zip(taken, found, strict=True):
        assert short == outcome(lambda text=text: all_of(text)), text


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("scale", ["count", "half", "rate"])
def test_few_trees_have_the_distances_that_tiles_would_give(monkeypatch, rooted, scale):
    rng = random.Random(2)
    for taxa in [2, 3, 4, 5, 9, 40]:
        names = [f"t{number}" for number in range(taxa)]
        trees = gp.parse_trees([random_tree(rng, names, True, False, 0.1) for _ in range(6)])
        for sets in [(trees, None), (trees[0], trees), (trees[:2], trees[2:]), (trees, trees[5])]:

            def matrix(sets=sets):
                values = gp.distances(*sets, rooted=rooted, scale=scale)
                return values.dtype, np.nan_to_num(values, nan=-1).tolist()

            assert few_trees.few_forests(*sets)
            short = outcome(matrix)
            with monkeypatch.context() as patch:
                patch.setattr(few_trees, "MOST_STEPS", 0)
                assert short == outcome(matrix)


def test_few_trees_on_other_taxa_are_refused_or_pruned():
    first = gp.parse_trees("((A,B),C,(D,E));")
    second = gp.parse_trees("((A,C),B,(D,F));")
    with pytest.raises(gp.InputError, match="taxa differ"):
        gp.distances(first, second)
    assert gp.distances(first, second, missing="common").tolist() == [[2]]
