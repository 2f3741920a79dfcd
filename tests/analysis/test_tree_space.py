import json

import numpy as np
import pytest
from scipy.spatial import procrustes

import gpuphylo as gp
from gpuphylo.analysis.convergence.mixing import effective_size
from gpuphylo.analysis.tree_space import spaces
from tests.helpers import sample, sklearn_metrics
from tests.metric_cases import named
from tests.oracles import naive


@pytest.mark.parametrize("sampled", [40, 2000])
def test_coordinates_equal_classical_scaling(monkeypatch, sampled):
    monkeypatch.setattr(spaces, "SAMPLE", sampled)
    forest, trees = sample(1, 15, 90, polytomy=0.1)
    rf = np.array(naive.rf_matrix(forest))
    centring = np.eye(90) - 1 / 90
    values, vectors = np.linalg.eigh(-centring @ rf @ centring / 2)
    result = gp.treespace(trees, dimensions=3, clusters=3)
    np.testing.assert_allclose(
        abs(result.coordinates), abs(vectors * np.sqrt(abs(values)))[:, :-4:-1], atol=1e-6
    )
    np.testing.assert_allclose(result.explained, values[:-4:-1] / values.sum(), atol=1e-9)
    assert result.silhouette == pytest.approx(
        sklearn_metrics.silhouette_score(rf, result.labels, metric="precomputed")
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
    monkeypatch.setattr(spaces, "SAMPLE", sampled)
    result = gp.treespace(gp.simulate(taxa=taxa, trees=360, islands=islands, nni=nni))
    assert result.clusters == islands
    assert (
        sklearn_metrics.adjusted_rand_score(np.arange(360) * islands // 360, result.labels) > 0.95
    )


@pytest.mark.parametrize("sampled", [200, 2000])
@pytest.mark.parametrize(("taxa", "core", "noise"), [(40, 8, 30), (100, 5, 80), (20, 2, 40)])
def test_a_halo_is_no_cluster(monkeypatch, sampled, taxa, core, noise):
    monkeypatch.setattr(spaces, "SAMPLE", sampled)
    trees = gp.simulate(taxa=taxa, trees=300, nni=core) + gp.simulate(taxa=taxa, nni=noise)
    result = gp.treespace(trees)
    assert (result.clusters, "diffuse halo" in repr(result)) == (1, True)
    assert 80 <= result.halo <= 120
    assert "cluster 1 are no nearer to each other" in repr(gp.treespace(trees, clusters=2))


def test_islands_are_found_beside_a_halo_and_each_holds_together():
    trees = gp.simulate(nni=4) + gp.simulate(nni=40, trees=40) + gp.simulate(nni=15, seed=1)
    result = gp.treespace(trees + gp.simulate(nni=4, trees=4, seed=2))
    assert (result.clusters, np.bincount(result.labels).tolist()) == (3, [140, 100, 4])
    values = sklearn_metrics.silhouette_samples(
        gp.distances(trees), result.labels[:240], metric="precomputed"
    )
    assert min(values[:140].mean(), values[140:].mean()) > 0.25


def classical_scaling(squares, axes):
    centring = np.eye(len(squares)) - 1 / len(squares)
    values, vectors = np.linalg.eigh(-centring @ squares @ centring / 2)
    return abs(vectors * np.sqrt(abs(values)))[:, : -axes - 1 : -1]


@pytest.mark.parametrize(
    ("options", "power"),
    [
        ({"metric": "cid"}, 1),
        ({"metric": "quartet"}, 1),
        (named("triplet") | {"approx": 0.3}, 1),
        ({"metric": "wrf"}, 1),
        ({"metric": "kf"}, 2),
        ({"metric": "path", "lambda_": 0.5}, 2),
        (named("kc"), 2),
    ],
    ids=str,
)
def test_any_metric_and_its_matrix_give_classical_scaling(device, options, power):
    trees = sample(3, 12, 40, lengths=True)[1]
    matrix = gp.distances(trees, **options).astype(float)
    result = gp.treespace(trees, clusters=3, device=device, **options)
    np.testing.assert_allclose(
        abs(result.coordinates), classical_scaling(matrix**power, 2), atol=1e-5
    )
    expected = sklearn_metrics.silhouette_score(matrix, result.labels, metric="precomputed")
    assert (result.silhouette, result.landmarks) == (pytest.approx(expected), None)
    from_matrix = gp.treespace(matrix, clusters=3)
    np.testing.assert_allclose(from_matrix.coordinates, result.coordinates, atol=1e-5)
    assert (from_matrix.labels.tolist(), from_matrix.consensus) == (result.labels.tolist(), ())


@pytest.mark.parametrize("metric", ["cid", "quartet", "path"])
def test_landmarks_give_nearly_the_full_map(monkeypatch, metric):
    trees = gp.simulate(taxa=40, trees=240, islands=3, nni=3)
    full = gp.treespace(trees, **named(metric))
    monkeypatch.setattr(spaces, "MOST_WITHOUT_LANDMARKS", 100)
    monkeypatch.setattr(spaces, "LANDMARKS", 60)
    placed = gp.treespace(trees, **named(metric))
    assert (placed.landmarks, placed.clusters, "60 landmarks" in repr(placed)) == (60, 3, True)
    assert np.array_equal(placed.labels, full.labels)
    assert procrustes(full.coordinates, placed.coordinates)[2] < 0.01
    assert placed.fidelity == pytest.approx(full.fidelity, abs=0.02)
    assert gp.treespace(gp.simulate(taxa=10, nni=1), **named(metric)).clusters == 1


def test_a_labelled_matrix_and_bad_ones():
    import pandas
    import skbio

    trees = gp.simulate(trees=12)
    matrix = gp.distances(trees)
    names = [f"tree {k}" for k in range(12)]
    for given in (pandas.DataFrame(matrix, names, names), skbio.DistanceMatrix(matrix, names)):
        result = gp.treespace(given)
        assert result.to_frame()["name"].tolist() == names
        np.testing.assert_allclose(result.coordinates, gp.treespace(trees).coordinates, atol=1e-6)
    assert result.to_image().startswith(b"\x89PNG")
    for bad, cause in (
        (matrix[0], "square matrix"),
        ([["a"]], "square matrix"),
        ([[0, 1], [2, 0]], r"cell \[0, 1\] differs"),
        ([[0, np.nan], [np.nan, 0]], "not a finite"),
        ([[0, -1], [-1, 0]], "negative"),
        ([[1, 1], [1, 0]], "diagonal"),
    ):
        with pytest.raises(gp.InputError, match=cause):
            gp.treespace(bad)
    with pytest.raises(gp.InputError, match="as it is"):
        gp.treespace(matrix, metric="cid")


def test_trees_that_lack_taxa_are_mapped_by_rates():
    whole = gp.simulate(taxa=20, trees=30, islands=2, nni=2)
    parts = [gp.prune(whole[k : k + 1], drop=whole.taxa[k % 17 : k % 17 + 3]) for k in range(30)]
    trees = sum(parts[1:], parts[0])
    rates = gp.distances(trees, missing="pairwise", scale="rate")
    result = gp.treespace(trees, missing="pairwise")
    np.testing.assert_allclose(abs(result.coordinates), classical_scaling(rates, 2), atol=1e-6)
    assert (result.labels.tolist(), result.consensus) == ([0] * 15 + [1] * 15, ())
    more = gp.treespace(gp.parse_trees("(w,x,(y,z));") + trees, missing="pairwise")
    np.testing.assert_allclose(more.coordinates, np.vstack(([np.nan] * 2, result.coordinates)))
    assert more.labels.tolist() == [-1, *result.labels]
    assert more.medoids == tuple(tree + 1 for tree in result.medoids)
    assert "1 tree has no distance" in more.summary and more.to_image()
    with pytest.raises(gp.InputError, match="rf or cid"):
        gp.treespace(trees, metric="path", missing="pairwise")


def test_commands_take_a_metric(cli):
    runs = [gp.simulate(taxa=12, trees=40, nni=nni) for nni in (2, 3)]
    runs[0].write("a.nwk"), runs[1].write("b.nwk")
    table = cli("treespace", "a.nwk", "b.nwk", "--metric", "cid").out.splitlines()
    assert table[0].split() == ["tree", "axis1", "axis2", "cluster", "file", "name"]
    assert table[-1].split()[-2:] == ["b.nwk", "40"]
    found = json.loads(cli("converge", "a.nwk", "b.nwk", "--metric", "quartet", "--json").out)
    sizes = [effective_size(row) for row in gp.distances(runs[1], metric="quartet")]
    assert (found["metric"], found["runs"][1]["ess"]) == (
        "quartet",
        pytest.approx(np.median(sizes)),
    )
    page = cli("report", "a.nwk", "--metric", "path").out
    assert f"{gp.distance_summary(runs[0], metric='path').mean:.4g} apart" in page
    assert "--metric path" in page


def test_a_poor_map_says_so():
    assert "misleads" in repr(gp.treespace(gp.simulate(nni=30)))
    assert "misleads" not in repr(gp.treespace(gp.simulate(islands=3)))


@pytest.mark.parametrize("taxa", [5, 9])
def test_many_trees_with_few_splits_get_their_principal_components(taxa):
    trees = gp.simulate(taxa=taxa, trees=6000, nni=2, seed=3)
    vectors = gp.bipartitions(trees).incidence.toarray().astype(float)
    left, singular, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    found = gp.treespace(trees)
    assert found._is_sampled
    expected = (left * singular)[:, : found.coordinates.shape[1]]
    np.testing.assert_allclose(abs(found.coordinates), abs(expected), atol=1e-5)
