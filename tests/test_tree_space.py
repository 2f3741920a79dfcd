import json

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, silhouette_samples, silhouette_score

import gpuphylo as gp
from gpuphylo.analysis.tree_space import mapping as tree_space
from gpuphylo.analysis.chains import effective_size
from tests import naive
from tests import naive_summaries as slow
from tests.helpers import sample


@pytest.mark.parametrize("sampled", [40, 2000])
def test_coordinates_equal_classical_scaling(monkeypatch, sampled):
    monkeypatch.setattr(tree_space, "SAMPLE", sampled)
    forest, trees = sample(1, 15, 90, polytomy=0.1)
    rf, centring = np.array(naive.rf_matrix(forest)), np.eye(90) - 1 / 90
    values, vectors = np.linalg.eigh(-centring @ rf @ centring / 2)
    result = gp.treespace(trees, dimensions=3, clusters=3)
    np.testing.assert_allclose(
        abs(result.coordinates), abs(vectors * np.sqrt(abs(values)))[:, :-4:-1], atol=1e-6
    )
    np.testing.assert_allclose(result.explained, values[:-4:-1] / values.sum(), atol=1e-9)
    assert result.silhouette == pytest.approx(
        silhouette_score(rf, result.labels, metric="precomputed")
    )
    for cluster, (medoid, tree) in enumerate(zip(result.medoids, result.consensus, strict=True)):
        own = np.flatnonzero(result.labels == cluster)
        assert rf[medoid, own].sum() == rf[np.ix_(own, own)].sum(axis=1).min()
        assert tree.to_newick() == gp.consensus(trees[own]).to_newick()


@pytest.mark.parametrize("sampled", [100, 2000])
@pytest.mark.parametrize(
    ("taxa", "islands", "nni"),
    [(50, 1, 5), (10, 1, 1), (50, 1, 0), (100, 1, 60), (50, 2, 5), (100, 6, 10), (100, 12, 5)],
)
def test_islands_are_recovered(monkeypatch, sampled, taxa, islands, nni):
    monkeypatch.setattr(tree_space, "SAMPLE", sampled)
    result = gp.treespace(gp.simulate(taxa=taxa, trees=360, islands=islands, nni=nni))
    assert result.clusters == islands
    assert adjusted_rand_score(np.arange(360) * islands // 360, result.labels) > 0.95


@pytest.mark.parametrize("sampled", [200, 2000])
@pytest.mark.parametrize(("taxa", "core", "noise"), [(40, 8, 30), (100, 5, 80), (20, 2, 40)])
def test_a_halo_is_no_cluster(monkeypatch, sampled, taxa, core, noise):
    monkeypatch.setattr(tree_space, "SAMPLE", sampled)
    trees = gp.simulate(taxa=taxa, trees=300, nni=core) + gp.simulate(taxa=taxa, nni=noise)
    result = gp.treespace(trees)
    assert (result.clusters, "diffuse halo" in repr(result)) == (1, True)
    assert 80 <= result.halo <= 120
    assert "cluster 2 are no nearer to each other" in repr(gp.treespace(trees, clusters=2))


def test_islands_are_found_beside_a_halo_and_each_holds_together():
    trees = gp.simulate(nni=4) + gp.simulate(nni=40, trees=40) + gp.simulate(nni=15, seed=1)
    result = gp.treespace(trees + gp.simulate(nni=4, trees=4, seed=2))
    assert (result.clusters, np.bincount(result.labels).tolist()) == (3, [140, 100, 4])
    values = silhouette_samples(gp.distances(trees), result.labels[:240], metric="precomputed")
    assert min(values[:140].mean(), values[140:].mean()) > 0.25


def test_a_poor_map_says_so():
    assert "misleads" in repr(gp.treespace(gp.simulate(nni=30)))
    assert "misleads" not in repr(gp.treespace(gp.simulate(islands=3)))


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
    assert "No burn-in" in cli("converge", "a.nwk", "b.nwk").err
    assert "two or more" in cli("converge", "a.nwk", code=2).err


def test_effective_size():
    from scipy.signal import lfilter

    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=200_000))
    assert effective_size(series) == pytest.approx(200_000 * (1 - 0.8) / (1 + 0.8), rel=0.06)
    trees = gp.simulate(trees=2000)
    free, sticky = gp.convergence(trees, trees[np.arange(2000) // 10]).runs
    assert free.ess > 1500
    assert 130 < sticky.ess < 260
