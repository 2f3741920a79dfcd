"""Answers without the matrix equal those from the matrix, and memory stays in bounds."""

import io
import json
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.distance import heat_map
from gpuphylo.distance.neighbours import find_nearest
from gpuphylo.distance.summary import SummarySink, summarise
from gpuphylo.distance.writing import matrix_sink
from gpuphylo.engine import scheduler
from gpuphylo.engine.runners import TileRunner
from gpuphylo.io.matrix_formats import MatrixFile
from gpuphylo.runtime.arrays import condensed_start
from tests.helpers import THREE, engine_for, plan_of, sample

MEASURES = [{}, {"scale": "half"}, {"scale": "rate"}, {"metric": "kf"}, {"approx": 0.5}]


@pytest.fixture(scope="module")
def trees():
    return sample(1, 14, 45, polytomy=0.1, lengths=True)[1]


@pytest.mark.parametrize("against", [False, True])
@pytest.mark.parametrize("options", MEASURES, ids=str)
def test_summary_equals_the_matrix(device, trees, options, against):
    sets = (trees[:30], trees[25:]) if against else (trees, None)
    matrix = gp.distances(*sets, device=device, **options).astype(float)
    values = matrix.ravel() if against else matrix[np.triu_indices(45, 1)]
    result = gp.distance_summary(*sets, device=device, **options)
    assert (result.pairs, result.mean) == (len(values), pytest.approx(values.mean(), 1e-9))
    np.testing.assert_allclose(
        result.tree_means, matrix.sum(axis=1) / (20 if against else 44), 1e-9
    )
    assert result.medoid == matrix.sum(axis=1).argmin()
    if width := result.bin_width:
        values = np.floor(values / width + 1e-9) * width
    assert result.histogram == Counter(np.round(values, 9).tolist())
    engine = engine_for(device, 3, (7, 11))
    tiled = summarise(plan_of(engine, *sets, **options))
    assert (tiled.histogram, tiled.tree_means.tobytes()) == (
        result.histogram,
        result.tree_means.tobytes(),
    )


@pytest.mark.parametrize("against", [False, True])
@pytest.mark.parametrize("options", MEASURES, ids=str)
def test_nearest_equals_the_matrix(device, monkeypatch, trees, options, against):
    monkeypatch.setattr("gpuphylo.distance.planning._is_exact_rf_as_quick", lambda *_: False)
    tie_rich = gp.simulate(taxa=30, trees=150, nni=12)
    sets = (trees[:30], trees[5:]) if against else (trees, None)
    matrix = gp.distances(*sets, device=device, **{**options, "approx": None})
    itself = 0 if against else 1e9 * np.eye(45)
    order = np.argsort(matrix + itself, axis=1, kind="stable")[:, :4]
    if "approx" in options:
        # This sketch is so coarse that its 36 candidates miss some of the true neighbours.
        sets = (tie_rich[:30], tie_rich[5:]) if against else (tie_rich, None)
        matrix = gp.distances(*sets)
        itself = 0 if against else 1e9 * np.eye(len(tie_rich))
        estimates = gp.distances(*sets, device=device, **options) + itself
        passed_over = np.argsort(np.argsort(estimates, axis=1, kind="stable"), axis=1) >= 36
        order = np.argsort(matrix + 1e9 * passed_over, axis=1, kind="stable")[:, :4]
        assert (order != np.argsort(matrix + itself, axis=1, kind="stable")[:, :4]).any()
    engine = engine_for(device, 3, (7, 3))
    tiled = find_nearest(plan_of(engine, *sets, **options), 4)
    for result in (gp.nearest(*sets, k=4, device=device, **options), tiled):
        assert np.array_equal(result.neighbours, order)
        assert np.array_equal(result.distances, np.take_along_axis(matrix, order, 1))


def test_sketched_neighbours_are_nearly_all_the_true_ones(bootstraps):
    exact = gp.nearest(bootstraps)
    sketched = gp.nearest(bootstraps, approx=0.1)
    assert (sketched.distances >= exact.distances).all()
    assert (sketched.distances == exact.distances).mean() > 0.99


@pytest.mark.parametrize("condensed", [False, True])
@pytest.mark.parametrize("metric", ["rf", "kf"])
def test_one_pass_feeds_every_sink(device, monkeypatch, trees, metric, condensed):
    monkeypatch.setattr(heat_map, "_MOST_BLOCKS", 9)
    engine = engine_for(device, 2, (7, 8))
    text = io.BytesIO()
    cells = []
    plan = plan_of(engine, trees, metric=metric)
    matrix = gp.distances(trees, metric=metric)
    reduced = TileRunner.reduced
    monkeypatch.setattr(TileRunner, "reduced", lambda *a: cells.append(a[1].cells) or reduced(*a))
    blocks = heat_map.HeatMapSink(plan)
    totals = SummarySink(plan)
    with (
        matrix_sink(plan, text, MatrixFile("npy", condensed, False, False)) as writer,
        matrix_sink(plan, upper := io.BytesIO(), MatrixFile("npy", True, False, False)) as second,
    ):
        scheduler.run(plan.job, writer, blocks, totals, second, engine=engine)
    assert sum(cells) == sum(45 - row // 7 * 7 * condensed for row in range(45))
    triangle = matrix[np.triu_indices(45, 1)]
    for stream, expected in ((text, triangle if condensed else matrix), (upper, triangle)):
        np.testing.assert_allclose(np.load(io.BytesIO(stream.getvalue())), expected, 1e-12)
    assert totals.result().mean == pytest.approx(triangle.mean())
    by_block = (matrix + np.diag(np.full(45, np.nan))).reshape(9, 5, 9, 5)
    np.testing.assert_allclose(blocks.result().means, np.nanmean(by_block, axis=(1, 3)))


def test_plots_and_reports_compute_the_distances_once(cli, monkeypatch, trees):
    trees.write("t.nwk")
    labels = []
    run = scheduler.run
    monkeypatch.setattr(scheduler, "run", lambda *a, **k: labels.append(a[1:]) or run(*a, **k))
    monkeypatch.setattr("gpuphylo.views.page.render", lambda *_: b"")
    cli("distance", "t.nwk", "-o", "m.npy", "--plot", "p.svg")
    assert [len(sinks) for sinks in labels] == [2]
    cli("report", "t.nwk", "-o", "r.html")
    with_summary = [sinks for sinks in labels if isinstance(sinks[0], SummarySink)]
    assert [type(sinks[1]) for sinks in with_summary] == [heat_map.HeatMapSink]


def test_commands_count_from_one(cli):
    Path("t.nwk").write_text(THREE)
    fields = json.loads(cli("distance", "t.nwk", "--summary", "--json").out)
    assert (fields["pairs"], fields["mean"], fields["histogram"], fields["medoid"]) == (
        3,
        8 / 3,
        {"2": 2, "4": 1},
        1,
    )
    assert cli("nearest", "t.nwk", "-k", "1").out.splitlines() == [
        "tree\trank\tneighbour\tdistance\tfile\tneighbour_file",
        *(f"{tree}\t1\t{other}\t2\tt.nwk\tt.nwk" for tree, other in ((1, 2), (2, 1), (3, 1))),
    ]


@pytest.mark.parametrize("burnin", ["700", "25%"])
def test_streamed_files_give_the_plain_result(cli, monkeypatch, burnin):
    monkeypatch.setattr("gpuphylo.io.tree_input._WORTH_TWO_PASSES", 0)
    monkeypatch.setattr("gpuphylo.io.chunks.CHUNK_BYTES", 3000)
    trees = gp.simulate(taxa=20, trees=2000, islands=3)
    Path("t.nwk").write_text("((t01,t02),Gone);\n" * 50 + trees.to_newick())
    trees[:7].write("few.nex")
    cli(
        "distance",
        "t.nwk",
        "t.nwk",
        "--against",
        "few.nex",
        "--burnin",
        burnin,
        "--thin",
        "3",
        "-o",
        "m.npy",
    )
    expected = gp.distances(gp.read_trees("t.nwk", "t.nwk", burnin=burnin, thin=3), trees[:7])
    assert np.array_equal(np.load("m.npy"), expected)


@pytest.mark.parametrize("position", [2**31, 2**32])
def test_offsets_past_32_bits(device, position):
    """A sparse file stands for the result: only the pages that are written take room."""
    backend = engine_for(device).first
    trees = 100_000
    tile = np.arange(1, 13, dtype=np.uint8).reshape(3, 4)
    row = next(row for row in range(trees) if condensed_start(trees, row + 1) > position)
    start = condensed_start(trees, row)
    with backend.active():
        out = backend.upload(np.zeros(condensed_start(trees, row + 3) - start, np.uint8))
        backend.kernels.place_condensed(backend.upload(tile), row, trees - 4, trees, start, out)
        ends = [condensed_start(trees, row + k) - start for k in (1, 2, 3)]
        assert [backend.download(out)[end - 4 : end].tolist() for end in ends] == tile.tolist()
    if device == "cpu":
        with tempfile.TemporaryFile() as file:
            square = np.memmap(file, np.uint8, "w+", shape=(70_000, 70_000))
            top = position // 70_000
            backend.kernels.place_square(tile, top, 69_996, True, np.asarray(square))
            assert (
                square[top : top + 3, -4:].tolist()
                == square[-4:, top : top + 3].T.tolist()
                == tile.tolist()
            )
