import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.analysis.bootstopping.criteria import CUTOFFS, Criterion, random_halvings
from gpuphylo.inputs import following
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import TreeSource
from tests.helpers import COMMAND, engine_for, profile_of, sample
from tests.oracles import naive
from tests.oracles import naive_summaries as slow


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("criterion", CUTOFFS)
def test_statistics_equal_sets(device, criterion, rooted):
    forest, trees = sample(1, 12, 70, polytomy=0.1)
    options = {"criterion": criterion, "every": 33, "permutations": 5, "rooted": rooted, "seed": 4}
    result = gp.bootstop(trees, curve=True, device=device, **options)
    assert [step.trees for step in result.steps] == [33, 66]
    for step in result.steps:
        values = [
            slow.halving_statistic(forest[: step.trees], h, criterion, rooted)
            for h in random_halvings(step.trees, 5, 4)
        ]
        assert step.statistic == pytest.approx(np.mean(values))


def test_the_frequency_test_on_one_tree():
    forest, trees = sample(2, 15, 41)
    (step,) = gp.bootstop(trees[1:], criterion="fc", tree=trees[0], every=40, permutations=3).steps
    only = naive.splits(forest[0])
    assert step.statistic == pytest.approx(
        np.mean(
            [
                slow.halving_statistic(forest[1:], h, "fc", only=only)
                for h in random_halvings(40, 3, 0)
            ]
        )
    )


def raxml_halvings(trees, seed):
    state = seed
    order = list(range(trees))
    halvings = []
    for _ in range(100):
        for place in range(trees):
            state = 1664525 * state % 2**32
            other = place + int((trees - place) * (state / 2**32))
            order[place], order[other] = order[other], order[place]
        halvings.append(np.array(order) % 2)
    return np.array(halvings)


@pytest.mark.parametrize(
    ("criterion", "name", "factor", "digits"), [("fc", "autoFC", 1, 6), ("wc", "autoMR", 100, 2)]
)
def test_raxml_tables_replay(device, public, set150, criterion, name, factor, digits):
    rows = [
        line.split()
        for line in (public / f"expected/150.raxml.{name}.seed1.txt").read_text().splitlines()[1:-1]
    ]
    test = Criterion(
        criterion, CUTOFFS[criterion], profile_of(set150, False, 1), None, engine_for(device)
    ).test
    steps = [test(raxml_halvings(int(row[0]), 1)) for row in rows]
    assert [
        [str(s.trees), f"{factor * s.statistic:.{digits}f}", str(s.passed)] for s in steps
    ] == rows
    assert [step.converged for step in steps] == [False] * (len(rows) - 1) + [True]


@pytest.mark.parametrize(
    ("criterion", "low", "high"),
    [("fc", 250, 250), ("wc", 550, 750), ("wc-greedy", 500, 700), ("wc-top", 350, 500)],
)
def test_stops_on_real_replicates(set150, criterion, low, high):
    for seed in range(3):
        assert low <= gp.bootstop(set150, criterion=criterion, seed=seed).replicates <= high


@pytest.mark.parametrize("criterion", ["fc", "wc", "wc-greedy", "wc-top"])
def test_noisier_replicates_stop_later(criterion):
    calm, noisy = (
        gp.bootstop(gp.simulate(taxa=60, trees=2000, nni=moves), criterion=criterion)
        for moves in (2, 20)
    )
    assert calm.converged and noisy.converged
    assert calm.replicates < noisy.replicates == noisy.steps[-1].trees
    assert not any(step.converged for step in noisy.steps[:-1])


def test_verdicts(cli):
    gp.simulate(trees=120, nni=25).write("t.nwk")
    outcome = cli("bootstop", "t.nwk", "--json")
    assert "Not converged after 100 replicates" in outcome.err
    assert "compute more" in outcome.err
    fields = json.loads(outcome.out)
    assert (fields["converged"], fields["replicates"], fields["steps"][1]["trees"]) == (
        False,
        None,
        100,
    )
    assert "too few" in cli("bootstop", "t.nwk", "--thin", "3").err


@pytest.mark.parametrize("form", ["to_newick", "to_nexus"])
def test_following_gives_each_tree_once_however_it_is_written(tmp_path, monkeypatch, form):
    trees = gp.simulate(taxa=6, trees=30)
    path = tmp_path / "growing"
    text = getattr(trees, form)()
    pieces = [text[k : k + 47] for k in range(0, len(text), 47)]

    def write_more(self):
        with open(path, "a") as file:
            return bool(pieces) and file.write(pieces.pop(0)) > 0

    monkeypatch.setattr(following._Watcher, "wait", write_more)
    scan = following.following(gp.scan_trees(path, burnin=3, thin=2), None, False)
    runs = list(TreeSource.of(scan, options=Options()).batches())
    assert len(runs) > 5
    assert "".join(gp.TreeSet(run).to_newick() for run in runs) == trees[3::2].to_newick()


@pytest.mark.slow
def test_watch_exits_on_convergence_with_the_answer_of_a_plain_run(tmp_path):
    trees = gp.simulate(trees=1000, nni=14)
    expected = gp.bootstop(trees)
    text = trees.to_newick()
    assert 100 < expected.replicates < 900
    early = len(trees[:60].to_newick()) + 9
    (tmp_path / "t.nwk").write_text(text[:early])
    words = [*COMMAND, "bootstop", tmp_path / "t.nwk", "--watch", "--json", "--timeout", "200"]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if "50 trees" in line)
        with open(tmp_path / "t.nwk", "a") as file:
            file.write(text[early:-9])
        fields = json.loads(process.stdout.read())
    assert (process.returncode, fields["steps"]) == (0, [step._asdict() for step in expected.steps])


def test_watch_gives_up_on_a_still_file(cli):
    Path("t.nwk").write_text(gp.simulate(trees=60, nni=25).to_newick())
    assert (
        "Not converged after 50"
        in cli("bootstop", "t.nwk", "--watch", "--timeout", "0.3", code=1).err
    )
