"""Commands on odd files; data/README.md explains the keys."""

import json

import pytest

import gpuphylo as gp
from tests.helpers import DATA, stored_cases
from tests.oracles import naive

CASES = stored_cases("command")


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
    [pytest.param(folder, case, id=case["name"]) for folder, case in CASES],
)
def test_commands_on_odd_files(cli, monkeypatch, tmp_path, folder, case):
    monkeypatch.chdir(folder)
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
        assert key in ("error_mentions", "warning_mentions"), f"nothing checks the key {key}"
        assert all(word in outcome.err.lower() for word in expected), outcome.err


def test_every_case_is_run_by_one_test():
    stored = [case for path in DATA.glob("*/CASES.json") for case in json.loads(path.read_bytes())]
    assert len(stored) > len(CASES) > 0
    assert [case["name"] for case in stored if ("files" in case) == ("command" in case)] == []
