"""Layer 4: the host code on the real CuPy. Every test elsewhere that takes `device` runs too."""

import json
import subprocess
import sys
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from cpu_fallback import kernels
from gpuphylo.cuda import costs as gpu_costs
from tests.conftest import ROOT
from tests.gpu import mock_device
from tests.helpers import THREE, compute, engine_for, sample


@pytest.fixture(scope="module")
def trees():
    return sample(1, 20, 150, lengths=True)[1]


def test_doctor_runs_every_kernel(cli):
    gpu = json.loads(cli("doctor", "--json").out)["gpu"]
    assert gpu["available"]
    assert gpu["cards"]["gpu:0"]["self_test"] == dict.fromkeys(kernels.__all__, "passed")


def test_a_card_that_is_not_there_is_an_error(cli):
    Path("t.nwk").write_text(THREE)
    assert "there is no gpu:99" in cli("distance", "t.nwk", "--device", "gpu:99", code=1).err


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
    assert {*kernels.__all__, "cid", "quartet", "estimate", "graph", "queries"} <= words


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
        ("kc with lengths", 1500, 600, 3000),
        *((metric, 300, 2000, 9) for metric in ("quartet", "kc")),
        ("cid", 2500, 70, 20_000),
        ("quartet", 2500, 200, 2500),
    ],
)
def test_launches_fill_a_card_and_end_soon(cards, metric, taxa, count, moves):
    from bench.tuning import gpu_launches

    trees = gp.simulate(taxa=taxa, trees=count, nni=moves, lengths="lengths" in metric)
    found = gpu_launches.count(trees, metric)
    assert found.typical.threads >= gpu_launches.FEWEST_THREADS
    assert found.longest_seconds <= gpu_launches.MOST_SECONDS


def test_matching_goes_on_from_one_launch_to_the_next(cards, monkeypatch, trees):
    monkeypatch.setattr(gpu_costs, "LAUNCH_NANOSECONDS", 5 * 32 * gpu_costs.SEARCH_STEP)
    found = gp.distances(trees[:4], metric="cid", device="gpu")
    assert np.array_equal(found, gp.distances(trees[:4], metric="cid", device="cpu"))
    launches = Counter(run["name"] for run in cards.launches)
    assert launches["match_splits"] == 7 * launches["fill_costs"]


@pytest.mark.parametrize("reduction", ["summary", "nearest", "graph"])
@pytest.mark.parametrize(("rows", "columns"), [(134, 1_000_000), (1, 200_000), (20_000, 6000)])
def test_reducers_fill_a_card_at_any_shape(large_card, reduction, rows, columns):
    from bench.tuning import gpu_launches

    launches = gpu_launches.reducer_launches(reduction, rows, columns)
    assert min(launch.threads for launch in launches) >= gpu_launches.FEWEST_THREADS


def test_a_radius_graph_copies_only_its_edges(cards, trees):
    radius = np.quantile(gp.distances(trees, device="cpu"), 0.02)
    found = gp.neighbour_graph(trees, radius=radius, include_self=False, device="gpu")
    assert 0 < found.nnz < 150**2 / 10
    assert sum(copy["bytes"] for copy in cards.copies) <= 8 * found.nnz / 2 + 4 * len(cards.copies)


def test_cid_gives_its_memory_back_and_takes_no_more_than_fills_the_card(large_card):
    import cupy

    users_own = cupy.empty(1 << 20, "u1").data.ptr  # it is freed at once, and stays in the pool
    before = large_card.used()
    peaks = []
    large_card.on_launch = lambda *_: peaks.append(large_card.used())
    try:
        for taxa in (500, 700):
            gp.distances(gp.simulate(taxa=taxa, trees=250, nni=9000), metric="cid", device="gpu")
            assert large_card.used() - before < 1 << 20
    finally:
        large_card.on_launch = None
    assert 1 << 30 < max(peaks) < 20 << 30
    assert cupy.empty(1 << 20, "u1").data.ptr == users_own


def test_scores_of_very_many_rows_and_terms_are_launched():
    from gpuphylo.cuda.kernels import CudaKernels

    launched = []
    terms_a, terms_b = (np.empty((count, 2), np.int32) for count in (2_200_000, 3))
    kernels = CudaKernels(lambda name, *_: launched.append(name))
    inputs = (0, 9, None, [], [], terms_a, terms_b, (), ())
    kernels.score_terms(*inputs, np.empty((300_000, 3), np.uint64))
    assert launched == ["score_terms", "score_trees"] * 3


def test_sums_of_floats_do_not_depend_on_the_launches(monkeypatch):
    from gpuphylo.cuda import kernels as cuda_kernels

    vectors = np.random.default_rng(0).random((5, 1500))
    backend = engine_for("gpu").first
    found = []
    for cells in (1, 60, 10**6):
        monkeypatch.setattr(cuda_kernels, "_MOST_CELLS_IN_LAYERS", cells)
        with backend.active():
            there = backend.upload(vectors)
            out = backend.upload(np.zeros((5, 5)))
            backend.kernels.add_dot_products(there, there, False, out)
            found.append(backend.download(out).tobytes())
    assert len(set(found)) == 1
    np.testing.assert_allclose(np.frombuffer(found[0]), (vectors @ vectors.T).ravel(), 1e-12)


@pytest.mark.slow
def test_the_tests_and_the_benchmark_start_with_few_packages_and_no_network():
    if not mock_device.STATE:
        pytest.skip("on a card, this very run shows it")
    words = ["pytest", "--gpu", "-q", "-k", "test_the_command_for_a_borrowed_card_runs"]
    command = [sys.executable, "-m", "tests.gpu.bare", *words]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout[-3000:] + done.stderr[-3000:]
    assert done.returncode == 0
