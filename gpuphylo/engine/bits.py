"""Jobs on the rows of two bit matrices: the bits that they share, and whether splits conflict."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.engine import scheduler
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.sinks import ArraySink
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array, words_for
from gpuphylo.runtime.backend import Backend, DeviceArray

_NANOSECONDS_PER_WORD = 0.15
_NANOSECONDS_FOR_THREADS = 5e6  # callers make many smaller calls, and each would start threads
_PACKED_WIDTH = 16
_MOST_BYTES_AT_ONCE = 64 << 20


class BitRows(NamedTuple):
    """A bit matrix whose rows are made when a tile needs them, as all together may not fit."""

    rows: int
    words: int
    make: Callable[[slice], DeviceArray]

    @classmethod
    def of(cls, bits: "Array | BitRows") -> "BitRows":
        return (
            bits if isinstance(bits, BitRows) else cls(len(bits), bits.shape[1], bits.__getitem__)
        )


class _BitJob:
    """Pairs each row of `a` with rows of `b`. Subclasses say what a cell holds."""

    dtype: np.dtype[Any] = np.dtype(np.int32)
    rows_per_cell = 1
    """How many rows of `b` one cell covers."""
    needs_sizes = False
    """Whether `launch` gets each row's number of bits after the rows themselves."""

    def __init__(self, a: Array | BitRows, b: Array | BitRows | None = None) -> None:
        self.a = BitRows.of(a)
        self.b = BitRows.of(a if b is None else b)
        self.pairs = Pairs(
            self.a.rows, None if b is None else -(-self.b.rows // self.rows_per_cell)
        )

    @property
    def cell_cost(self) -> float:
        return self.rows_per_cell * (0.5 + _NANOSECONDS_PER_WORD * self.a.words)

    @property
    def gpu_cost(self) -> float:
        return gpu_costs.CELL + self.rows_per_cell * gpu_costs.POPCOUNT_WORD * self.a.words

    def prepare(self, backend: Backend) -> PreparedJob:
        return _PreparedBits(self, backend)

    def launch(self, backend: Backend, a: list[Any], b: list[Any], out: DeviceArray) -> None:
        raise NotImplementedError


class _PreparedBits:
    def __init__(self, job: _BitJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        # A tile that is square in cells would be far too flat if a cell covers many columns.
        self.best_width = 0 if job.rows_per_cell == 1 else int(_PACKED_WIDTH * backend.speedup)
        # The tiles of a strip share their rows of `a`, and strips share their rows of `b`.
        is_small = 8 * job.b.rows * job.b.words <= _MOST_BYTES_AT_ONCE
        self._rows = functools.lru_cache(2)(functools.partial(self._upload, job, backend, job.a))
        self._columns = functools.lru_cache(None if is_small else 0)(
            functools.partial(self._upload, job, backend, job.b)
        )

    @staticmethod
    def _upload(job: _BitJob, backend: Backend, bits: BitRows, start: int, stop: int) -> list[Any]:
        with backend.active():  # leaving this waits for the upload, so any stream may use it
            rows = backend.upload(bits.make(slice(start, stop)))
            if not job.needs_sizes:
                return [rows]
            sizes = backend.empty((len(rows),), np.int32)
            backend.kernels.count_bits(rows, sizes)
            return [rows, sizes]

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        step = self._job.rows_per_cell
        b = self._columns(step * tile.left, min(step * tile.right, self._job.b.rows))
        a = self._rows(tile.top, tile.bottom)
        with self._backend.active():  # another thread may drop `a` or `b` from its cache meanwhile
            self._job.launch(self._backend, a, b, out)


class SharedBitsJob(_BitJob):
    """A cell is the number of bits that two rows share. Without `b`, the job is symmetric."""

    def launch(self, backend: Backend, a: list[Any], b: list[Any], out: DeviceArray) -> None:
        backend.kernels.and_popcount(*a, *b, out)


class EitherBitsJob(_BitJob):
    """A cell is the number of bits that either row has, or if `exclusive` that only one has."""

    needs_sizes = True

    def __init__(self, a: DeviceArray, b: DeviceArray | None, exclusive: bool) -> None:
        super().__init__(a, b)
        self.exclusive = exclusive

    def launch(self, backend: Backend, a: list[Any], b: list[Any], out: DeviceArray) -> None:
        backend.kernels.or_popcount(a[0], b[0], a[1], b[1], self.exclusive, out)


class _SplitJob(_BitJob):
    """Rows are the sides of splits on `taxa` taxa, or clades if `taxa` is -1."""

    needs_sizes = True

    def __init__(self, a: Array | BitRows, b: Array | BitRows | None, taxa: int) -> None:
        super().__init__(a, b)
        self.taxa = taxa


class CompatibilityFlagsJob(_SplitJob):
    """A cell is a byte, which is 1 if a split of `a` and a split of `b` fit one tree."""

    dtype = np.dtype(np.uint8)

    def launch(self, backend: Backend, a: list[Any], b: list[Any], out: DeviceArray) -> None:
        packed = backend.empty((len(out), words_for(out.shape[1])), np.uint64)
        backend.kernels.compatibility(a[0], b[0], a[1], b[1], self.taxa, packed)
        backend.kernels.unpack_bits(packed, out)


class CompatibilityJob(_SplitJob):
    """A cell is a word of 64 flags: which of 64 splits of `b` fit one tree with a split of `a`."""

    dtype = np.dtype(np.uint64)
    rows_per_cell = 64

    def launch(self, backend: Backend, a: list[Any], b: list[Any], out: DeviceArray) -> None:
        backend.kernels.compatibility(a[0], b[0], a[1], b[1], self.taxa, out)


def _as_array(job: _BitJob, engine: Engine) -> Array:
    sink = ArraySink(job.pairs, job.dtype, False, CpuBackend(1))
    rows, columns = job.pairs.shape
    if rows * columns * job.cell_cost < _NANOSECONDS_FOR_THREADS:
        engine = replace(engine, tile_size=engine.tile_size or (rows, columns))
    scheduler.run(job, sink, engine=replace(engine, cluster=None))
    return sink.array


def shared_bits(a: Array, b: Array, engine: Engine) -> Array:
    """The number of bits that each row of `a` shares with each row of `b`."""
    return _as_array(SharedBitsJob(a, b), engine)


def compatible_pairs(a: Array, b: Array, taxa: int, engine: Engine) -> Array:
    """A bit matrix of which splits of `b` fit one tree with each split of `a`."""
    return _as_array(CompatibilityJob(a, b, taxa), engine).reshape(len(a), words_for(len(b)))
