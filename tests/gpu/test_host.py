"""Layer 4: the host code on the real CuPy. Every test elsewhere that takes `device` runs too."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.cuda import launch, probe
from tests.helpers import THREE, engine_for, sample
from tests.test_distance import compute


@pytest.fixture(scope="module")
def trees():
    return sample(1, 20, 150, lengths=True)[1]


def test_doctor_runs_every_kernel(cli):
    gpu = json.loads(cli("doctor", "--json").out)["gpu"]
    assert gpu["available"]
    assert gpu["cards"]["gpu:0"]["self_test"] == dict.fromkeys(launch.KERNELS, "passed")


def test_auto_takes_the_gpu(cli):
    Path("t.nwk").write_text(THREE)
    assert json.loads(cli("distance", "t.nwk", "--json", "-o", "m.npy").out)["device"] == "gpu"
    assert "there is no gpu:99" in cli("distance", "t.nwk", "--device", "gpu:99", code=1).err


def test_a_gpu_that_fails_its_self_test_is_not_used(monkeypatch):
    from gpuphylo.cuda.kernels import CudaKernels

    monkeypatch.setattr(probe, "_tested", probe._tested.__wrapped__)
    monkeypatch.setattr(CudaKernels, "and_popcount", lambda self, a, b, out: out.fill(0))
    assert engine_for("auto").device == "cpu"
    with pytest.raises(gp.DeviceError, match="and_popcount on gpu:0 disagrees"):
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


def test_one_upload_one_triangle_two_streams_and_pinned_copies(cards, trees):
    result = compute(engine_for("gpu", 2, (30, 30)), trees)
    assert np.array_equal(result, gp.distances(trees, device="cpu"))
    assert Counter(run["name"] for run in cards.launches) == {
        "pack_bits": 1,
        "rare_shared": 15,
        "rf_tile": 15,
    }
    assert len({copy["stream"] for copy in cards.copies} - {0}) == 2
    assert all(copy["pinned"] for copy in cards.copies)


def test_tiles_follow_the_free_memory(cards, trees):
    cards.capacity = cards.used() + 120_000
    assert np.array_equal(gp.distances(trees), gp.distances(trees, device="cpu"))
    assert len(cards.copies) > 9
    assert not cards.failed_allocations


def test_a_tile_that_does_not_fit_is_halved(cards, trees):
    cards.capacity = cards.used() + 60_000
    result = compute(engine_for("gpu", 2, (150, 150)), trees)
    assert cards.failed_allocations
    assert np.array_equal(result, gp.distances(trees, device="cpu"))


def test_running_out_of_memory_says_what_did_not_fit(cards, trees):
    cards.capacity = cards.used() + 1000
    with pytest.raises(gp.DeviceError, match=r"no room for the prepared trees.*--device cpu"):
        gp.distances(trees)
    with pytest.raises(gp.DeviceError, match=r"no room for a matrix of 87\.9 KiB"):
        gp.distances(trees, keep_on_device=True)
    many = gp.parse_trees("(A,B,C);" * 3000)
    cards.capacity = cards.used() + 3000 * 16 + 4000
    with pytest.raises(gp.DeviceError, match="even a tile of one row"):
        compute(engine_for("gpu", 2, (1, 3000)), many)


def test_two_cards_share_the_tiles(cards, trees):
    for options in ({}, {"approx": 0.5}):
        result = compute(engine_for("gpu:0,1", 2, (30, 30)), trees, **options)
        assert np.array_equal(result, gp.distances(trees, device="cpu", **options))
    assert {run["card"] for run in cards.launches if run["name"] == "rf_tile"} == {0, 1}


def test_the_benchmark_runs(tmp_path, trees, capsys):
    from bench import gpu as bench

    trees[:20].write(tmp_path / "t.nwk")
    backend = engine_for("gpu").first
    bench.kernels(backend, 8, 2, 1)
    bench.jobs("gpu", [tmp_path / "t.nwk"] * 3)
    assert bench.share_of_peak(backend, 8, 2, 1) > 0
    assert set(launch.KERNELS) <= set(capsys.readouterr().out.split())


def test_reductions_leave_their_tiles_on_the_card(cards, trees):
    gp.distance_summary(trees, device="gpu:0,1")
    gp.nearest(trees, k=2, device="gpu:0,1")
    assert {"summarise_tile", "nearest_tile"} <= {run["name"] for run in cards.launches}
    assert sum(copy["bytes"] for copy in cards.copies) < 150 * 150 * 4 / 5
