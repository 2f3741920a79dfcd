import json
import math
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.analysis.convergence.mixing import effective_size
from tests.helpers import DATA, THREE, sample
from tests.oracles import naive_summaries as slow


def naive_frechet_ess(matrix):
    squares = matrix.astype(float) ** 2
    size = len(matrix)
    correlations = [1]
    for lag in range(1, size - 5):
        v1, v2 = (
            b.sum() / (2 * len(b) * (len(b) - 1))
            for b in (squares[lag:, lag:], squares[:-lag, :-lag])
        )
        correlations.append(
            (v1 + v2 - squares.diagonal(lag).mean()) / (2 * math.sqrt(v1 * v2)) if v1 * v2 else 1
        )
    total = 0
    least = math.inf
    for pair in map(sum, zip(correlations[::2], correlations[1::2], strict=False)):
        if pair < 0:
            break
        total += (least := min(least, pair))
    return size / (2 * total - 1)


@pytest.mark.parametrize("metric", ["rf", "cid"])
def test_the_frechet_ess_equals_its_formula(monkeypatch, device, metric):
    trees = gp.simulate(taxa=12, trees=30, nni=3)[np.repeat(np.arange(30), 3)]
    monkeypatch.setattr("gpuphylo.engine.scheduler._tile_size", lambda *_: (17, 23))
    (run,) = gp.convergence(trees, metric=metric, device=device).runs
    assert run.frechet_ess == pytest.approx(naive_frechet_ess(gp.distances(trees, metric=metric)))
    assert math.isnan(run.length_ess)


def test_the_frechet_ess_equals_treess(public):
    for line in (public / "expected/treess.tsv").read_text().splitlines()[1:]:
        name, _, expected, *_ = line.split("\t")
        (run,) = gp.convergence(gp.scan_trees(public / "real" / name, burnin=100)).runs
        assert run.frechet_ess == pytest.approx(float(expected))


def test_one_chain_gets_its_measures_and_no_pass(cli):
    path = DATA / "expected/toy.trees"
    found = json.loads(cli("converge", path, "--json", "--splits", "s.tsv").out)
    trees = gp.read_trees(path)
    assert (found["converged"], found["asdsf"], found["max_sdsf"]) == (False, None, None)
    assert "One run cannot prove convergence" in found["verdict"]
    (run,) = found["runs"]
    assert run["length_ess"] == effective_size(np.array([t.lengths[:-1].sum() for t in trees]))
    assert run["root_age_ess"] == effective_size(np.array([t.heights[-1] for t in trees]))
    assert run["halves_asdsf"] == pytest.approx(gp.convergence(trees[:30], trees[30:]).asdsf)


@pytest.mark.parametrize("seed", range(5))
def test_independent_trees_need_no_burnin(seed):
    result = gp.convergence(gp.simulate(trees=800, lengths=True, seed=seed))
    assert result.runs[0].suggested_burnin == 0
    assert "--burnin" not in result.summary


@pytest.mark.parametrize("dropped", [0, 20])
def test_the_suggested_burnin_finds_a_planted_one_and_is_not_applied(dropped):
    text = gp.simulate(trees=60, seed=1).to_newick() + gp.simulate(trees=400, seed=2).to_newick()
    result = gp.convergence(gp.parse_trees(text, burnin=dropped))
    assert 60 <= result.runs[0].suggested_burnin <= 70
    assert result.runs[0].trees == 460 - dropped
    assert f"--burnin {result.runs[0].suggested_burnin}" in result.summary


def test_psrf_follows_its_formula_and_decides_the_verdict(public):
    """MrBayes's tree lengths, whose PSRF by the formula is known, on trees that all agree."""
    runs = []
    for run in (1, 2):
        lengths = np.loadtxt(public / f"expected/primates.run{run}.p", skiprows=2, usecols=3)[-121:]
        runs.append(gp.parse_trees(f"(A:{v},B:0,(C:0,D:0):0);" for v in lengths))
    result = gp.convergence(*runs)
    assert result.length_psrf == pytest.approx(1.153743, abs=1e-6)
    assert math.isnan(result.root_age_psrf)


def test_the_psrf_of_seeded_tree_lengths_follows_its_formula():
    lengths = np.random.default_rng(1).normal([[5], [5.4]], 0.5, (2, 120))
    runs = [gp.parse_trees(f"(A:{v},B:0,(C:0,D:0):0);" for v in run) for run in lengths]
    between = lengths.mean(axis=1).var(ddof=1)
    within = lengths.var(axis=1, ddof=1).mean()
    result = gp.convergence(*runs)
    assert result.length_psrf == pytest.approx(math.sqrt(119 / 120 + 3 / 2 * between / within))
    assert math.isnan(result.root_age_psrf)


@pytest.mark.parametrize(("stem", "converged"), [(1, True), (1.5, False)])
def test_runs_whose_root_ages_differ_have_not_converged(cli, stem, converged):
    rng = np.random.default_rng(0)
    for name, shift in (("a.nwk", 1), ("b.nwk", stem)):
        ages = shift + rng.uniform(0, 0.2, 300)
        Path(name).write_text("".join(f"((A:{2 - a},B:{2 - a}):{2 * a},C:{2 + a});" for a in ages))
    found = json.loads(cli("converge", "a.nwk", "b.nwk", "--json").out)
    assert (found["converged"], found["root_age_psrf"] <= 1.1) == (converged, converged)
    assert "The PSRF of the root age" in found["verdict"]


def test_asdsf_equals_sets(device):
    forest, trees = sample(2, 12, 75)
    runs = [slow.frequencies(forest[k : k + 25]) for k in (0, 25, 50)]
    deviations = [
        np.std([run[s] / 25 for run in runs], ddof=1)
        for s in set().union(*runs)
        if max(r[s] for r in runs) >= 2.5
    ]
    result = gp.convergence(trees[:25], trees[25:50], trees[50:], device=device)
    assert (result.asdsf, result.max_sdsf) == pytest.approx((np.mean(deviations), max(deviations)))


def test_asdsf_equals_mrbayes(cli, set150):
    set150[:500].write("a.nwk")
    set150[500:].write("b.nwk")
    fields = json.loads(cli("converge", "a.nwk", "b.nwk", "--burnin", "0.25", "--json").out)
    assert (round(fields["asdsf"], 6), round(fields["max_sdsf"], 6)) == (0.019061, 0.075425)
    assert "above the limit of 0.01" in fields["verdict"]
    assert "One run cannot prove convergence" in cli("converge", "a.nwk").err


def test_the_command_judges_the_asdsf_after_the_burnin(cli):
    usual, rare, _ = THREE.split()
    Path("a.nwk").write_text(rare * 20 + (usual * 3 + rare) * 15)
    Path("b.nwk").write_text(rare * 20 + (usual + rare) * 30)
    fields = json.loads(cli("converge", "a.nwk", "b.nwk", "--burnin", "0.25", "--json").out)
    # Two splits differ by a quarter between the runs, and two are in every tree.
    deviation = 0.25 / math.sqrt(2)
    assert (fields["asdsf"], fields["max_sdsf"]) == pytest.approx((deviation / 2, deviation))
    assert "above the limit of 0.01" in fields["verdict"]
    assert "One run cannot prove convergence" in cli("converge", "a.nwk", "--burnin", "0.25").err


def test_effective_size():
    from scipy.signal import lfilter

    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=200_000))
    assert effective_size(series) == pytest.approx(200_000 * (1 - 0.8) / (1 + 0.8), rel=0.06)
    trees = gp.simulate(trees=2000)
    free, sticky = gp.convergence(trees, trees[np.arange(2000) // 10]).runs
    assert free.ess > 1500
    assert 130 < sticky.ess < 260
