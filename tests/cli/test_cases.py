"""Faults that users report of other tools; data/cases/README.md explains the keys."""

import json
import warnings

import pytest

import gpuphylo as gp
from tests.helpers import DATA
from tests.oracles import naive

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


def command_cases(folder):
    found = json.loads((DATA / folder / "CASES.json").read_text())
    return [pytest.param(folder, case, id=case["name"]) for case in found]


def best_outcome(expect):
    """Of the outcomes that a case allows, the first is the right answer, and the others warn."""
    ((key, expected),) = expect.items()
    if key == "either":
        return best_outcome(expected[0])
    return (
        [one for part in expected for one in best_outcome(part)]
        if key == "all"
        else [(key, expected)]
    )


@pytest.mark.parametrize(
    ("folder", "case"),
    command_cases("more-cases") + command_cases("cases-3") + command_cases("defaults"),
)
def test_commands_on_odd_files(cli, monkeypatch, tmp_path, folder, case):
    monkeypatch.chdir(DATA / folder)
    wanted = best_outcome(case["expect"])
    words = [
        tmp_path / word if word.startswith("out.") else word for word in case["command"].split()
    ]
    outcome = cli(*words, code=2 * (wanted[0][0] == "error_mentions"))
    for key, expected in wanted:
        check(outcome, key, expected, tmp_path)


def check(outcome, key, expected, folder):
    if key == "matrix":
        rows = [line.split("\t")[1:] for line in outcome.out.splitlines()[1:]]
        assert [list(map(float, row)) for row in rows] == expected
    elif key == "json":
        for name, value in expected.items():
            is_rounded = isinstance(value, float)
            found = json.loads(outcome.out)[name]
            assert found == (pytest.approx(value, abs=1e-6) if is_rounded else value)
    elif key == "file_mentions":
        (written,) = folder.glob("out.*")
        assert [word for word in expected if word not in written.read_text()] == []
    elif key in ("stdout_mentions", "stdout_lacks"):
        assert {word in outcome.out for word in expected} == {key == "stdout_mentions"}, outcome.out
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
