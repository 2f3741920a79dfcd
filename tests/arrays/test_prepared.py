"""Bipartitions as a prepared set, means from split counts, and the hand-over to other libraries."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.engine import cpu
from tests.helpers import host, sample
from tests.oracles import naive


@pytest.fixture(params=["SLICED", "POPCOUNT"])
def rf_kernel(request, monkeypatch):
    from gpuphylo.distance.metrics import rf_job

    choose = rf_job.choose_kernel

    def only_that(counts, trees, kernels):
        wanted = getattr(cpu, request.param)
        return choose(counts, trees, (wanted,) if wanted in kernels else kernels)

    monkeypatch.setattr(rf_job, "choose_kernel", only_that)


@pytest.mark.filterwarnings("ignore:.*looks unrooted")
@pytest.mark.parametrize("rooted", [False, True])
def test_queries_equal_sets(rf_kernel, device, rooted):
    known, trees = sample(1, 25, 90, polytomy=0.1)
    unrelated, others = sample(2, 25, 40, polytomy=0.3)
    queries = others + trees[:3]
    expected = naive.rf_matrix(unrelated + known[:3], known, rooted)
    b = gp.bipartitions(trees, rooted=rooted, device=device)
    assert np.array_equal(host(gp.distances(queries, b, device=device)), expected)
    assert np.array_equal(host(gp.distances(queries[0], b, device=device)), expected[:1])
    rates = gp.distances(queries, trees, rooted=rooted, scale="rate", device="cpu")
    assert np.array_equal(host(gp.distances(queries, b, scale="rate", device=device)), rates)
    found = gp.nearest(queries, b, k=7, device=device)
    assert found.to_frame().equals(gp.nearest(queries, trees, k=7, rooted=rooted).to_frame())


def test_a_set_is_prepared_once_for_all_threads(monkeypatch):
    from gpuphylo.distance.metrics.rf_job import RfJob

    trees = gp.simulate(taxa=30, trees=5000, nni=6)
    b = gp.bipartitions(trees)
    expected = gp.distances(trees[:12], trees)
    calls = []
    prepare = RfJob.columns_on
    monkeypatch.setattr(RfJob, "columns_on", lambda *a, **k: calls.append(1) or prepare(*a, **k))
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(lambda tree: gp.distances(tree, b, device="cpu")[0], trees[:12]))
    assert np.array_equal(rows, expected)
    assert calls == [1]


@pytest.mark.filterwarnings("ignore:these pairs are compared on the CPU")
def test_a_set_grows(device):
    trees = gp.simulate(taxa=15, trees=330, nni=4, lengths=True)
    first = grown = gp.bipartitions(trees[:200], device=device)
    for start in range(200, 330, 10):
        grown += trees[start : start + 10]
        expected = gp.distances(trees[-2:], trees[: start + 10], device="cpu")
        assert np.array_equal(host(gp.distances(trees[-2:], grown)), expected)
    whole = gp.bipartitions(trees, device=device)
    for one in (grown, first + gp.bipartitions(trees[200:]), pickle.loads(pickle.dumps(grown))):
        assert np.array_equal(host(one.bits), host(whole.bits))
        assert np.array_equal(host(one.counts), host(whole.counts))
        assert (one.lengths != whole.lengths).nnz == 0
    assert np.array_equal(host(grown.bits)[: len(first)], host(first.bits))
    assert len(gp.paired(trees, grown).distances) == 330
    with pytest.raises(gp.InputError, match="whole bipartitions"):
        first[:3] + trees


@pytest.mark.parametrize("metric", ["kf", "cid", "quartet"])
def test_other_metrics_do_not_find_a_sets_splits_again(monkeypatch, metric):
    from gpuphylo.inputs import profiles

    trees = gp.simulate(taxa=15, trees=50, nni=4, lengths=True)
    b = gp.bipartitions(trees[5:])
    expected = gp.distances(trees[:5], trees[5:], metric=metric)
    sizes = []
    build = profiles.build_profile
    monkeypatch.setattr(
        profiles, "build_profile", lambda f, *a: sizes.append(len(f)) or build(f, *a)
    )
    assert np.array_equal(gp.distances(trees[:5], b, metric=metric), expected)
    assert sizes == [5]


@pytest.mark.parametrize("options", [{}, {"scale": "half"}, {"scale": "rate"}, {"metric": "cid"}])
@pytest.mark.parametrize("weights", [[1] * 6, [3, 1, 0, 2, 1, 1], [0.5, 0.25, 0.125, 0.125, 1, 2]])
def test_means_need_no_histogram(tmp_path, options, weights):
    lines = gp.simulate(taxa=12, trees=12, nni=5).to_newick().split()
    for name, own in (("a.nwk", lines[:6]), ("b.nwk", lines[6:])):
        (tmp_path / name).write_text(
            "".join(f"[&W {w}] {t}\n" for w, t in zip(weights, own, strict=True))
        )
    trees = gp.read_trees(tmp_path / "a.nwk", tmp_path / "b.nwk")
    for other in (None, trees[4:]):
        full = gp.distance_summary(trees, other, **options)
        means = gp.distance_summary(trees, other, histogram=False, **options)
        assert (means.histogram, means.medoid, means.pairs) == (None, full.medoid, full.pairs)
        assert means.mean == pytest.approx(full.mean)
        np.testing.assert_allclose(means.tree_means, full.tree_means)
    table = gp.distance_summary(trees, histogram=False, **options).group_means
    within = gp.distance_summary(trees[:6], **options).mean
    between = gp.distance_summary(trees[:6], trees[6:], **options).mean
    assert table.loc["a.nwk"].tolist() == pytest.approx([within, between])
    assert table.loc["b.nwk", "a.nwk"] == pytest.approx(between)


def test_trees_go_to_parents_and_back():
    trees = gp.parse_trees("((A:1,B:2):3,(C:4,D:5):6); (A:1,B:1,D:2,C:3); ((D:1,B:2):1,C:7);")
    parents, lengths = trees.to_parents()
    assert parents.tolist() == [
        [4, 4, 5, 5, 6, 6, -1],
        [4, 4, 4, 4, -1, -2, -2],
        [-2, 4, 5, 4, 5, -1, -2],
    ]
    back = gp.from_parents(parents, lengths, trees.taxa)
    assert all(a in back and a.taxa == b.taxa for a, b in zip(trees, back, strict=True))
    np.testing.assert_array_equal(back.to_parents()[1], lengths)


def test_lists_and_object_arrays_of_trees_are_sets():
    trees = gp.simulate(taxa=9, trees=6)
    column = np.empty((6, 1), object)
    column[:, 0] = list(trees)
    for given in (list(trees), column):
        assert np.array_equal(gp.distances(given), gp.distances(trees))


def test_splits_writes_its_incidence(cli):
    from scipy.sparse import load_npz

    gp.simulate(taxa=9, trees=20).write("t.nwk")
    counts = [int(row.split("\t")[2]) for row in cli("splits", "t.nwk").out.splitlines()[1:]]
    cli("splits", "t.nwk", "-o", "t.npz")
    assert load_npz("t.npz").sum(axis=0).tolist() == counts


def test_a_sketch_is_features():
    trees = gp.simulate(taxa=40, trees=30, nni=12)
    whole = gp.sketch(trees, device="cpu")
    assert np.array_equal((whole[:10] + whole.embed(trees[10:])).vectors, whole.vectors)
    rows = np.asarray(whole)
    squares = np.square(rows[:, None] - rows).sum(axis=2)
    assert rows.dtype == np.float32
    np.testing.assert_allclose(squares, whole.distances(), rtol=1e-4)
    with pytest.raises(gp.InputError, match="same taxa, dimensions, seed"):
        whole + gp.sketch(trees, seed=1)


@pytest.mark.parametrize("metric", ["rf", "quartet"])
@pytest.mark.parametrize("second", [lambda trees: None, lambda trees: trees, gp.bipartitions])
def test_random_ties_do_not_favour_the_first_run(metric, second):
    trees = gp.simulate(taxa=8, trees=400, nni=1)
    other = second(trees)
    first = gp.nearest(trees, other, k=5, metric=metric)
    found = gp.nearest(trees, other, k=5, metric=metric, ties="random")
    matrix = gp.distances(trees, metric=metric)
    assert np.array_equal(found.distances, first.distances)
    assert np.array_equal(np.take_along_axis(matrix, found.neighbours, 1), found.distances)
    assert first.neighbours.mean() < 100 < found.neighbours.mean() < 300
    assert other is not None or (found.neighbours != np.arange(400)[:, None]).all()


def test_the_default_graph_gives_scikit_learn_the_nearest_trees():
    from sklearn.neighbors import NearestNeighbors

    trees = gp.simulate(taxa=30, trees=80, lengths=True)
    search = NearestNeighbors(n_neighbors=3, metric="precomputed")
    dense = search.fit(gp.distances(trees, metric="kf")).kneighbors()[0]
    graph = gp.neighbour_graph(trees, k=10, metric="kf")
    np.testing.assert_allclose(search.fit(graph).kneighbors()[0], dense)


def test_a_sketch_that_is_no_quicker_gives_way_to_the_exact_search():
    trees = gp.simulate(taxa=60, trees=300, nni=30)
    found = gp.nearest(trees, k=5, approx=0.3)
    assert np.array_equal(found.neighbours, gp.nearest(trees, k=5).neighbours)
    assert "estimate" not in found.summary
    assert "estimate" in gp.nearest(trees, k=5, metric="quartet", approx=0.3).summary
    assert "estimate" in gp.distance_summary(trees, approx=0.3).summary


def test_tree_sequences_are_paired_by_position():
    msprime = pytest.importorskip("msprime")
    a, b = (
        msprime.sim_ancestry(4, sequence_length=100, recombination_rate=0.02, random_seed=seed)
        for seed in (1, 2)
    )
    found = gp.paired(gp.parse_trees(a), gp.parse_trees(b), rooted=True)
    by_site = [a.at(site).rf_distance(b.at(site)) for site in range(100)]
    assert a.num_trees != b.num_trees
    assert found.mean == pytest.approx(np.mean(by_site))
    assert found.to_frame()["left"].tolist() == sorted({*a.breakpoints(), *b.breakpoints()})[:-1]
    assert gp.parse_trees(a)[1:].intervals.tolist() == [list(t.interval) for t in a.aslist()[1:]]


def test_several_roots_are_joined_under_one_node():
    msprime = pytest.importorskip("msprime")
    sequence = msprime.sim_ancestry(6, end_time=0.5, random_seed=1)
    tree = gp.parse_trees(sequence)[0]
    assert len(tree.taxa) == 12
    assert np.isnan(tree.lengths).sum() == sequence.first().num_roots + 1 > 2


def test_a_bar_says_when_kernels_are_compiled(capsys):
    import numba

    from gpuphylo.runtime.progress import Progress

    with Progress("Distances", 10, " pairs", True) as bar:
        numba.njit(lambda: 1)()
        bar.advance(5)
    assert "Distances: compiling its kernels" in capsys.readouterr().err
