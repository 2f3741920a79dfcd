"""Layer 4: the host code on the real CuPy. Every test elsewhere that takes `device` runs too."""

import json
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from cpu_fallback import kernels
from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.cuda import probe
from gpuphylo.cuda import probe as advice
from gpuphylo.engine import scheduler
from gpuphylo.engine.gpu_choice import JobCost
from gpuphylo.engine.runners import TileRunner
from gpuphylo.engine.sinks import ArraySink
from tests.helpers import THREE, compute, engine_for, plan_of, sample


@pytest.fixture(scope="module")
def trees():
    return sample(1, 20, 150, lengths=True)[1]


def test_doctor_runs_every_kernel(cli):
    gpu = json.loads(cli("doctor", "--json").out)["gpu"]
    assert gpu["available"]
    assert gpu["cards"]["gpu:0"]["self_test"] == dict.fromkeys(kernels.__all__, "passed")


def test_auto_takes_the_gpu_where_it_wins_and_says_why(cli, monkeypatch):
    Path("t.nwk").write_text(THREE)
    small = cli("distance", "t.nwk", "--json", "-o", "m.npy")
    assert json.loads(small.out)["device"] == "cpu"
    assert small.err.count("Using the CPU: this takes") == 1
    monkeypatch.setattr(JobCost, "gpu_seconds", lambda *_: 0)
    large = cli("distance", "t.nwk", "--json", "-o", "m.npy")
    assert json.loads(large.out)["device"] == "gpu"
    assert large.err.count("Using gpu:0: this takes") == 1
    assert "there is no gpu:99" in cli("distance", "t.nwk", "--device", "gpu:99", code=1).err


def test_a_gpu_that_fails_its_self_test_is_not_used(monkeypatch, trees):
    from gpuphylo.cuda.kernels import CudaKernels

    monkeypatch.setattr(probe, "_open", {})
    monkeypatch.setattr(JobCost, "gpu_seconds", lambda *_: 0)
    monkeypatch.setattr(advice, "find_driver", lambda: advice.Driver(13, (9, 0)))
    monkeypatch.setattr(CudaKernels, "and_popcount", lambda self, a, b, out: out.fill(0))
    assert gp.distance_summary(trees).device == "cpu"
    with pytest.raises(gp.DeviceError, match=r"and_popcount on gpu:0 disagrees with the CPU\.$"):
        engine_for("gpu")


@pytest.mark.parametrize(
    "options", [{}, {"condensed": True, "dtype": "uint16"}, {"metric": "kf"}, {"approx": 0.5}]
)
def test_keep_on_device_equals_the_cpu(trees, options):
    import cupy

    result = gp.distances(trees, keep_on_device=True, **options)
    assert isinstance(result, cupy.ndarray)
    tolerance = 1e-12 if "metric" in options else 0
    np.testing.assert_allclose(
        result.get(), gp.distances(trees, device="cpu", **options), tolerance
    )


def test_results_kept_on_the_device_never_cross_to_the_host(cards, trees):
    gp.distances(trees, keep_on_device=True)
    assert not cards.copies
    sketch = gp.sketch(trees, epsilon=0.5, keep_on_device=True)
    result = sketch.distances(sketch.embed(trees[:9]), keep_on_device=True)
    assert [copy["bytes"] for copy in cards.copies] == [4 * 159]  # each vector's peak
    assert np.array_equal(result.get(), sketch.distances(device="cpu")[:, :9])


def test_strips_are_copied_straight_into_the_result_on_two_streams(cards, trees):
    result = compute(engine_for("gpu", 2, (30, 30)), trees)
    assert np.array_equal(result, gp.distances(trees, device="cpu"))
    assert Counter(run["name"] for run in cards.launches) == {
        "pack_bits": 1,
        "rare_shared": 5,
        "rf_tile": 5,
    }
    assert len({copy["stream"] for copy in cards.copies} - {0}) == 2
    assert [copy["bytes"] for copy in cards.copies] == [4 * 30 * 150] * 5
    assert not cards.pinned_sizes


def test_a_dear_metric_computes_one_triangle(cards, trees):
    result = compute(engine_for("gpu", 2, (10, 10)), trees[:30], metric="cid")
    assert np.array_equal(result, gp.distances(trees[:30], metric="cid", device="cpu"))
    assert Counter(run["name"] for run in cards.launches)["fill_costs"] == 6


@pytest.fixture
def large_card(cards):
    cards.capacity = 80 << 30
    cards.only_counts = True
    return cards


def test_the_traffic_for_a_matrix_of_10_000_trees(large_card):
    gp.distances(gp.simulate(taxa=30, trees=10_000), device="gpu")
    assert len(large_card.launches) <= 20
    assert len(large_card.copies) <= 9
    assert len(large_card.uploads) <= 8
    assert sum(copy["bytes"] for copy in large_card.copies) == 4 * 10_000**2


def test_the_traffic_for_a_summary_of_100_000_trees(large_card):
    gp.distance_summary(gp.simulate(taxa=30, trees=100_000), device="gpu")
    assert len(large_card.launches) <= 400
    assert len(large_card.uploads) <= 8
    assert len(large_card.copies) == 2
    assert sum(copy["bytes"] for copy in large_card.copies) < 17 * 100_000


@pytest.mark.filterwarnings("ignore:invalid value")  # no kernel runs, so no neighbour is found
def test_neighbours_come_back_once_for_each_tree(large_card):
    gp.nearest(gp.simulate(taxa=30, trees=50_000), k=3, device="gpu")
    assert sum(copy["bytes"] for copy in large_card.copies) == 50_000 * 4 * 16


def test_more_rows_than_one_grid_holds(large_card):
    from gpuphylo.engine.bits import shared_bits

    rows = np.zeros((64 * 65_535 + 1, 1), np.uint64)
    assert shared_bits(rows, rows[:1], engine_for("gpu")).shape == (len(rows), 1)
    assert sum(copy["bytes"] for copy in large_card.copies) == 4 * len(rows)


def test_uploads_go_in_bounded_pieces_and_pin_nothing(cards):
    array = np.arange(5 << 20).reshape(-1, 8)[:, ::-1]
    backend = engine_for("gpu").first
    with backend.active():
        there = backend.upload(array)
    assert (max(cards.uploads), cards.pinned_sizes) == (16 << 20, [])
    assert np.array_equal(there.get(), array)


def test_no_call_touches_a_card_that_was_not_named(cards, trees):
    def work():
        for options in ({}, {"approx": 0.5}, {"metric": "cid"}, {"condensed": True}):
            gp.distances(trees[:20], device="gpu:1", **options)
        gp.distance_summary(trees, device="gpu:1")
        gp.nearest(trees, device="gpu:1")
        gp.sketch(trees, epsilon=0.5, device="gpu:1")
        b = gp.bipartitions(trees, device="gpu:1")
        gp.popcount(b[b.frequencies > 0.1].bits)
        finished.append(b.to_frame())

    finished = []
    thread = threading.Thread(target=work)  # a new thread has no context yet
    thread.start()
    thread.join()
    assert finished
    assert cards.touched == {1}


def test_a_card_that_the_user_has_made_current_stays_so(cards, trees):
    import cupy

    with cupy.cuda.Device(0):
        gp.distances(trees, device="gpu:1")
        assert cupy.cuda.runtime.getDevice() == 0


def test_tiles_follow_the_free_memory(small_card, trees):
    small_card.capacity = small_card.used() + 120_000
    assert np.array_equal(gp.distances(trees, device="gpu"), gp.distances(trees, device="cpu"))
    assert len(small_card.copies) > 9
    assert not small_card.failed_allocations


def test_a_tile_that_does_not_fit_is_halved(small_card, trees):
    small_card.capacity = small_card.used() + 60_000
    result = compute(engine_for("gpu", 2, (150, 150)), trees)
    assert small_card.failed_allocations
    assert np.array_equal(result, gp.distances(trees, device="cpu"))


def test_running_out_of_memory_says_what_did_not_fit(small_card, trees):
    small_card.capacity = small_card.used() + 1000
    with pytest.raises(gp.DeviceError, match=r"no room for the prepared trees.*--device cpu"):
        gp.distances(trees, device="gpu")
    with pytest.raises(gp.DeviceError, match=r"no room for a matrix of 87\.9 KiB"):
        gp.distances(trees, keep_on_device=True)
    many = gp.parse_trees("(A,B,C);" * 3000)
    small_card.capacity = small_card.used() + 3000 * 16 + 4000
    with pytest.raises(gp.DeviceError, match="even a tile of one row"):
        compute(engine_for("gpu", 2, (1, 3000)), many)


def test_two_cards_share_the_tiles(cards, trees):
    for options in ({}, {"approx": 0.5}):
        result = compute(engine_for("gpu:0,1", 2, (30, 30)), trees, **options)
        assert np.array_equal(result, gp.distances(trees, device="cpu", **options))
    assert {run["card"] for run in cards.launches if run["name"] == "rf_tile"} == {0, 1}


def test_the_command_for_a_borrowed_card_runs(capsys):
    from bench import gpu as bench

    bench.main("gpu", bench.TINY)
    words = set(capsys.readouterr().out.split())
    assert {*kernels.__all__, "cid", "quartet", "estimate", "BYTES_PER_SECOND"} <= words


def test_reductions_leave_their_tiles_on_the_card(cards, trees):
    gp.distance_summary(trees, device="gpu:0,1")
    gp.nearest(trees, k=2, device="gpu:0,1")
    assert {"summarise_tile", "nearest_tile"} <= {run["name"] for run in cards.launches}
    assert sum(copy["bytes"] for copy in cards.copies) < 150 * 150 * 4 / 5


def test_a_gpu_finds_equal_trees_at_exactly_0_with_lengths(trees):
    found = gp.distances(trees[[0, 1, 0]], metric="path", lambda_=0.3, device="gpu")
    assert found[0, 2] == 0 < found[0, 1]


@pytest.mark.filterwarnings("ignore:.*looks unrooted")
@pytest.mark.parametrize(
    ("metric", "taxa", "count", "moves"),
    [
        *((metric, 300, 700, 3000) for metric in ("cid", "quartet", "triplet")),
        ("path", 300, 3000, 3000),
        *((metric, 300, 2000, 9) for metric in ("quartet", "kc")),
        ("cid", 2500, 70, 20_000),
        ("quartet", 2500, 200, 2500),
    ],
)
def test_launches_fill_a_card_and_end_soon(cards, metric, taxa, count, moves):
    from bench.tuning import gpu_launches

    found = gpu_launches.count(gp.simulate(taxa=taxa, trees=count, nni=moves), metric)
    assert found.typical.threads >= gpu_launches.FEWEST_THREADS
    assert found.longest_seconds <= gpu_launches.MOST_SECONDS


def test_matching_goes_on_from_one_launch_to_the_next(cards, monkeypatch, trees):
    monkeypatch.setattr(gpu_costs, "LAUNCH_NANOSECONDS", 5 * 32 * gpu_costs.SEARCH_STEP)
    found = gp.distances(trees[:4], metric="cid", device="gpu")
    assert np.array_equal(found, gp.distances(trees[:4], metric="cid", device="cpu"))
    launches = Counter(run["name"] for run in cards.launches)
    assert launches["match_splits"] == 7 * launches["fill_costs"]


@pytest.mark.parametrize(("seconds", "device"), [(0, "gpu"), (1e6, "cpu")])
def test_auto_leaves_a_card_whose_first_tiles_are_slow(cli, monkeypatch, seconds, device):
    monkeypatch.setattr(JobCost, "gpu_seconds", lambda *_: 0)
    monkeypatch.setattr(scheduler, "_WORTH_A_TRIAL", 0)
    run_tile = TileRunner.seconds_for
    monkeypatch.setattr(TileRunner, "seconds_for", lambda *both: 0 * run_tile(*both) + seconds)
    Path("t.nwk").write_text(THREE)
    done = cli("distance", "t.nwk", "--metric", "cid", "--summary", "--json")
    assert json.loads(done.out)["device"] == device
    assert ("Using the CPU after all" in done.err) == (device == "cpu")
    expected = gp.distance_summary(gp.parse_trees(THREE), metric="cid", device="cpu")
    assert json.loads(done.out)["mean"] == expected.mean


def test_auto_counts_the_whole_square_that_rf_copies(trees):
    for metric, condensed, cells in (
        ("rf", False, 22500),
        ("rf", True, 11325),
        ("cid", False, 11325),
    ):
        job = plan_of(engine_for("gpu"), trees, metric=metric).job
        sink = ArraySink(job.pairs, job.dtype, condensed, engine_for("cpu").first)
        assert scheduler.work_of(job, sink).copied_bytes == cells * job.dtype.itemsize
