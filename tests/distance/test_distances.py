import dataclasses
import random

import numpy as np
import pytest
from scipy.spatial.distance import squareform

import gpuphylo as gp
from cpu_fallback import sliced
from gpuphylo.distance.metrics import rf_job
from gpuphylo.distance.neighbours import find_nearest
from gpuphylo.distance.summary import summarise
from gpuphylo.engine import cpu
from tests.helpers import THREE, compute, dendropy, engine_for, load, plan_of, sample
from tests.oracles import naive


def forced(engine, kernel, posting):
    """An engine with one CPU kernel; the cost of a posting moves its threshold."""
    backend = cpu.CpuBackend(engine.threads, (kernel._replace(posting=posting),))
    return dataclasses.replace(engine, backends=(backend,))


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize(
    ("taxa", "count"),
    [(4, 9), (5, 1), (63, 40), (64, 65), (65, 63), (12, 255), (12, 256), (12, 257)],
)
def test_rf_equals_sets(device, taxa, count, rooted):
    forest, trees = sample(taxa + count, taxa, count, polytomy=0.2, unary=0.1)
    result = gp.distances(trees, rooted=rooted, device=device)
    assert result.dtype == np.int32
    assert result.tolist() == naive.rf_matrix(forest, rooted=rooted)


def test_rf_equals_days_algorithm():
    forest, trees = sample(1, 40, 14, polytomy=0.2, unary=0.1)
    assert gp.distances(trees).tolist() == [[naive.day_rf(a, b) for b in forest] for a in forest]


@pytest.mark.parametrize("posting", [0.0, 0.3, 1e9], ids=["all-rare", "mixed", "all-dense"])
@pytest.mark.parametrize("kernel", [cpu.SLICED, cpu.POPCOUNT], ids=lambda kernel: kernel.name)
@pytest.mark.parametrize(("taxa", "count"), [(9, 513), (20, 127), (700, 12)])
def test_cpu_kernels_agree_at_any_threshold(kernel, posting, taxa, count):
    # Trees of 700 taxa list more dense columns than one pass of the sliced kernel takes.
    forest, trees = sample(2, taxa, count, moves=3 * taxa)
    expected = np.array(naive.rf_matrix(forest))
    for threads, tile_size in ((1, None), (3, (37, 50))):
        engine = forced(engine_for("cpu", threads, tile_size), kernel, posting)
        assert np.array_equal(compute(engine, trees), expected)
        assert np.array_equal(compute(engine, trees[:5], trees[3:]), expected[:5, 3:])
        assert np.array_equal(compute(engine, trees, condensed=True), squareform(expected))


@pytest.mark.parametrize(("taxa", "has_many_columns"), [(30, False), (2000, True)])
def test_many_rows_with_few_or_many_bit_columns(taxa, has_many_columns):
    trees = gp.simulate(taxa=taxa, trees=150, nni=taxa // 4)
    is_shared = gp.bipartitions(trees).counts > 1
    assert (is_shared.sum() > 2048) == has_many_columns
    expected = compute(forced(engine_for("cpu"), cpu.POPCOUNT, 1), trees)
    engine = forced(engine_for("cpu", 1, (150, 150)), cpu.SLICED, 1e9)
    assert np.array_equal(compute(engine, trees), expected)


def test_rows_wider_than_a_panel():
    forest, few = sample(3, 8, 30)
    picks = np.random.default_rng(0).integers(30, size=17_000)
    engine = forced(engine_for("cpu", 1, (9, 20_000)), cpu.SLICED, 0.004)
    expected = np.array(naive.rf_matrix(forest))[:, picks]
    assert np.array_equal(compute(engine, few, few[picks]), expected)


@pytest.mark.parametrize("posting", [0.0, 0.3, 1e9], ids=["all-rare", "mixed", "all-dense"])
@pytest.mark.parametrize("against", [False, True])
def test_rows_that_are_never_stored_give_the_matrixs_answers(monkeypatch, posting, against):
    monkeypatch.setattr("cpu_fallback.sliced.GROUP_ROWS", sliced.BLOCK_TREES)
    monkeypatch.setattr(rf_job.Sliced, "compute", None)
    trees = gp.simulate(taxa=25, trees=4300, nni=14)
    sets = (trees[:600], trees[50:]) if against else (trees[:700], None)
    matrix = compute(forced(engine_for("cpu"), cpu.POPCOUNT, 1), *sets)
    cells = matrix.ravel() if against else squareform(matrix)
    itself = 0 if against else 99 * np.eye(len(matrix), dtype=int)
    order = np.argsort(matrix + itself, axis=1, kind="stable")
    for k, tile_size in ((7, None), (8, (530, 4200)), (1, (250, 300)), (64, (333, 333))):
        engine = forced(engine_for("cpu", 3, tile_size), cpu.SLICED, posting)
        plan = plan_of(engine, *sets)
        summary = summarise(plan)
        assert summary.histogram == dict(zip(*np.unique(cells, return_counts=True), strict=True))
        assert np.allclose(summary.tree_means * (matrix.shape[1] - 1 + against), matrix.sum(axis=1))
        nearest = find_nearest(plan, k)
        assert np.array_equal(nearest.neighbours, order[:, :k])
        assert np.array_equal(nearest.distances, np.take_along_axis(matrix, order[:, :k], 1))


def test_cost_rule_takes_each_kernel_where_it_wins():
    kernels = (cpu.SLICED, cpu.POPCOUNT)
    assert rf_job.choose_kernel(np.full(5000, 500), 10_000, kernels).kernel == cpu.SLICED
    assert rf_job.choose_kernel(np.full(5000, 7), 16, kernels).kernel == cpu.POPCOUNT


@pytest.mark.parametrize("metric", ["rf", "wrf", "kf"])
def test_tiles_and_threads_change_no_byte(device, metric):
    _, trees = sample(4, 15, 23, lengths=True)
    whole = gp.distances(trees, metric=metric, device=device, threads=1)
    assert np.array_equal(whole, whole.T)
    for threads, tile_size in ((2, (1, 23)), (3, (5, 3)), (4, (7, 16))):
        engine = engine_for(device, threads, tile_size)
        assert compute(engine, trees, metric=metric).tobytes() == whole.tobytes()
        assert np.array_equal(
            compute(engine, trees, condensed=True, metric=metric), squareform(whole)
        )


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("metric", ["wrf", "kf"])
@pytest.mark.parametrize(("taxa", "count"), [(2, 3), (3, 4), (9, 70), (150, 19)])
def test_weighted_equals_sets(device, taxa, count, metric, rooted):
    forest, trees = sample(5, taxa, count, polytomy=0.2, unary=0.1, lengths=True)
    lengths = [naive.split_lengths(tree, rooted) for tree in forest]
    expected = np.array([[naive.weighted_distance(a, b, metric) for b in lengths] for a in lengths])
    options = {"metric": metric, "rooted": rooted, "device": device}
    np.testing.assert_allclose(gp.distances(trees, **options), expected, rtol=1e-11, atol=1e-13)
    cross = gp.distances(trees[:2], trees[1:], scale="half", **options)
    np.testing.assert_allclose(cross, expected[:2, 1:] / 2, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("metric", ["wrf", "kf"])
def test_long_rare_branches_do_not_cancel_small_differences(device, metric):
    rng = random.Random(6)
    forest = [naive.random_tree(rng, naive.taxon_names(12), lengths=True) for _ in range(30)]
    for node in naive.walk(forest[0])[:-1]:
        node.length = 1e4 * rng.random()
    forest += [naive.perturbed(rng, forest[0], 0) for _ in range(2)]
    naive.walk(forest[-1])[0].length += 2**-20
    result = gp.distances(load(forest), metric=metric, device=device)
    assert result[0, 30] == 0
    assert not result.diagonal().any()
    assert result[0, 31] == pytest.approx(2**-20, rel=1e-5)


@pytest.mark.parametrize(
    ("metric", "theirs"),
    [
        ("rf", "symmetric_difference"),
        ("wrf", "weighted_robinson_foulds_distance"),
        ("kf", "euclidean_distance"),
    ],
)
@pytest.mark.parametrize("rooting", ["force-unrooted", "force-rooted"])
def test_equals_dendropy(metric, theirs, rooting):
    theirs = getattr(dendropy.calculate.treecompare, theirs)
    text = gp.simulate(taxa=25, trees=8, islands=2, rogues=1, lengths=True).to_newick()
    others = dendropy.TreeList.get(data=text, schema="newick", rooting=rooting)
    result = gp.distances(gp.parse_trees(text), metric=metric, rooted=rooting == "force-rooted")
    np.testing.assert_allclose(result, [[theirs(a, b) for b in others] for a in others], rtol=1e-12)


def test_against_names_the_second_set():
    trees = gp.parse_trees(THREE)
    assert gp.distances(trees, against=trees[1]).tolist() == [[2], [0], [4]]


def test_scales(device):
    forest, trees = sample(7, 10, 12, polytomy=0.5)
    counts = np.array([len(naive.splits(tree)) for tree in forest])
    rf = np.array(naive.rf_matrix(forest))
    assert np.array_equal(gp.distances(trees, scale="half", device=device), rf / 2)
    rate = gp.distances(trees, scale="rate", device=device)
    assert np.array_equal(rate, rf / np.maximum(counts[:, None] + counts, 1))
    stars = gp.parse_trees("(A,B,C,D);(D,C,B,A);")
    assert gp.distances(stars, scale="rate", device=device).tolist() == [[0, 0], [0, 0]]


def test_support_weights(device):
    trees = gp.parse_trees(
        "((A,B)90,C,(D,E)60)7; ((A,B)70,(C,(D,E):1[100])70); ((A,C)10,B,(D,E)60);"
    )
    result = gp.distances(trees, metric="wrf", weights="support", device=device)
    assert result.tolist() == [[0, 60, 100], [60, 0, 120], [100, 120, 0]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("(A:1,B:1,C:1);(A,B,C);", {"metric": "kf"}, "tree 2: it has no branch lengths"),
        (THREE, {"metric": "wrf", "weights": "support"}, "tree 1: it has no support values"),
        ("((A,B)9/8,C,D);", {"metric": "wrf", "weights": "support"}, "'9/8' is not one number"),
        ("(A:1,B:1e200,C:1);", {"metric": "kf"}, "beyond"),
        (THREE, {"metric": "RF"}, "one of rf, wrf, kf"),
        (THREE, {"metric": "kf", "scale": "rate"}, "rf or cid or quartet or triplet only"),
        (THREE, {"scale": "rate", "dtype": "int32"}, "too narrow"),
        (THREE, {"dtype": "bool"}, "dtype must be"),
        (THREE, {"threads": 0}, "threads must be"),
        (THREE, {"device": "tpu"}, "device must be"),
        (
            THREE + "((A,B),C,(D,(E,f)));",
            {},
            "tree 4.*lacks 'F' and also has 'f'.*'f' is close to 'F'",
        ),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(gp.InputError, match=message):
        gp.distances(gp.parse_trees(text), **options)


def test_a_missing_length_gives_no_distance():
    trees = gp.parse_trees("(A:1,B:1,C:1);(A:1,B,C:1);")
    with pytest.warns(gp.InputWarning, match="tree 2: a branch has no length"):
        assert np.isnan(gp.distances(trees, metric="wrf")[0, 1])


def test_dtype_is_refused_only_when_a_value_overflows(device):
    close = gp.simulate(taxa=200, trees=9, nni=20)
    narrow = gp.distances(close, dtype="uint8", condensed=True, device=device)
    assert narrow.dtype == np.uint8
    assert np.array_equal(narrow, gp.distances(close, condensed=True, device="cpu"))
    with pytest.raises(gp.InputError, match="uint8 is too narrow"):
        gp.distances(gp.simulate(taxa=200, trees=9, nni=3000), dtype="uint8", device=device)


def test_raxml_matrix(device, set150):
    result = gp.distances(set150, device=device)
    assert result[0, :4].tolist() == [0, 114, 140, 138]
    assert np.triu(result).sum() == 63_664_930


@pytest.mark.parametrize(
    "name", ["expected/toy.trees", "real/mrbayes_fairywrens.run1.t", "real/beast1_pythonidae.trees"]
)
def test_chains_equal_dendropy(find, name):
    path = find(name)
    reader = dendropy.Tree.yield_from_files([path], "nexus", rooting="force-unrooted")
    others = [tree for _, tree in zip(range(6), reader, strict=False)]
    trees = gp.read_trees(path)[:6]
    assert gp.distances(trees)[0].tolist() == [
        dendropy.calculate.treecompare.symmetric_difference(others[0], t) for t in others
    ]
    expected = [
        dendropy.calculate.treecompare.euclidean_distance(others[0], tree) for tree in others
    ]
    np.testing.assert_allclose(gp.distances(trees, metric="kf")[0], expected, rtol=1e-12)
