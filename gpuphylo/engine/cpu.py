"""The CPU back end."""

import contextlib
import math
from typing import Any

import numpy as np

from cpu_fallback import kernels
from cpu_fallback.simd import aligned_empty
from cpu_fallback.target import LEVEL
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import RfKernel
from gpuphylo.runtime.memory import available_memory

_VECTOR_BITS = 8 * LEVEL.bytes
_MOST_UNALIGNED = 1 << 16  # aligning a smaller array takes longer than it saves

# From timings such as those of bench/tuning/kernel_costs.py, which checks the choices that they
# lead to. Only the ratios matter: they choose the kernel and the threshold.
SLICED = RfKernel("sliced", 0.4, 0.04 / _VECTOR_BITS, 2.0 / _VECTOR_BITS, 1.0, _VECTOR_BITS)
POPCOUNT = RfKernel(
    "popcount", 0.9, (0.6 if LEVEL.has_popcount else 1.5) / _VECTOR_BITS, 0.0, 1.0, 16
)


class CpuBackend:
    name = "cpu"
    is_host = True
    speedup = 1.0

    def __init__(self, threads: int, rf_kernels: tuple[RfKernel, ...] = (SLICED, POPCOUNT)) -> None:
        self.concurrent_tiles = threads
        self.rf_kernels = rf_kernels
        self.kernels: Any = kernels

    def active(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.nullcontext()

    def upload(self, array: Array) -> Array:
        return np.ascontiguousarray(array)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        is_large = math.prod(shape) > _MOST_UNALIGNED
        return aligned_empty(shape, dtype) if is_large else np.empty(shape, dtype)

    def download(self, array: Array, out: Array | None = None) -> Array:
        if out is None:
            return array
        out[...] = array
        return out

    def free_memory(self) -> int:
        return available_memory()

    def release(self) -> None:
        pass

    def tile_cells(self) -> int:
        return 1 << 19  # small enough for the allocator to hand the same warm memory out again
