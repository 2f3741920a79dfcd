"""The host's share of a GPU job, measured with no GPU: every tile is ready as soon as it is wanted.

All else is as on a card, the copies included. This says nothing about the speed of a card.
"""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import gpuphylo as gp
from bench.common import input_file
from bench.results import Results, Table, Target, report
from gpuphylo.cuda.costs import LARGEST_TILE, RF_KERNELS
from gpuphylo.distance.matrix import in_memory
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import plan_for
from gpuphylo.distance.summary import summarise
from gpuphylo.engine.devices import Engine, choose_engine
from gpuphylo.engine.tiles import Pairs
from gpuphylo.runtime.arrays import Array
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.profiling import build_profile
from gpuphylo.trees.treeset import forest_of


class _NoKernels:
    def __getattr__(self, name: str) -> Callable[..., None]:
        return lambda *_: None


class ReadyTiles:
    """A back end that behaves like a card, but whose kernels take no time."""

    name = "gpu:0"
    is_host = False
    concurrent_tiles = 2
    speedup = 50.0
    rf_kernels = RF_KERNELS
    kernels = _NoKernels()

    def __init__(self) -> None:
        self._memory = np.ones(8 * LARGEST_TILE, np.uint8)

    def active(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.nullcontext()

    def upload(self, array: Array) -> Array:
        uploaded = self.empty(array.shape, array.dtype)
        uploaded[...] = array
        return uploaded

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        is_tile = np.prod(shape) > 1 << 18
        return np.ndarray(shape, dtype, self._memory) if is_tile else np.zeros(shape, dtype)

    def download(self, array: Array, out: Array | None = None) -> Array:
        out = np.empty_like(array) if out is None else out
        out[...] = array
        return out

    def free_memory(self) -> int:
        return 80 << 30

    def tile_cells(self) -> int:
        return LARGEST_TILE


def cpu_seconds(work: Callable[[], Any], rounds: int) -> float:
    """The least CPU time of all threads together."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def results() -> Results:
    cpu = choose_engine("cpu", None, False)
    gpu = Engine((ReadyTiles(),), cpu.threads, False)

    def profile_of(name: str) -> SplitProfile:
        return build_profile(forest_of(gp.read_trees(input_file(name))), False, cpu.threads)

    def plan(engine: Engine) -> Any:
        return plan_for(profile, Pairs(profile.trees), MetricOptions(), engine)

    profile = profile_of("boot500")
    matrix = cpu_seconds(lambda: in_memory(plan(gpu).job, False, gpu), 7)
    filling = cpu_seconds(lambda: np.full((profile.trees,) * 2, 7, np.int32), 7)
    profile = profile_of("boot100k")
    summary = cpu_seconds(lambda: summarise(plan(gpu)), 3)
    on_cpu = cpu_seconds(lambda: summarise(plan(cpu)), 1)
    rows = []
    for what, ours, yardstick, theirs, most in (
        ("boot500, matrix", matrix, "Filling an array of that size", filling, 2),
        ("boot100k, summary", summary, "The job on the CPU", on_cpu, 0.1),
    ):
        rows.append([what, ours, yardstick, theirs, ours / theirs])
        yield Target(f"{what}: a ratio of at most {most}", ours <= most * theirs)
    header = ["From the split profile on", "Host (CPU s)", "Beside", "CPU s", "Ratio"]
    yield Table(header, rows)


if __name__ == "__main__":
    report(results())
