"""The rows of costs that CID's solver scans for a pair of trees, on the CPU and in CUDA.

Both are counted in copies of the shipped source, and the CUDA one runs in the tests' emulator.
"""

import ctypes
import functools
import inspect
import types
from typing import Any

import numba
import numpy as np

import gpuphylo as gp
from bench.common import input_file, require
from bench.results import Results, Table, Target, report
from cpu_fallback import assignment, matching
from cpu_fallback.rerooting import Rerooter, Trees
from gpuphylo.cuda import launch
from gpuphylo.cuda.kernels import CudaKernels
from gpuphylo.distance.metrics.measures import FixedPoint
from gpuphylo.trees.treeset import forest_of
from tests.gpu.emulator import build

PAIRS = 8
MOST_RATIO = 1.2
_CUDA_SCANS = np.zeros(1, np.int64)


def counting_cpu_solver() -> Any:
    """It counts in the spare last place of its list of free rows."""
    source = inspect.getsource(assignment).replace("@kernel", "@helper")
    for line in ("    least = simd.load(scratch.distances, 0", "    bests = seconds ="):
        require(source.count(line) == 1, "the place of the counter")
        source = source.replace(line, "    scratch.free_rows[-1] += 1\n" + line)
    module = types.ModuleType("counting")
    exec(source, vars(module))
    least_total = module.least_total
    return numba.njit(lambda scratch, size: least_total(scratch, size))


@functools.cache
def counting_kernel(name: str) -> build.Kernel:
    source = launch.source("matching")
    line = "    const T* row_costs ="
    require(source.count(line) == 1, "the place of the counter")
    count = f"if (!threadIdx.x) ++*(i64*){_CUDA_SCANS.ctypes.data};\n"
    return build.Kernel(source.replace(line, count + line), name)


def on_cuda(inputs: tuple[Any, ...], costs: np.ndarray) -> tuple[int, int, int]:
    """The total, the scans, and the size of the problem."""
    _CUDA_SCANS[0] = 0
    sizes = []

    def start(_: str, name: str, grid: Any, block: Any, arguments: Any) -> None:
        if name.startswith("match_splits"):
            sizes.append(int(arguments[0][0, 2, :2].max()))
        values = [np.array(v.ctypes.data if isinstance(v, np.ndarray) else v) for v in arguments]
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        counting_kernel(name).run(grid, block, addresses)

    out = np.zeros(1, np.int64)
    CudaKernels(launch.Launcher(np.ndarray, start)).match_splits(*inputs, costs, out)
    return int(out[0]), int(_CUDA_SCANS[0]), sizes[0]


def results() -> Results:
    solver = counting_cpu_solver()
    rows = []
    for name in ("random500", "boot500", "post300", "boot2500"):
        forest = forest_of(gp.read_trees(input_file(name))[: 2 * PAIRS])
        table = forest.node_table
        taxa = len(forest.taxa)
        rerooter = Rerooter(Trees(table.offsets, table.nodes, np.empty(0)), taxa, False, None)
        trees = rerooter.whole(np.arange(2 * PAIRS)).trees
        numbers = FixedPoint.of(taxa)
        side = 32 * (taxa // 32 + 1)
        costs = np.zeros((1, side, side), numbers.cost_type)
        scans = np.zeros(2)
        for pair in np.arange(2 * PAIRS, dtype=np.int32).reshape(-1, 2, 1):
            inputs = (trees, pair, False, numbers.logs, numbers.shift)
            total, in_cuda, size = on_cuda(inputs, costs)
            matching.match_splits(*inputs, costs, np.zeros(1, np.int64))  # this fills the costs
            scratch = assignment.scratch_for(costs[0])
            scratch.free_rows[-1] = 0
            require(solver(scratch, size) == total, name)
            scans += (scratch.free_rows[-1], in_cuda)
        rows.append([name, *(f"{n / PAIRS:,.0f}" for n in scans), f"{scans[1] / scans[0]:.2f}"])
        yield Target(f"{name}: {MOST_RATIO} times the CPU's", scans[1] <= MOST_RATIO * scans[0])
    yield Table(["Row scans a pair", "CPU", "CUDA", "Ratio"], rows)


if __name__ == "__main__":
    report(results())
