"""`auto` takes the device that wins a trial. A made-up clock moves with the mock's work."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.cuda import probe
from gpuphylo.engine import gpu_choice
from gpuphylo.engine.cpu import CpuBackend
from tests.helpers import THREE, engine_for, sample


@pytest.fixture
def prices(cards, monkeypatch):
    """The seconds for a launch of each kernel and for a copy. An array on the CPU takes one."""
    prices = {}
    on_cpu = []
    empty = CpuBackend.empty

    def clock():
        launches = sum(prices.get(launch["name"], 0) for launch in cards.launches)
        return len(on_cpu) + launches + len(cards.copies) * prices.get("copy", 0)

    monkeypatch.setattr(CpuBackend, "empty", lambda *given: on_cpu.append(1) or empty(*given))
    monkeypatch.setattr(gpu_choice, "perf_counter", clock)
    monkeypatch.setattr(gpu_choice, "SECONDS_WORTH_A_TRIAL", 0)
    return prices


@pytest.fixture(scope="module")
def trees():
    return sample(1, 20, 40)[1]


def test_a_small_job_leaves_even_an_open_card_alone(cards, trees):
    assert gp.distance_summary(trees).device == "cpu"
    assert not cards.launches


@pytest.mark.parametrize(
    ("slow", "device"),
    [(None, "gpu"), ("rf_tile", "cpu"), ("nearest_in_parts", "cpu"), ("copy", "cpu")],
)
def test_the_kernel_the_reducer_and_the_copy_all_count(prices, trees, slow, device):
    prices[slow] = 1e6
    found = gp.nearest(trees, k=3)
    assert found.device == device
    assert np.array_equal(found.neighbours, gp.nearest(trees, k=3, device="cpu").neighbours)


@pytest.mark.parametrize(("price", "chosen"), [(0, "gpu:0"), (1e6, "the CPU")])
def test_a_trial_is_explained_and_leaves_no_trace_in_the_result(cli, prices, price, chosen):
    prices["match_splits"] = prices["count_differing"] = price
    Path("t.nwk").write_text(THREE)
    for words in (
        ["distance", "t.nwk", "--metric", "cid"],
        ["distance", "t.nwk", "--metric", "cid", "--summary"],
        ["nearest", "t.nwk", "--metric", "cid", "--radius", "9"],
        ["paired", "t.nwk", "--lag", "1", "--metric", "quartet"],
    ):
        done = cli(*words)
        assert done.err.count(f"Using {chosen}: by a trial") == 1
        assert done.out == cli(*words, "--device", "cpu").out
    said = json.loads(cli("distance", "t.nwk", "--metric", "cid", "--summary", "--json").out)
    assert said["device"] == ("cpu" if price else "gpu")


@pytest.mark.parametrize("price", [0, 1e6])
def test_the_projection_has_a_trial_of_its_own(cards, prices, trees, price):
    prices["project"] = price
    found = gp.sketch(trees, epsilon=0.5).vectors
    assert np.array_equal(found, gp.sketch(trees, epsilon=0.5, device="cpu").vectors)
    launches = [launch for launch in cards.launches if launch["name"] == "project"]
    assert len(launches) == (2 if price else 4)


def test_a_full_card_loses(small_card, prices, trees):
    small_card.capacity = small_card.used() + 100
    assert gp.distance_summary(trees).device == "cpu"


def test_a_gpu_that_fails_its_self_test_is_not_used(monkeypatch, trees):
    from gpuphylo.cuda.kernels import CudaKernels

    monkeypatch.setattr(probe, "_open", {})
    monkeypatch.setattr(gpu_choice, "SECONDS_WORTH_A_START", 0)
    monkeypatch.setattr(probe, "find_driver", lambda: probe.Driver(13, (9, 0)))
    monkeypatch.setattr(CudaKernels, "and_popcount", lambda self, a, b, out: out.fill(0))
    assert gp.distance_summary(trees).device == "cpu"
    with pytest.raises(gp.DeviceError, match=r"and_popcount on gpu:0 disagrees with the CPU\.$"):
        engine_for("gpu")
