"""The CID, quartet, triplet, path and KC distances."""

import json
import math
import random
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.optimize import linear_sum_assignment

import gpuphylo as gp
from cpu_fallback import kernels
from gpuphylo.analysis.distance import writing
from gpuphylo.analysis.distance.matrix import in_memory
from gpuphylo.metrics import cid_job, term_job
from tests import naive, naive_metrics
from tests.helpers import THREE, engine_for, host, load, plan_of, sample

pytestmark = pytest.mark.filterwarnings("ignore:.*looks unrooted")
METRICS = ["cid", "quartet", "triplet", "path", "kc"]
VARIANTS = [
    *({"metric": metric} for metric in METRICS),
    *({"metric": metric, "scale": "rate"} for metric in METRICS[:3]),
    {"metric": "path", "rooted": True},
    {"metric": "path", "lambda_": 0.3},
    {"metric": "path", "lambda_": 1, "rooted": True},
    {"metric": "kc", "lambda_": 0.6},
]
variants = pytest.mark.parametrize(
    "options", VARIANTS, ids=lambda o: "-".join(map(str, o.values()))
)


def by_definition(rows, columns, options):
    return np.array([[naive_metrics.distance(a, b, **options) for b in columns] for a in rows])


def assert_equal(found, expected):
    if found.dtype.kind == "i":
        assert np.array_equal(found, expected)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def mixed_trees(seed, taxa, count):
    """With polytomies, unary nodes and a star. The last tree is the first, written another way."""
    forest = naive.forest(random.Random(seed), taxa, count, polytomy=0.3, unary=0.1, lengths=True)
    forest[1] = naive.Node("", [naive.Node(name, [], 0.5) for name in naive.taxon_names(taxa)])
    forest[-1] = naive.parse(naive.newick(forest[0]))
    for node in naive.walk(forest[-1]):
        node.children.reverse()
    return forest


@variants
@pytest.mark.parametrize("taxa", [3, 4, 11])
def test_distances_equal_their_definitions(device, options, taxa):
    forest = mixed_trees(taxa, taxa, 8)
    trees, expected = load(forest), by_definition(forest, forest, options)
    found = gp.distances(trees, device=device, **options)
    is_count = options["metric"] in ("quartet", "triplet") and "scale" not in options
    assert found.dtype == (np.int64 if is_count else np.float64)
    assert_equal(found, expected)
    assert found[0, -1] == 0 and not found.diagonal().any()
    assert_equal(gp.distances(trees[:3], trees[2:], device=device, **options), expected[:3, 2:])


@pytest.mark.parametrize("taxa", [63, 64, 65, 1100])
def test_cid_on_many_taxa_and_in_both_integer_widths(device, taxa):
    forest, trees = sample(
        taxa, taxa, 3, moves=30 if taxa < 99 else 2, polytomy=0.1 if taxa < 99 else 0.97
    )
    expected = by_definition(forest, forest[:1], {"metric": "cid"})
    assert_equal(gp.distances(trees, trees[0], metric="cid", device=device), expected)
    assert_equal(gp.distances(trees, trees[0], metric="cid", missing="pairwise"), expected)


@pytest.mark.parametrize("metric", METRICS[1:])
@pytest.mark.parametrize("taxa", [65, 600])
def test_tables_of_terms_equal_single_pairs(device, metric, taxa):
    trees = gp.simulate(taxa=taxa, trees=3, islands=3, tbr=40 if device == "cpu" else 2, nni=5)
    expected = gp.distances(trees, metric=metric, missing="pairwise")
    assert np.array_equal(gp.distances(trees, metric=metric, device=device), expected)


@pytest.mark.parametrize("metric", ["path", "kc", "quartet", "triplet"])
@pytest.mark.parametrize("few_terms", [-1, 10**9])
@pytest.mark.parametrize("islands", [1, 2])
def test_both_ways_to_a_trees_norm_agree(monkeypatch, metric, few_terms, islands):
    for limit in ("_FEW_TERMS", "_FEW_TYPICAL_TERMS"):
        monkeypatch.setattr(term_job, limit, few_terms)
    trees = gp.simulate(taxa=130, trees=9, islands=islands, nni=20)
    expected = gp.distances(trees, metric=metric, missing="pairwise")
    assert np.array_equal(gp.distances(trees, metric=metric, device="cpu"), expected)


@pytest.mark.parametrize("metric", ["quartet", "triplet"])
@pytest.mark.parametrize(("trees", "nni"), [(2, 200), (14, 12)])
def test_terms_in_distant_parts_of_large_trees(metric, trees, nni):
    """The kernel scores these by their sizes alone, wherever the first taxon is."""
    similar = gp.simulate(taxa=400, trees=trees, nni=nni, rogues=1)
    moved = [gp.root(tree, outgroup=similar.taxa[29 * k])[0] for k, tree in enumerate(similar)]
    for forest in (similar, gp.parse_trees(moved[::-1])):
        expected = gp.distances(forest, metric=metric, missing="pairwise")
        assert np.array_equal(gp.distances(forest, metric=metric, device="cpu"), expected)


def test_counts_beyond_32_bits_are_exact():
    names = [f"t{k}" for k in range(3000)]
    ladder = "(" * 2999 + names[0] + "".join(f",{name})" for name in names[1:]) + ";"
    trees = gp.parse_trees(ladder + f"({','.join(names)});")
    assert gp.distances(trees, metric="quartet")[0, 1] == math.comb(3000, 4)
    assert gp.distances(trees, metric="triplet")[0, 1] == math.comb(3000, 3)
    assert gp.nearest(trees, metric="quartet").distances.tolist() == [[math.comb(3000, 4)]] * 2
    with pytest.raises(gp.InputError, match="too narrow"):
        gp.distances(trees, metric="quartet", dtype="int32")


@pytest.mark.parametrize(("dtype", "most"), [("i4", 3), ("i4", 2**28), ("i8", 2**52)])
def test_the_assignment_equals_scipy(dtype, most):
    rng = np.random.default_rng(most)
    for size in [*range(1, 20), *rng.integers(20, 150, 25)]:
        costs = rng.integers(most + 1, size=(size + 1, size + 1)).astype(dtype)
        if size % 3 == 0:  # the extremes, which strain the prices most
            costs = np.where(costs > 0.1 * most, most, 0).astype(dtype)
        at, offsets, out = np.arange(size, dtype="i4"), np.array([0, size]), np.empty((1, 1), "i8")
        workspace = np.empty((1, 7, size + 1), "i8")
        kernels.match_splits(costs, offsets, at, at, offsets, at + size, at, False, workspace, out)
        assert out[0, 0] == costs[linear_sum_assignment(costs[:-1, :-1])].sum(dtype="i8")


@variants
def test_pairwise_pruning_equals_the_definitions(options):
    rng = random.Random(8)
    names = naive.taxon_names(13)
    style = {"polytomy": 0.2, "unary": 0.1, "lengths": True}
    forest = [
        naive.random_tree(rng, rng.sample(names, rng.randint(5, 12)), **style) for _ in range(9)
    ]
    shared = np.array([[len(naive.leaves(a) & naive.leaves(b)) for b in forest] for a in forest])
    with pytest.warns(gp.InputWarning, match="fewer than four taxa"):
        found = gp.distances(load(forest), missing="pairwise", **options)
    assert found.dtype == np.float64 and not found.diagonal().any()
    assert_equal(found, np.where(shared < 4, np.nan, by_definition(forest, forest, options)))


@variants
def test_threads_tiles_and_memory_change_no_byte(device, options, monkeypatch, tmp_path):
    trees = sample(3, 25, 21, polytomy=0.1, lengths=True)[1]
    expected = gp.distances(trees, device=device, threads=1, **options)
    assert np.array_equal(expected, expected.T)
    for module in (cid_job, term_job):
        monkeypatch.setattr(module, "table_cells", lambda backend: 3000)
    assert np.array_equal(gp.distances(trees, device=device, **options), expected)
    engine = engine_for(device, 3, (8, 6))
    assert np.array_equal(in_memory(plan_of(engine, trees, **options).job, False, engine), expected)
    from gpuphylo.engine import scheduler

    monkeypatch.setattr(scheduler, "_tile_size", lambda *_: (8, 21))
    assert np.array_equal(
        gp.distances(trees, out=tmp_path / "m.npy", device=device, **options), expected
    )


@pytest.mark.parametrize("metric", METRICS)
def test_summaries_and_neighbours_equal_the_matrix(device, metric):
    trees = sample(4, 30, 25, polytomy=0.1)[1]
    matrix = gp.distances(trees, metric=metric, device="cpu")
    options = {"metric": metric, "device": device}
    pairs, summary = matrix[np.triu_indices(25, 1)], gp.distance_summary(trees, **options)
    assert summary.mean == pytest.approx(pairs.mean(), 1e-9)
    assert summary.medoid == matrix.sum(axis=1).argmin()
    assert sum(summary.histogram.values()) == 300
    assert (
        max(summary.histogram) <= pairs.max() < max(summary.histogram) + 1.001 * summary.bin_width
    )
    nearest = np.sort(matrix, axis=1)[:, 1:4]
    assert np.array_equal(gp.nearest(trees, k=3, **options).distances, nearest)
    b = gp.bipartitions(trees, rooted=metric in ("triplet", "kc"), device=device)
    assert np.array_equal(host(gp.distances(b, metric=metric)), matrix)


@pytest.mark.parametrize("metric", METRICS)
def test_dask_gives_the_same_bytes(client, metric):
    trees = sample(5, 12, 20)[1]
    for more in [{}, {"missing": "pairwise"}, *[{"approx": 0.5}] * (metric in METRICS[1:3])]:
        expected = gp.distances(trees, metric=metric, **more)
        assert np.array_equal(
            gp.distances(trees, metric=metric, scheduler=client, **more), expected
        )


@pytest.mark.parametrize("options", [*VARIANTS[:3], VARIANTS[-1]], ids=lambda o: o["metric"])
def test_an_interrupted_run_resumes(tmp_path, monkeypatch, options):
    from gpuphylo.engine import scheduler

    trees = sample(6, 12, 30, lengths=True)[1]
    path = tmp_path / "m.npy"
    accept = writing.StoreSink.accept

    def stop_midway(sink, tile, data):
        if tile.top:
            raise KeyboardInterrupt
        accept(sink, tile, data)

    monkeypatch.setattr(scheduler, "_tile_size", lambda *_: (8, 30))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(writing.StoreSink, "accept", stop_midway)
        gp.distances(trees, out=path, resume=True, **options)
    with pytest.raises(gp.InputError, match="options have changed"):
        gp.distances(trees, out=path, resume=True, metric="kc", lambda_=0.1)
    resumed = gp.distances(trees, out=path, resume=True, **options)
    assert np.array_equal(resumed, gp.distances(trees, **options))


@pytest.mark.parametrize(
    ("name", "source", "count"),
    [
        ("small", "expected/small.nwk", 8),
        ("raxml_150.first12", "real/raxml_150.bs", 12),
        ("paup_apternodus.first12", "real/paup_apternodus.tre", 12),
        ("genes_1kp.first8", "real/genes_1kp.tre", 8),
    ],
)
def test_distances_equal_treedist_and_tqdist(device, public, name, source, count):
    trees, checked = gp.read_trees(public / source)[:count], 0
    columns = {
        "cid": {"metric": "cid"},
        "cid_norm": {"metric": "cid", "scale": "rate"},
        "path": {"metric": "path", "rooted": True},
        "kc": {"metric": "kc"},
        "tqdist": {"metric": "quartet"},
        "triplet": {"metric": "triplet"},
    }
    where = {"device": device} if trees.same_taxa else {"missing": "pairwise"}
    for path in (public / "expected").glob(f"{name}.*t.tsv"):
        table = pandas.read_table(path)
        for column in columns.keys() & set(table):
            rows = table.dropna(subset=column)
            found = gp.distances(trees, **columns[column], **where)
            assert_equal(found[rows["i"] - 1, rows["j"] - 1], rows[column])
            checked += 1
    assert checked == (6 if trees.same_taxa else 2)


@pytest.mark.parametrize("metric", ["quartet", "triplet"])
def test_sampled_rates_are_close_and_comparable_between_files(device, metric):
    trees = load(mixed_trees(2, 20, 12))
    options = {"metric": metric, "approx": 0.1, "seed": 3, "device": device}
    rates = gp.distances(trees, scale="rate", **options)
    exact = gp.distances(trees, metric=metric, scale="rate")
    assert rates.dtype == np.float32 and rates[0, -1] == 0
    assert 0 < abs(rates - exact).max() < 0.05
    all_subsets = math.comb(20, 4 if metric == "quartet" else 3)
    np.testing.assert_allclose(gp.distances(trees, **options), rates * all_subsets, 1e-6)
    assert np.array_equal(
        gp.distances(trees[7:], trees[:3], scale="rate", **options), rates[7:, :3]
    )
    assert not np.array_equal(gp.distances(trees, scale="rate", **options | {"seed": 4}), rates)


def test_the_sample_for_a_seed_stays_the_same_whatever_the_spelling():
    text = "((a_z,aB),c,(d,(e,f)));((a_z,c),e,(aB,(d,f)));"
    for spelling in (text, text.replace("a_z", "'a z'")):
        rate = gp.distances(gp.parse_trees(spelling), metric="quartet", approx=0.5, scale="rate")
        assert round(111 * rate[0, 1]) == 76  # of 111 quartets


@pytest.mark.parametrize("metric", ["quartet", "triplet"])
def test_sampled_rates_of_real_bootstraps_are_within_half_of_epsilon(set150, metric):
    exact = gp.distances(set150, metric=metric, scale="rate")
    for epsilon in (0.05, 0.2):
        rates = gp.distances(set150, metric=metric, scale="rate", approx=epsilon)
        assert abs(rates - exact).max() < epsilon / 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--metric path --scale rate", "goes with --metric rf or cid or quartet or triplet only"),
        ("--metric cid --scale half", "goes with --metric rf or wrf or kf only"),
        ("--lambda 0.5", "--lambda goes with --metric path or kc only"),
        ("--metric kc --lambda 2", "from 0 to 1"),
        ("--metric kc --lambda nan", "from 0 to 1"),
        ("--metric path --lambda 1", "t.nwk, tree 1: it has no branch lengths"),
        ("--metric cid --approx 0.1", "goes with --metric rf or quartet or triplet only"),
        ("--metric quartet --rooted", "--rooted goes with --metric rf or wrf or kf or triplet or"),
        ("--metric quartet --approx 0.1 --missing pairwise", "pair by pair"),
        ("--metric quartet --approx 1e-9", "larger --approx"),
        ("--metric quartet --format raxml", "exact RF counts"),
    ],
)
def test_options_that_do_not_fit(cli, words, cause):
    Path("t.nwk").write_text(THREE)
    assert cause in cli("distance", "t.nwk", *words.split(), code=2).err


def test_counts_that_could_overflow_are_refused_beforehand():
    star = gp.parse_trees("(" + ",".join(f"t{k}" for k in range(90_000)) + ");")
    for options in (
        {"metric": "quartet"},
        {"metric": "path"},
        {"metric": "quartet", "missing": "pairwise"},
    ):
        with pytest.raises(gp.InputError, match=r"90,000 taxa.*could overflow"):
            gp.distances(star, **options)


def test_the_command(cli):
    Path("t.nwk").write_text("((A:1,B:1):1,(C:1,D:1):1);((A:1,C:1):1,(B:1,D:2):1);")
    done = cli("distance", "t.nwk", "--metric", "quartet")
    assert (done.out.split()[-2:], "--rooted" in done.err) == (["1", "0"], False)
    words = ["distance", "t.nwk", "--metric", "kc", "--lambda", 1, "--summary", "--json"]
    assert json.loads(cli(*words).out)["mean"] == pytest.approx(math.sqrt(5))
