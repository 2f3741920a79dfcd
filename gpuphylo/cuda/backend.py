"""The CuPy back end: one card, worked through two streams."""

import contextlib
import queue
import threading
from collections.abc import Iterator
from typing import Any

import cupy
import cupyx
import numpy as np

from gpuphylo.cuda.costs import LARGEST_TILE, RF_KERNELS
from gpuphylo.cuda.kernels import CudaKernels
from gpuphylo.cuda.launch import cupy_launcher
from gpuphylo.errors import DeviceError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import DeviceArray
from gpuphylo.runtime.interop import is_on_gpu, on_card

_UPLOAD_BYTES = 16 << 20
_BYTES_PER_CELL = 48  # a tile, its rare term and a wide copy, with as much again to spare
_MOST_PINNED_BYTES = 256 << 20
_MOST_IDLE_BYTES = 64 << 20  # so that a loop of small queries does not allocate anew each time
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
    speedup = 50.0
    rf_kernels = RF_KERNELS

    def __init__(self, card: int) -> None:
        self.name = f"gpu:{card}"
        self._card = card
        self.kernels: Any = CudaKernels(cupy_launcher())
        self._streams: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.local()
        self._streams_with_memory: set[Any] = set()

    @contextlib.contextmanager
    def _own_stream(self) -> Iterator[Any]:
        """A nested context keeps its thread's stream, so that all its work stays in order."""
        if stream := getattr(self._thread, "stream", None):
            yield stream
            return
        try:
            stream = self._streams.get_nowait()
        except queue.Empty:
            # A blocking stream waits for the default one, where users' own work runs.
            stream = cupy.cuda.Stream()
        self._thread.stream = stream
        try:
            yield stream
        finally:
            self._thread.stream = None
            self._streams_with_memory.add(stream)
            self._streams.put(stream)

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        try:
            with on_card(self._card), self._own_stream() as stream, stream:
                try:
                    yield
                finally:
                    stream.synchronize()
        except _CUDA_ERRORS as error:
            if getattr(error, "status", None) == _OUT_OF_MEMORY:  # from outside CuPy's own pool
                raise MemoryError(f"{error}.") from None
            raise DeviceError(f"{self.name} failed: {error}. Try --device cpu.") from None

    def upload(self, array: DeviceArray) -> DeviceArray:
        if is_on_gpu(array):
            return cupy.asarray(array, order="C")
        # `cupy.asarray` would stage all of it in pinned memory, which CuPy then keeps.
        out = cupy.empty(array.shape, array.dtype)
        if array.size:
            step = max(_UPLOAD_BYTES * len(array) // array.nbytes, 1)
            for start in range(0, len(array), step):
                out[start : start + step].set(np.ascontiguousarray(array[start : start + step]))
        return out

    def empty(self, shape: tuple[int, ...], dtype: Any) -> DeviceArray:
        return cupy.empty(shape, dtype)

    def download(self, array: DeviceArray, out: Array | None = None) -> Array:
        host = out
        if host is None and 0 < array.nbytes <= _MOST_PINNED_BYTES:
            with contextlib.suppress(*_CUDA_ERRORS, MemoryError):  # a system may limit pinning
                host = cupyx.empty_pinned(array.shape, array.dtype)
        if host is None:
            host = np.empty(array.shape, array.dtype)
        array.get(out=host, blocking=False)
        cupy.cuda.get_current_stream().synchronize()
        return host

    def free_memory(self) -> int:
        with on_card(self._card):
            pool = cupy.get_default_memory_pool()
            free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def release(self) -> None:
        """CuPy's pool keeps each stream's blocks apart, so the user's own blocks stay."""
        streams = list(self._streams_with_memory)
        if not streams:
            return
        self._streams_with_memory.clear()
        with on_card(self._card):
            pool = cupy.get_default_memory_pool()
            if pool.free_bytes() > _MOST_IDLE_BYTES:
                for stream in streams:
                    pool.free_all_blocks(stream)

    def tile_cells(self) -> int:
        return max(
            min(self.free_memory() // (_BYTES_PER_CELL * self.concurrent_tiles), LARGEST_TILE), 1
        )
