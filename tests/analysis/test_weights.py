"""A tree of weight 3 gives the same result as three copies, wherever weights count."""

import random

import numpy as np
import pandas
import pytest

import gpuphylo as gp
from tests.oracles import naive

SEEDS = range(4)


def weighted_and_copied(seed, scale=1, equal=False):
    """Also each weighted tree's first copy."""
    rng = random.Random(seed)
    texts = gp.simulate(taxa=11, trees=14, nni=2, rogues=2, islands=2, lengths=True, seed=seed)
    texts = texts.to_newick().split()
    weights = [3 if equal else rng.choice([1, 1, 2, 3, 7]) for _ in texts]
    weighted = "".join(f"[&W {w * scale!r}]{t}" for w, t in zip(weights, texts, strict=True))
    copied = "".join(text * w for w, text in zip(weights, texts, strict=True))
    return gp.parse_trees(weighted), gp.parse_trees(copied), np.cumsum([0, *weights[:-1]])


def in_same_order(copied, first):
    """So that an index names the same tree in both sets."""
    return copied[np.append(first, np.setdiff1d(range(len(copied)), first))]


def splits_of(tree):
    return naive.split_labels(naive.parse(tree.to_newick()))


def rogues(**options):
    return lambda trees: gp.find_rogues(trees, **options).to_frame()


TABLES = {
    "consensus": lambda trees: gp.consensus(trees, method="greedy").to_frame(),
    "heights": lambda trees: (
        gp.consensus(trees, heights="ca", rooted=True).nodes_frame().select_dtypes("number")
    ),
    "support": lambda trees: gp.support(trees[1], trees, method="fbp,tbe,ic,ica").to_frame(),
    "splits": lambda trees: gp.bipartitions(trees).to_frame(),
    "monophyly": lambda trees: gp.monophyly(trees, trees.taxa[:2], trees.taxa[4:6]).to_frame(),
    "topologies": lambda trees: gp.topologies(trees).to_frame().drop(columns="tree"),
    "stability": lambda trees: gp.stability(trees).to_frame(),
    "concordance": lambda trees: gp.concordance(trees[0], trees).to_frame(),
    "diversity": lambda trees: gp.diversity(trees).to_frame(),
    "taxa report": lambda trees: gp.plausibility(trees[0], trees, taxa_report=True).taxa_report,
    **{f"rogues {m}": rogues(method=m) for m in ("sta", "thorough", "bma", "lsi", "tii")},
    "rogues greedy": rogues(consensus="greedy"),
    "rogues dropset": rogues(dropset=3, threshold=0.7),
    "rogues of a tree": lambda trees: gp.find_rogues(trees, tree=trees[2]).to_frame(),
}
NUMBERS = {
    "paired": lambda trees: gp.paired(trees, trees[3]).mean,
    "plausibility": lambda trees: gp.plausibility(trees[0], trees).mean,
    "quartet score": lambda trees: gp.concordance(trees[0], trees).quartet_score,
    "rogues": lambda trees: gp.find_rogues(trees).after.rbic,
    "leaf stability": lambda trees: gp.stability(trees).ls_ent,
    "gcf": lambda trees: gp.concordance(trees[0], trees).to_frame().gcf.tolist(),
    "map": lambda trees: gp.treespace(trees).explained,
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_equal_those_of_copies(name):
    for seed in SEEDS:
        weighted, copied, first = weighted_and_copied(seed, equal=not seed)
        copied = in_same_order(copied, first)
        pandas.testing.assert_frame_equal(
            TABLES[name](weighted), TABLES[name](copied), check_dtype=False, atol=1e-9
        )


@pytest.mark.parametrize("name", NUMBERS)
@pytest.mark.parametrize("scale", [1, 0.01, np.pi])
def test_shares_do_not_depend_on_the_unit_of_the_weights(name, scale):
    for seed in SEEDS:
        weighted, copied, first = weighted_and_copied(seed, float(scale))
        copied = in_same_order(copied, first)
        assert NUMBERS[name](weighted) == pytest.approx(NUMBERS[name](copied), abs=1e-6)


@pytest.mark.parametrize("metric", ["rf", "kf", "cid"])
def test_summaries_of_distances_equal_those_of_copies(metric, device):
    for seed in SEEDS:
        weighted, copied, first = weighted_and_copied(seed)
        for others in ((None, None), (weighted, copied)):
            found = gp.distance_summary(weighted, others[0], metric=metric, device=device)
            expected = gp.distance_summary(copied, others[1], metric=metric, device=device)
            assert (found.pairs, first[found.medoid]) == (expected.pairs, expected.medoid)
            assert found.mean == pytest.approx(expected.mean)
            assert found.tree_means == pytest.approx(expected.tree_means[first])
            assert metric != "rf" or found.histogram == expected.histogram


def test_the_mean_under_probabilities_is_that_of_two_draws():
    weighted, copied, _ = weighted_and_copied(1, 0.013)
    repeated = weighted + weighted + weighted
    for trees in (weighted, repeated):
        found = gp.distance_summary(trees)
        assert found.mean == pytest.approx(gp.distances(copied).mean())
        assert sum(found.histogram.values()) == pytest.approx(found.pairs)


@pytest.mark.parametrize("metric", ["rf", "cid"])
def test_tree_space_equals_that_of_copies(metric):
    for seed in SEEDS:
        weighted, copied, first = weighted_and_copied(seed)
        found, expected = (gp.treespace(t, metric=metric, clusters=2) for t in (weighted, copied))
        np.testing.assert_allclose(found.coordinates, expected.coordinates[first], atol=1e-6)
        assert found.labels.tolist() == expected.labels[first].tolist()
        assert tuple(first[list(found.medoids)]) == expected.medoids
        assert (found.silhouette, found.fidelity) == pytest.approx(
            (expected.silhouette, expected.fidelity)
        )
        assert list(map(splits_of, found.consensus)) == list(map(splits_of, expected.consensus))


def test_a_tree_of_weight_0_is_placed_but_counts_for_nothing():
    weighted, _, _ = weighted_and_copied(2)
    more = weighted + gp.parse_trees("[&W 0]" + weighted[5].to_newick().split("]")[-1])
    found = gp.treespace(more).coordinates
    np.testing.assert_allclose(found[:-1], gp.treespace(weighted).coordinates, atol=1e-5)
    np.testing.assert_allclose(found[-1], found[5], atol=1e-5)
    assert gp.distance_summary(more).mean == gp.distance_summary(weighted).mean


@pytest.mark.parametrize("test", [gp.bootstop, gp.convergence, lambda t: gp.compare(t, t)])
def test_tests_of_single_samples_refuse_weights(test):
    with pytest.raises(gp.InputError, match="the text: its trees have weights"):
        test(weighted_and_copied(1)[0])


def weighted(*rows):
    return gp.parse_trees("\n".join(f"[&W {weight}] {tree}" for weight, tree in rows))


def test_trees_of_weight_0_are_in_no_count():
    trees = weighted(
        (2, "((A,B),(C,D),(E,(F,R)));"),
        (2, "(((A,R),B),(C,D),(E,F));"),
        (0, "((A,C),(B,(E,R)),(D,F));"),
    )
    assert gp.find_rogues(trees, method="thorough").dropped == ("R",)
    assert gp.topologies(trees).topologies == 2


def test_fractions_give_what_whole_weights_in_proportion_give():
    texts = ["((A,B),C,D,E);", "((A,C),B,D,E);", "((A,B),C,D,E);", "((A,D),B,C,E);"]
    whole = weighted(*zip((1, 1, 2, 2), texts, strict=True))
    shares = weighted(*zip(("1/6", "1/6", "1/3", "1/3"), texts, strict=True))
    assert gp.find_rogues(shares).summary == gp.find_rogues(whole).summary
    assert gp.treespace(shares).labels.tolist() == gp.treespace(whole).labels.tolist()


@pytest.mark.filterwarnings("ignore:.*NaN")
@pytest.mark.parametrize("times", [1, 400])
@pytest.mark.parametrize(
    ("odd", "options"),
    [("(A,B,C);", {"missing": "pairwise"}), ("(A:1,B:1,(C:1,(D:1,E:1)):1);", {"metric": "wrf"})],
)
def test_copies_of_a_tree_without_distances_have_none_to_each_other(odd, options, times):
    others = "(A:1,B:1,(C:1,(D:1,E:1):1):1);(A:1,D:1,(C:1,(B:1,E:1):1):1);"
    for text in (f"{others}[&W 3] {odd}", others + odd * 3):
        found = gp.distance_summary(gp.parse_trees(text * times), **options)
        assert found.pairs == times * (2 * times - 1)
        assert found.mean == pytest.approx(4 * times / (2 * times - 1))
        assert found.medoid == 0
        assert np.isnan(found.tree_means[2])
