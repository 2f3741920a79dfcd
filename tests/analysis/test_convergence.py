import json
import math

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.analysis.convergence.mixing import effective_size
from tests.helpers import DATA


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
