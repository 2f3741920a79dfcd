"""Faults that users report of other tools; data/cases/README.md explains the keys."""

import json
import warnings

import pytest

import gpuphylo as gp
from tests import naive
from tests.helpers import DATA

CASES = json.loads((DATA / "cases/CASES.json").read_text())


def sides(tree):
    return sorted(map(sorted, naive.splits(naive.parse(tree.to_newick()))))


def support(trees, case):
    tree = (
        gp.read_trees(DATA / "cases" / case["reference"])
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
        trees = gp.read_trees(DATA / "cases" / case["files"][0])
    assert ANSWERS[key](trees, case) == case["expect"][key]


@pytest.mark.parametrize(("case", "key"), cases({"error_mentions", "warning_mentions"}))
def test_messages(cli, case, key):
    outcome = cli("distance", DATA / "cases" / case["files"][0], code=2 * (key == "error_mentions"))
    for word in [*case["expect"][key], case["files"][0]]:
        assert word.lower() in outcome.err.lower()


def test_every_key_is_checked():
    assert {key for case in CASES for key in case["expect"]} == {
        *ANSWERS,
        "error_mentions",
        "warning_mentions",
    }


COMMAND_CASES = json.loads((DATA / "more-cases/CASES.json").read_text())


@pytest.mark.parametrize("case", COMMAND_CASES, ids=lambda case: case["name"])
def test_commands_on_odd_files(cli, monkeypatch, tmp_path, case):
    monkeypatch.chdir(DATA / "more-cases")
    ((key, expected),) = case["expect"].items()
    words = [tmp_path / word if word == "out.nex" else word for word in case["command"].split()]
    outcome = cli(*words, code=2 * (key == "error_mentions"))
    if key == "matrix":
        rows = [line.split("\t")[1:] for line in outcome.out.splitlines()[1:]]
        assert [list(map(float, row)) for row in rows] == expected
    elif key == "json":
        assert {name: json.loads(outcome.out)[name] for name in expected} == expected
    elif key == "file_mentions":
        assert all(word in (tmp_path / "out.nex").read_text() for word in expected)
    elif key == "tip_depths":
        tree = gp.parse_trees(outcome.out)[0]
        depths = dict(zip(tree.labels, tree.heights[-1] - tree.heights, strict=True))
        assert {name: depths[name] for name in expected} == pytest.approx(expected)
    elif key == "splits":
        tree = naive.parse(outcome.out)
        labels = {",".join(sorted(s)): naive.split_labels(tree).get(s) for s in naive.splits(tree)}
        assert labels == expected
    else:
        assert all(word in outcome.err.lower() for word in expected), outcome.err
