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
from cpu_fallback import assignment
from cpu_fallback.vectors import LARGEST_ENTRY
from gpuphylo.analysis.distance import writing
from gpuphylo.analysis.distance.matrix import in_memory
from gpuphylo.metrics import routes, table_job, term_job
from tests import naive, naive_metrics
from tests.helpers import THREE, engine_for, host, load, plan_of, sample

pytestmark = pytest.mark.filterwarnings("ignore:.*looks unrooted")
METRICS = ["cid", "quartet", "triplet", "path", "kc"]
VARIANTS = [
    *({"metric": metric} for metric in METRICS),
    *({"metric": metric, "scale": "rate"} for metric in METRICS[:3]),
    {"metric": "cid", "rooted": True},
    {"metric": "cid", "rooted": True, "scale": "rate"},
    {"metric": "path", "rooted": True},
    {"metric": "path", "lambda_": 0.3},
    {"metric": "path", "lambda_": 1, "rooted": True},
    {"metric": "kc", "lambda_": 0.6},
]
variants = pytest.mark.parametrize(
    "options", VARIANTS, ids=lambda o: "-".join(map(str, o.values()))
)


def routes_of(metric):
    other = {"cid": ["table"], "path": ["terms", "vectors"], "kc": ["terms", "vectors"]}
    return ["pairs", *other.get(metric, ["terms"])]


variants_on_each_route = pytest.mark.parametrize(
    ("options", "route"),
    [(options, route) for options in VARIANTS for route in routes_of(options["metric"])],
    ids=lambda o: o if isinstance(o, str) else "-".join(map(str, o.values())),
)


@pytest.fixture
def force(monkeypatch):
    return lambda route: monkeypatch.setattr(routes, "cheapest", lambda costs: route)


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


@variants_on_each_route
@pytest.mark.parametrize("taxa", [3, 4, 17])
def test_distances_equal_their_definitions(device, force, options, route, taxa):
    force(route)
    forest = mixed_trees(taxa, taxa, 6)
    trees, expected = load(forest), by_definition(forest, forest, options)
    found = gp.distances(trees, device=device, **options)
    is_count = options["metric"] in ("quartet", "triplet") and "scale" not in options
    assert found.dtype == (np.int64 if is_count else np.float64)
    assert_equal(found, expected)
    assert found[0, -1] == 0 and not found.diagonal().any()
    assert_equal(gp.distances(trees[:3], trees[2:], device=device, **options), expected[:3, 2:])


@pytest.mark.parametrize("taxa", [63, 64, 65, 1100])
@pytest.mark.parametrize("route", routes_of("cid"))
def test_cid_on_many_taxa_and_in_both_integer_widths(device, force, route, taxa):
    force(route)
    forest, trees = sample(
        taxa, taxa, 3, moves=30 if taxa < 99 else 2, polytomy=0.1 if taxa < 99 else 0.97
    )
    expected = by_definition(forest, forest[:1], {"metric": "cid"})
    assert_equal(gp.distances(trees, trees[0], metric="cid", device=device), expected)
    assert_equal(gp.distances(trees, trees[0], metric="cid", missing="pairwise"), expected)


@pytest.mark.parametrize("metric", METRICS[1:])
@pytest.mark.parametrize("taxa", [15, 16, 33, 63, 64, 65, 600])
def test_all_routes_agree_around_the_ends_of_words_and_blocks(device, force, metric, taxa):
    if taxa < 600:
        trees = sample(taxa, taxa, 5, polytomy=0.15)[1]
    else:
        trees = gp.simulate(taxa=taxa, trees=3, islands=3, tbr=40 if device == "cpu" else 2, nni=5)
    expected = gp.distances(trees, metric=metric, missing="pairwise")
    for route in routes_of(metric) if device == "cpu" or taxa < 600 else routes_of(metric)[:2]:
        force(route)
        assert np.array_equal(gp.distances(trees, metric=metric, device=device), expected)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(4))
def test_trees_that_share_some_clades_equal_their_definitions(force, metric, seed):
    """Each polytomy of their strict consensus is then a problem of its own."""
    forest, trees = sample(seed, 18, 4, moves=1 + seed, polytomy=0.1 * seed)
    force("pairs")
    expected = by_definition(forest[:1], forest, {"metric": metric})
    assert_equal(gp.distances(trees[:1], trees, metric=metric, device="cpu"), expected)


def ladder(names):
    return "(" * (len(names) - 1) + names[0] + "".join(f",{name})" for name in names[1:]) + ";"


def test_vectors_hold_the_longest_paths_that_they_take(force):
    names = [f"t{k}" for k in range(LARGEST_ENTRY)]
    trees = gp.parse_trees([f"({','.join(names)});", ladder(names), ladder(names[::-1])])
    for metric in ("path", "kc"):
        found = []
        for route in ("pairs", "vectors"):
            force(route)
            found.append(gp.distances(trees, metric=metric, device="cpu"))
        assert np.array_equal(*found)


def test_nearly_equal_lengths_keep_their_digits_among_vectors(device, force):
    force("vectors")
    far, near = "((A:900,C:1):700,B:1,D:1);", "((A:1,B:1):1,C:1,D:{});"
    trees = gp.parse_trees([far, near.format(1), near.format(1 + 2**-20)])
    found = gp.distances(trees, metric="path", lambda_=1, device=device)
    assert found[1, 2] == pytest.approx(math.sqrt(3) * 2**-20, 1e-6)


@pytest.mark.parametrize(
    ("metric", "nni", "count", "route"),
    [
        ("quartet", 3, 500, "terms"),
        ("quartet", 3000, 50, "pairs"),
        ("path", 3, 2000, "terms"),
        ("path", 3000, 300, "vectors"),
        ("path", 3000, 2, "pairs"),
        ("cid", 10, 500, "table"),
    ],
)
def test_the_route_follows_the_diversity_and_the_number_of_trees(metric, nni, count, route):
    trees = gp.simulate(taxa=300, trees=count, nni=nni)
    job = plan_of(engine_for("cpu"), trees, metric=metric).job
    assert type(job).__name__ == f"{route.rstrip('s').title()}Job"


@pytest.mark.parametrize("metric", METRICS[1:])
def test_one_pair_of_20_000_taxa(metric):
    """A ladder against a star, and against itself with its first and third taxa swapped."""
    n, names = 20_000, [f"t{k}" for k in range(20_000)]
    others = gp.parse_trees([f"({','.join(names)});", ladder(["t2", "t1", "t0", *names[3:]])])
    found = gp.distances(gp.parse_trees(ladder(names)), others, metric=metric, device="cpu")[0]
    # Unrooted, the taxa hang from a chain of nodes: two from each end, and one from each other.
    places = np.clip(np.arange(n), 1, n - 2)
    path = sum(int(np.square(places - place).sum()) for place in places) // 2
    kc = sum(k * (n - 1 - k) ** 2 for k in range(n))
    expected = {
        "quartet": [math.comb(n, 4), n - 3],
        "triplet": [math.comb(n, 3), 1],
        "path": np.sqrt([path, 2 * (n - 2)]),
        "kc": np.sqrt([kc, 2]),
    }
    assert found.tolist() == list(expected[metric])


def test_a_long_job_says_so_first(cli, monkeypatch):
    monkeypatch.setattr("gpuphylo.runtime.progress._SECONDS_WORTH_A_NOTE", 0)
    Path("t.nwk").write_text(THREE)
    for more in ([], ["--missing", "pairwise"]):
        assert "6 pairs of trees will be" in cli("distance", "t.nwk", "--metric", "cid", *more).err


@pytest.mark.parametrize("metric", ["path", "kc", "quartet", "triplet"])
@pytest.mark.parametrize("few_terms", [-1, 10**9])
@pytest.mark.parametrize("islands", [1, 2])
def test_both_ways_to_a_trees_norm_agree(monkeypatch, force, metric, few_terms, islands):
    force("terms")
    for limit in ("_FEW_TERMS", "_FEW_TYPICAL_TERMS"):
        monkeypatch.setattr(term_job, limit, few_terms)
    trees = gp.simulate(taxa=130, trees=9, islands=islands, nni=20)
    expected = gp.distances(trees, metric=metric, missing="pairwise")
    assert np.array_equal(gp.distances(trees, metric=metric, device="cpu"), expected)


@pytest.mark.parametrize("metric", ["quartet", "triplet"])
@pytest.mark.parametrize(("trees", "nni"), [(2, 200), (14, 12)])
def test_terms_in_distant_parts_of_large_trees(force, metric, trees, nni):
    """The kernel scores these by their sizes alone, wherever the first taxon is."""
    force("terms")
    similar = gp.simulate(taxa=400, trees=trees, nni=nni, rogues=1)
    moved = [gp.root(tree, outgroup=similar.taxa[29 * k])[0] for k, tree in enumerate(similar)]
    for forest in (similar, gp.parse_trees(moved[::-1])):
        expected = gp.distances(forest, metric=metric, missing="pairwise")
        assert np.array_equal(gp.distances(forest, metric=metric, device="cpu"), expected)


@pytest.mark.parametrize("route", routes_of("quartet"))
def test_counts_beyond_32_bits_are_exact(force, route):
    force(route)
    names = [f"t{k}" for k in range(3000)]
    trees = gp.parse_trees(ladder(names) + f"({','.join(names)});")
    assert gp.distances(trees, metric="quartet")[0, 1] == math.comb(3000, 4)
    assert gp.distances(trees, metric="triplet")[0, 1] == math.comb(3000, 3)
    assert gp.nearest(trees, metric="quartet").distances.tolist() == [[math.comb(3000, 4)]] * 2
    with pytest.raises(gp.InputError, match="too narrow"):
        gp.distances(trees, metric="quartet", dtype="int32")


@pytest.mark.parametrize(("dtype", "most"), [("i4", 3), ("i4", 2**28), ("i8", 2**52)])
def test_the_assignment_equals_scipy(dtype, most):
    rng = np.random.default_rng(most)
    for size in [*range(1, 20), *rng.integers(20, 150, 25), 299, 300, 301, 402]:
        costs = rng.integers(most + 1, size=(size, size)).astype(dtype)
        if size % 3 == 0:  # the extremes, which strain the prices most
            costs = np.where(costs > 0.1 * most, most, 0).astype(dtype)
        scratch = assignment.scratch_for(np.zeros((416, 416), dtype))
        width = -(-size // assignment.LANES) * assignment.LANES
        scratch.costs[: size * width].reshape(size, width)[:, :size] = costs
        least = costs[linear_sum_assignment(costs)].sum(dtype="i8")
        assert assignment.least_total(scratch, int(size)) == least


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


@variants_on_each_route
def test_threads_tiles_and_memory_change_no_byte(
    device, force, options, route, monkeypatch, tmp_path
):
    force(route)
    trees = sample(3, 25, 21, polytomy=0.1, lengths=True)[1]
    expected = gp.distances(trees, device=device, threads=1, **options)
    assert np.array_equal(expected, expected.T)
    for module in (table_job, term_job):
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
def test_dask_gives_the_same_bytes(client, force, metric):
    trees = sample(5, 12, 20)[1]
    for route in routes_of(metric):
        force(route)
        expected = gp.distances(trees, metric=metric)
        assert np.array_equal(gp.distances(trees, metric=metric, scheduler=client), expected)
    for more in [{"missing": "pairwise"}, *[{"approx": 0.5}] * (metric in METRICS[1:3])]:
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
        ("--metric quartet --rooted", "--rooted goes with --metric rf or wrf or kf or cid or"),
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
