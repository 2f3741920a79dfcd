"""The CID, quartet, triplet, path and KC distances: options, outputs and other programs."""

import json
import math
import random
from pathlib import Path

import numpy as np
import pandas
import pytest

import gpuphylo as gp
from gpuphylo.distance import writing
from gpuphylo.distance.matrix import in_memory
from gpuphylo.distance.metrics import table_job, term_job
from tests.helpers import THREE, engine_for, host, load, plan_of, sample
from tests.metric_cases import (
    METRICS,
    VARIANTS,
    assert_equal,
    by_definition,
    named,
    routes_of,
    variants,
    variants_on_each_route,
)
from tests.oracles import naive

pytestmark = pytest.mark.filterwarnings("ignore:.*looks unrooted")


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
    matrix = gp.distances(trees, **named(metric), device="cpu")
    options = named(metric) | {"device": device}
    pairs = matrix[np.triu_indices(25, 1)]
    summary = gp.distance_summary(trees, **options)
    assert summary.mean == pytest.approx(pairs.mean(), 1e-9)
    assert summary.medoid == matrix.sum(axis=1).argmin()
    assert sum(summary.histogram.values()) == 300
    assert (
        max(summary.histogram) <= pairs.max() < max(summary.histogram) + 1.001 * summary.bin_width
    )
    nearest = np.sort(matrix, axis=1)[:, 1:4]
    assert np.array_equal(gp.nearest(trees, k=3, **options).distances, nearest)
    b = gp.bipartitions(trees, rooted=metric in ("triplet", "kc"), device=device)
    assert np.array_equal(host(gp.distances(b, **named(metric))), matrix)


@pytest.mark.parametrize("metric", METRICS)
def test_dask_gives_the_same_bytes(client, force, metric):
    trees = sample(5, 12, 20)[1]
    for route in routes_of(metric):
        force(route)
        expected = gp.distances(trees, **named(metric))
        assert np.array_equal(gp.distances(trees, **named(metric), scheduler=client), expected)
    for more in [{"missing": "pairwise"}, *[{"approx": 0.5}] * (metric in METRICS[1:3])]:
        expected = gp.distances(trees, **named(metric), **more)
        assert np.array_equal(
            gp.distances(trees, **named(metric), scheduler=client, **more), expected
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
        gp.distances(trees, out=path, resume=True, **named("kc"), lambda_=0.1)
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
def test_distances_equal_treedist_and_tqdist(device, find, name, source, count):
    trees = gp.read_trees(find(source))[:count]
    checked = 0
    columns = {
        "cid": {"metric": "cid"},
        "cid_norm": {"metric": "cid", "scale": "rate"},
        "path": {"metric": "path", "rooted": True},
        "kc": named("kc"),
        "tqdist": {"metric": "quartet"},
        "triplet": named("triplet"),
    }
    where = {"device": device} if trees.same_taxa else {"missing": "pairwise"}
    for path in (find(source).parent.parent / "expected").glob(f"{name}.*t.tsv"):
        table = pandas.read_table(path)
        for column in columns.keys() & set(table):
            rows = table.dropna(subset=column)
            found = gp.distances(trees, **columns[column], **where)
            assert_equal(found[rows["i"] - 1, rows["j"] - 1], rows[column])
            checked += 1
    assert checked == (6 if trees.same_taxa else 2)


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
        ("--approx 0.1 --missing pairwise", "pair by pair"),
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
