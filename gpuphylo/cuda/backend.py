"""The CuPy back end: one card, worked through two streams."""

import contextlib
import queue
from collections.abc import Iterator
from typing import Any

import cupy
import cupyx
import numpy as np

from gpuphylo.cuda.kernels import CudaKernels
from gpuphylo.cuda.launch import cupy_launcher
from gpuphylo.engine.backend import DeviceArray, RfKernel
from gpuphylo.errors import DeviceError
from gpuphylo.runtime.arrays import Array

_LARGEST_TILE = 1 << 23
_BYTES_A_CELL = 48  # a tile, its rare term and a wide copy, with as much again to spare
_MOST_PINNED_BYTES = 256 << 20
_OUT_OF_MEMORY = 2
_CUDA_ERRORS = (
    cupy.cuda.runtime.CUDARuntimeError,
    cupy.cuda.driver.CUDADriverError,
    cupy.cuda.compiler.CompileException,
)


class GpuBackend:
    is_host = False
    # While one stream's tile crosses to the host, the other's kernels run.
    concurrent_tiles = 2
    # From an A100's data sheet, not measured: its popcount rate, its memory bandwidth, and a
    # guess at scattered atomic additions. They set the dense threshold and the tile size only.
    speedup = 50.0
    rf_kernels: tuple[RfKernel, ...] = (RfKernel("popcount", 0.01, 2e-5, 0.0, 0.05, 64),)

    def __init__(self, card: int) -> None:
        self.name, self._card = f"gpu:{card}", card
        self.kernels: Any = CudaKernels(cupy_launcher())
        self._streams: queue.SimpleQueue[Any] = queue.SimpleQueue()

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        try:
            with cupy.cuda.Device(self._card):
                try:
                    stream = self._streams.get_nowait()
                except queue.Empty:
                    # A blocking stream waits for the default one, where users' own work runs.
                    stream = cupy.cuda.Stream()
                try:
                    with stream:
                        yield
                finally:
                    stream.synchronize()
                    self._streams.put(stream)
        except _CUDA_ERRORS as error:
            if getattr(error, "status", None) == _OUT_OF_MEMORY:  # from outside CuPy's own pool
                raise MemoryError(f"{error}.") from None
            raise DeviceError(f"{self.name} failed: {error}. Try --device cpu.") from None

    def upload(self, array: DeviceArray) -> DeviceArray:
        return cupy.asarray(array, order="C")

    def empty(self, shape: tuple[int, ...], dtype: Any) -> DeviceArray:
        return cupy.empty(shape, dtype)

    def download(self, array: DeviceArray) -> Array:
        host = None
        if 0 < array.nbytes <= _MOST_PINNED_BYTES:
            with contextlib.suppress(*_CUDA_ERRORS, MemoryError):  # a system may limit pinning
                host = cupyx.empty_pinned(array.shape, array.dtype)
        if host is None:
            host = np.empty(array.shape, array.dtype)
        array.get(out=host, blocking=False)
        cupy.cuda.get_current_stream().synchronize()
        return host

    def free_memory(self) -> int:
        with cupy.cuda.Device(self._card):
            pool = cupy.get_default_memory_pool()
            free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def tile_cells(self) -> int:
        return max(
            min(self.free_memory() // (_BYTES_A_CELL * self.concurrent_tiles), _LARGEST_TILE), 1
        )
