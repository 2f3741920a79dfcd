"""The path and KC distances of many trees, from the dot products of their vectors.

`cpu_fallback/vectors.py` has the vectors. They are centred on the first tree's, so that a tree's
norm is its distance to that tree.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from cpu_fallback.vectors import BLOCK, entries_before
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.measures import Paths
from gpuphylo.distance.metrics.pair_job import PairJob
from gpuphylo.engine.tiles import PreparedJob, Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray

_SLICE_BYTES = 48 << 10  # of each tree
_SLICE_BYTES_ON_A_GPU = 256 << 10
_PADDING = 32  # entries; without it, the rows would fall into the same few sets of the L1 cache
_MOST_SIDE = 384
_MOST_SIDE_ON_A_GPU = 2048


@dataclass(eq=False)
class VectorJob(DistanceJob):
    pair_job: PairJob
    measure: Paths
    norms: Array
    """Each tree's squared distance to the first."""

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Products(self, backend)


class _Products:
    best_width = 0
    longer_tiles = 8  # because each tile makes its trees' vectors

    def __init__(self, job: VectorJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        self._norms = backend.upload(job.norms)
        self._entry_type = np.float64 if job.measure.lambda_ else np.int16
        self._side = _MOST_SIDE if backend.is_host else _MOST_SIDE_ON_A_GPU
        # The slices depend on the taxa alone, so that a sum of floats does not depend on the tile.
        size = _SLICE_BYTES if backend.is_host else _SLICE_BYTES_ON_A_GPU
        blocks = np.arange(-(-job.pair_job.taxa // BLOCK))
        slice_of = entries_before(blocks) * np.dtype(self._entry_type).itemsize // size
        cuts = [*np.unique(slice_of, return_index=True)[1].tolist(), len(blocks)]
        self._slices = list(itertools.pairwise(cuts))

    def _add_products(self, rows: Array, columns: Array, upper: bool, out: DeviceArray) -> None:
        backend = self._backend
        is_kc = self._job.measure.is_kc
        skipped = len(rows) if rows[0] == columns[0] and len(rows) <= len(columns) else 0
        chosen = np.concatenate(([0], rows, columns[skipped:]))
        trees, weights = map(backend.upload, self._job.pair_job.rerooter().whole(chosen))
        widths = [entries_before(b) - entries_before(a) + _PADDING for a, b in self._slices]
        space = backend.empty(((len(chosen) + 1) * max(widths),), self._entry_type)
        for (start, stop), width in zip(self._slices, widths, strict=True):
            vectors = space[: (len(chosen) + 1) * width].reshape(-1, width)
            zeros = vectors[0]
            centre = vectors[1:2]
            others = vectors[2:]
            zeros.fill(0)
            backend.kernels.pair_vectors(trees[:1], weights[:1], start, stop, is_kc, zeros, centre)
            backend.kernels.pair_vectors(
                trees[1:], weights[1:], start, stop, is_kc, centre[0], others
            )
            backend.kernels.add_dot_products(
                others[: len(rows)], others[-len(columns) :], upper, out
            )

    def _products(self, rows: Array, columns: Array, upper: bool) -> DeviceArray:
        """A long, flat tile is taken in parts, so that its vectors fit the memory."""
        out = self._backend.empty((len(rows), len(columns)), self._norms.dtype)
        for top, left in itertools.product(*(range(0, n, self._side) for n in out.shape)):
            some_rows = rows[top : top + self._side]
            some_columns = columns[left : left + self._side]
            part = self._backend.empty((len(some_rows), len(some_columns)), out.dtype)
            part.fill(0)
            if left >= top or not upper:
                self._add_products(some_rows, some_columns, upper and left == top, part)
            out[top : top + self._side, left : left + self._side] = part
        return out

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        job = self._job
        backend = self._backend
        rows, columns = job.pairs.items(tile)
        row_trees = np.arange(rows.start, rows.stop)
        column_trees = np.arange(columns.start, columns.stop)
        norms = self._norms[rows, None] + self._norms[columns]
        squares = norms - 2 * self._products(row_trees, column_trees, tile.upper)
        if job.measure.lambda_:
            out[...] = job.pair_job.roots_of(squares, norms, tile, backend)
        else:
            out[...] = np.sqrt(squares.astype(np.float64))
