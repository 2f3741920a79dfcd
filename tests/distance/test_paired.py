"""Chosen pairs, and neighbours as a graph."""

import json
import random
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import sparse

import gpuphylo as gp
from tests.helpers import THREE, load, sample
from tests.metric_cases import named
from tests.oracles import naive, naive_metrics

MEASURES = [
    *(named(name) for name in ("rf", "wrf", "kf", "cid", "quartet", "triplet", "path", "kc")),
    {"scale": "rate", "rooted": True},
    {"metric": "kf", "scale": "half"},
    {"metric": "cid", "scale": "rate"},
    {"metric": "path", "lambda_": 0.5},
]


@pytest.mark.filterwarnings("ignore:.*CPU only")
@pytest.mark.parametrize("taxa", [3, 14])
@pytest.mark.parametrize("options", MEASURES, ids=str)
def test_every_way_to_choose_pairs_equals_the_matrix(device, options, taxa):
    trees = sample(1, taxa, 9, polytomy=0.2, unary=0.1, lengths=True)[1]
    matrix = gp.distances(trees, device="cpu", **options)
    options = options | {"device": device}
    listed = np.array([[8, 0], [2, 2], [-1, 1], [8, 0]])
    for found, expected in (
        (gp.paired(trees[:4], trees[5:], **options), matrix.diagonal(5)),
        (gp.paired(trees, trees[3], **options), matrix[:, 3]),
        (gp.paired(trees, lag=[7, 1], **options), [*matrix.diagonal(7), *matrix.diagonal(1)]),
        (gp.paired(trees, pairs=listed, **options), matrix[tuple(listed.T)]),
        (gp.paired(trees, trees[6:], pairs=listed, **options), matrix[:, 6:][tuple(listed.T)]),
    ):
        assert found.distances.dtype == matrix.dtype
        np.testing.assert_allclose(found.distances, expected, 1e-9, 1e-12)


@pytest.mark.parametrize("rooted", [False, True])
def test_pairs_with_their_own_taxa_equal_sets(rooted):
    rng = random.Random(2)
    names = [[f"g{k}_{t}" for t in range(rng.randint(4, 12))] for k in range(20)]
    estimated, true = ([naive.random_tree(rng, own, polytomy=0.3) for own in names] for _ in "et")
    found = gp.paired(load(estimated), load(true), rooted=rooted)
    for row, *both in zip(found.to_frame().itertuples(), estimated, true, strict=True):
        ours, theirs = (naive.splits(tree, rooted) for tree in both)
        assert (row.distance, row.fn, row.fp) == (
            len(ours ^ theirs),
            len(theirs - ours),
            len(ours - theirs),
        )
        assert (row.fn_rate, row.fp_rate) == (
            row.fn / max(len(theirs), 1),
            row.fp / max(len(ours), 1),
        )
        assert row.taxa == len(naive.leaves(both[0]))
    for metric in ("cid", "triplet" if rooted else "quartet", "path"):
        found = gp.paired(load(estimated), load(true), metric=metric, rooted=rooted).distances
        pairs = zip(estimated, true, strict=True)
        expected = [naive_metrics.distance(*pair, metric, rooted=rooted) for pair in pairs]
        np.testing.assert_allclose(found, expected, 1e-6, 1e-9)


@pytest.mark.parametrize("metric", ["rf", "cid", "quartet", "path"])
def test_pairs_that_differ_in_their_taxa(metric):
    trees = gp.parse_trees("((A,B),C,(D,E));((A,C),B,(D,F));((A,B),(X,Y));")
    with pytest.raises(gp.InputError, match=r"tree 1: .* tree 2\. It lacks 'F' .*pairwise"):
        gp.paired(trees, lag=1, **named(metric))
    with pytest.warns(gp.InputWarning, match="fewer than four taxa"):
        found = gp.paired(trees, lag=1, **named(metric), missing="pairwise")
        matrix = gp.distances(trees, **named(metric), missing="pairwise")
    assert np.array_equal(found.distances, matrix.diagonal(1), equal_nan=True)
    assert (found.taxa.tolist(), found.mean) == ([4, 2], matrix[0, 1])
    assert gp.paired(trees[:2], lag=1, **named(metric), missing="common").mean == found.mean


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "say which trees to pair"),
        ({"lag": 3}, "a lag of 3 leaves no pair among 3 trees"),
        ({"lag": [1, 0.5]}, "lag must be a whole number"),
        ({"lag": 1, "pairs": [[0, 1]]}, "not both"),
        ({"pairs": [[0, 3]]}, r"pairs\[0\]: the index 3 is outside"),
        ({"pairs": [[0.0, 1.0]]}, "whole numbers"),
        ({"pairs": [0, 1]}, r"shape \(k, 2\)"),
        ({"against": gp.parse_trees(THREE)[:2]}, "has 3 trees, and the text has 2"),
    ],
)
def test_pairs_that_cannot_be(options, cause):
    with pytest.raises(gp.InputError, match=cause):
        gp.paired(gp.parse_trees(THREE), **options)


@pytest.mark.parametrize(
    "table",
    ["1 2\n3 2\n", "Pairs to try\n\ntree;other\r\n1;2\r\n;\r\n3;2;\r\n", '"a","b"\n1.0,2\n3,2'],
)
def test_the_command(cli, table):
    Path("t.nwk").write_text(THREE)
    Path("p.csv").write_text(table)
    done = cli("paired", "t.nwk", "--pairs", "p.csv", "--json", "-o", "d.tsv", "--plot", "d.png")
    assert json.loads(done.out) == {"pairs": 2, "mean": 3, "distances": [2, 4], "metric": "rf"}
    assert pandas.read_table("d.tsv").iloc[1].tolist()[:6] == [3, 2, 6, 4, 2, 2]
    cli("paired", "t.nwk", "--lag", "1,2", "--plot", "lags.svg")
    Path("p.csv").write_text("1,2\n0,1\n")
    assert (
        "p.csv, line 2: '0' is no tree's" in cli("paired", "t.nwk", "--pairs", "p.csv", code=2).err
    )


def dense(graph):
    """With NaN for no edge."""
    cells = graph.tocoo()
    out = np.full(graph.shape, np.nan)
    out[cells.row, cells.col] = cells.data
    assert np.isfinite(out).sum() == graph.nnz
    return out


@pytest.mark.parametrize("moves", [1, 9], ids=["repeats", "distinct"])
@pytest.mark.parametrize("options", [{}, {"scale": "rate"}, {"metric": "quartet"}], ids=str)
def test_graphs_equal_the_matrix(device, monkeypatch, options, moves):
    monkeypatch.setattr("gpuphylo.engine.scheduler._tile_size", lambda *_: (16, 24))
    trees = gp.simulate(taxa=8, trees=60, nni=moves, islands=2)
    matrix = gp.distances(trees, device="cpu", **options)
    options = options | {"device": device}
    for radius in (0, np.sort(matrix, axis=None)[1000]):
        expected = np.where(matrix <= radius, matrix, np.nan)
        for other, columns in ((None, slice(None)), (trees[20:], slice(20, None))):
            graph = gp.neighbour_graph(
                trees, other, radius=radius, include_self=not other, **options
            )
            assert np.array_equal(dense(graph), expected[:, columns], equal_nan=True)
        np.fill_diagonal(expected, np.nan)
        found = gp.nearest(trees, radius=radius, **options)
        assert np.array_equal(dense(found.graph), expected, equal_nan=True)
    plain = options | {"include_self": False, "ties": "first"}
    graph = gp.neighbour_graph(trees, k=4, **plain)
    nearest = gp.nearest(trees, k=4, **options)
    assert np.array_equal(graph.indices.reshape(-1, 4), nearest.neighbours)
    both_ways = dense(gp.neighbour_graph(trees, k=4, symmetric=True, **plain))
    assert np.array_equal(both_ways, np.fmax(dense(graph), dense(graph).T), equal_nan=True)


def test_scikit_learn_finds_the_clusters_of_the_full_matrix():
    cluster = pytest.importorskip("sklearn.cluster")
    from sklearn.manifold import TSNE

    trees = gp.simulate(taxa=30, trees=600, islands=3, nni=2)
    scan = cluster.DBSCAN(eps=6, min_samples=8, metric="precomputed")
    expected = scan.fit_predict(gp.distances(trees))
    assert expected.max() == 2
    for include_self in (False, True):
        graph = gp.neighbour_graph(trees, radius=6, include_self=include_self)
        assert np.array_equal(scan.fit_predict(graph), expected)
    graph = gp.neighbour_graph(trees[:90], k=20, include_self=True)
    mapping = TSNE(metric="precomputed", perplexity=5, init="random", random_state=0)
    assert mapping.fit_transform(graph).shape == (90, 2)


def test_a_graph_that_would_not_fit_is_refused_with_its_size():
    trees = gp.parse_trees("((A,B),C,D);")[np.zeros(2_000_000, int)]
    with pytest.raises(gp.InputError, match=r"about 4,000,000,000,000 edges would take 160\.1 TiB"):
        gp.neighbour_graph(trees, radius=0)


def test_nearest_within_a_radius(cli):
    Path("t.nwk").write_text(THREE)
    done = cli("nearest", "t.nwk", "--radius", 2, "--json", "-o", "g.npz", "--plot", "g.png")
    assert json.loads(done.out)["neighbours"] == [[2, 3], [1], [1]]
    assert sparse.load_npz("g.npz").toarray().tolist() == [[0, 2, 2], [2, 0, 0], [2, 0, 0]]
    rows = cli("nearest", "t.nwk", "--radius", 2).out.splitlines()
    assert [row.split()[:4] for row in rows[1:3]] == [list("1122"), list("1232")]
    assert len(cli("nearest", "t.nwk", "--radius", 0).out.splitlines()) == 1
