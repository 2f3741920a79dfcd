"""Faults that users report of other tools; data/README.md explains the keys."""

import warnings

import pytest

import gpuphylo as gp
from tests.helpers import stored_cases
from tests.oracles import naive

CASES = [case | {"folder": folder} for folder, case in stored_cases("files")]


def sides(tree):
    return sorted(map(sorted, naive.splits(naive.parse(tree.to_newick()))))


def support(trees, case):
    tree = (
        gp.read_trees(case["folder"] / case["reference"])
        if "reference" in case
        else gp.consensus(trees)
    )
    labels = naive.split_labels(naive.parse(gp.support(tree, trees, labels="count").to_newick()))
    return [
        {"split": sorted(side), "count": int(labels[side])} for side in sorted(labels, key=sorted)
    ]


ANSWERS = {
    "n_trees": lambda trees, case: len(trees),
    "taxa": lambda trees, case: list(trees.taxa),
    "rf": lambda trees, case: gp.distances(trees).tolist(),
    "rf_rooted": lambda trees, case: gp.distances(trees, rooted=True).tolist(),
    "rf_common_taxa": lambda trees, case: gp.distances(trees, missing="pairwise").tolist(),
    "majority_splits": lambda trees, case: sides(gp.consensus(trees)),
    "strict_splits": lambda trees, case: sides(gp.consensus(trees, method="strict")),
    "support": lambda trees, case: support(trees, case),
}


def cases(keys):
    return [
        pytest.param(c, key, id=f"{c['name']}-{key}")
        for c in CASES
        for key in c["expect"]
        if key in keys
    ]


@pytest.mark.parametrize(("case", "key"), cases(ANSWERS))
def test_answers(case, key):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if "warning_mentions" in case["expect"] else "error")
        trees = gp.read_trees(case["folder"] / case["files"][0])
    assert ANSWERS[key](trees, case) == case["expect"][key]


@pytest.mark.parametrize(("case", "key"), cases({"error_mentions", "warning_mentions"}))
def test_messages(cli, case, key):
    outcome = cli("distance", case["folder"] / case["files"][0], code=2 * (key == "error_mentions"))
    for word in [*case["expect"][key], case["files"][0]]:
        assert word.lower() in outcome.err.lower()


def test_every_key_is_checked():
    assert {key for case in CASES for key in case["expect"]} == {
        *ANSWERS,
        "error_mentions",
        "warning_mentions",
    }
