"""Trees that repeat a topology are compared once, and that changes no result."""

import io

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.distance import repeated
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import Use, plan_on
from tests.helpers import engine_for, sample
from tests.metric_cases import named

METRICS = [
    {},
    {"scale": "rate", "rooted": True},
    {"approx": 0.9},
    {"metric": "cid"},
    {"metric": "quartet"},
    named("triplet") | {"approx": 0.5},
    {"metric": "path"},
]
PAIRWISE = [
    {"missing": "pairwise"},
    {"missing": "pairwise", "rooted": True, "scale": "rate"},
    {"missing": "pairwise", "metric": "quartet"},
]


@pytest.fixture(scope="module")
def trees():
    distinct = sample(5, 9, 60, moves=3, polytomy=0.1)[1]
    return distinct[np.random.default_rng(0).geometric(0.07, 260) % 60]


@pytest.fixture(scope="module")
def genes(trees):
    """Repeats that lack taxa. Some pairs share too few, and some trees are too small for any."""
    taxa = list(trees.taxa)
    kept = [taxa, taxa[1:], taxa[:5], taxa[4:], taxa[:3]]
    choices = np.random.default_rng(1).choice(5, len(trees), p=[0.4, 0.3, 0.14, 0.14, 0.02])
    return gp.parse_trees(
        trees[k % 20].induced(kept[choice]).to_newick() for k, choice in enumerate(choices)
    )


@pytest.mark.filterwarnings("ignore:.*(share fewer than|CPU only)")
@pytest.mark.parametrize("options", METRICS + PAIRWISE, ids=str)
@pytest.mark.parametrize("has_other", [False, True])
def test_results_equal_those_of_every_pair(monkeypatch, device, trees, genes, options, has_other):
    trees = genes if "missing" in options else trees
    if device == "gpu" and options.get("metric") == "cid":  # a mock card emulates each matching
        trees = trees[:80]
    middle = len(trees) * 15 // 26
    sets = (trees[:middle], trees[middle:]) if has_other else (trees,)

    def results():
        settings = options | {"device": device}
        summary = gp.distance_summary(*sets, **settings)
        heat = gp.write_distances(*sets, out=None, heat_map=True, **settings)._heat_map.means
        found = [gp.nearest(*sets, k=k, **settings) for k in (1, 7, 300)]
        exact = [gp.distances(*sets, **settings), summary.pairs, summary.medoid]
        exact += [array for one in found for array in (one.neighbours, one.distances)]
        exact += [] if "metric" in options else [list(summary.histogram.items())]
        return exact, [summary.mean, summary.tree_means, heat]

    merged = results()
    monkeypatch.setattr(repeated, "_MOST_SHARE_OF_PAIRS", 0)
    for compare, ours, theirs in zip(
        (np.testing.assert_array_equal, np.testing.assert_allclose), merged, results(), strict=True
    ):
        for one, other in zip(ours, theirs, strict=True):
            compare(one, other)


def test_only_distinct_topologies_are_compared(trees):
    distinct = gp.topologies(trees).topologies
    engine = engine_for("cpu")
    plan = plan_on(engine, MetricOptions(), trees, use=Use.REDUCTION)
    assert plan.job.pairs.rows == distinct < 60
    plan = plan_on(engine, MetricOptions("cid"), trees)
    assert (plan.job.pairs.rows, plan.job.distinct.pairs.rows) == (len(trees), distinct)


def test_repeats_that_lack_taxa_are_merged_and_their_undefined_pairs_counted(monkeypatch, genes):
    def plan():
        with pytest.warns(gp.InputWarning, match="share fewer than") as caught:
            options = MetricOptions(missing="pairwise")
            found = plan_on(engine_for("cpu"), options, genes, use=Use.REDUCTION)
        return found.job.pairs.rows, str(caught[0].message), found.digest()

    rows, warning, _ = plan()
    monkeypatch.setattr(repeated, "_MOST_SHARE_OF_PAIRS", 0)
    assert rows < len(genes) / 3
    assert plan()[:2] == (len(genes), warning)


@pytest.mark.filterwarnings("ignore:.*(share fewer than|CPU only)")
@pytest.mark.parametrize("missing", ["error", "pairwise"])
def test_merging_changes_neither_a_checkpoint_nor_a_graph(monkeypatch, trees, genes, missing):
    chosen = genes if missing == "pairwise" else trees

    def results():
        plan = plan_on(engine_for("cpu"), MetricOptions("cid", missing=missing), chosen)
        graph = gp.nearest(chosen, radius=2, missing=missing, device="cpu").graph
        return plan.topologies is not None, plan.digest(), (graph.indices.tolist(), graph.sum())

    is_merged, *merged = results()
    monkeypatch.setattr(repeated, "_MOST_SHARE_OF_PAIRS", 0)
    assert is_merged and results() == (False, *merged)


def test_lengths_keep_equal_topologies_apart():
    trees = gp.parse_trees(f"(A:{k},B:1,(C:1,D:1):1);" for k in range(9))
    assert gp.distance_summary(trees, metric="wrf").mean == pytest.approx(10 / 3)


def test_one_topology_throughout():
    trees = gp.parse_trees("(A,B,(C,D));" * 9)
    assert gp.distance_summary(trees).histogram == {0: 36}
    assert gp.nearest(trees, k=2).neighbours[:4].tolist() == [[1, 2], [0, 2], [0, 1], [0, 1]]
    out = io.BytesIO()
    gp.write_distances(trees, out=out, format="npy", metric="cid", condensed=True)
    assert np.load(io.BytesIO(out.getvalue())).tolist() == [0] * 36
