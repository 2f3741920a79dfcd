"""Distances one pair of trees at a time, at a cost that depends on those two trees alone."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.rerooting import COUNTS, FIELDS, TAXA, Rerooter, Trees
from gpuphylo.distance.metrics.branch_weights import branch_weights
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.measures import Measure
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.tiles import TILE_NANOSECONDS, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable

_PRUNED_BYTES = 1 << 20  # of trees at a time, so that they are still cached when they are used
_WHOLE_BYTES = 16 << 20
_WHOLE_BYTES_FOR_A_GPU = 256 << 20
_PAIRS_TO_FILL_A_GPU = 4096
_CLOSE = 1e-4
"""Below this share of the norms, a squared distance has lost digits, and is found directly."""


def trees_of(table: NodeTable, metadata: TreeMetadata, lambda_: float) -> Trees:
    lengths = np.nan_to_num(branch_weights(table, metadata, "length")) if lambda_ else np.empty(0)
    return Trees(table.offsets, table.nodes, lengths)


@dataclass(eq=False)
class PairJob(DistanceJob):
    trees: Trees
    taxa: int
    measure: Measure
    most_leaves: int | None = None
    """Given if each pair is to be pruned to the taxa that it shares."""
    fewest_taxa: int = 0
    """A pair that then has fewer gets NaN."""

    def rerooter(self) -> Rerooter:
        return Rerooter(self.trees, self.taxa, self.measure.rooted, self.measure.lambda_)

    def _on_shared_taxa(self, backend: Backend, pairs: Array, leaves: int) -> Array:
        rerooter = self.rerooter()
        parts = []
        step = max(_PRUNED_BYTES // (8 * FIELDS * leaves), 1)
        for start in range(0, pairs.shape[1], step):
            some = pairs[:, start : start + step]
            rerooted = rerooter.pruned(some.T.ravel(), some[::-1].T.ravel(), leaves)
            places = np.arange(some.size, dtype=np.int32).reshape(-1, 2).T.copy()
            found = self.measure(backend, rerooted, places)
            is_undefined = rerooted.trees[::2, COUNTS, TAXA] < self.fewest_taxa
            parts.append(np.where(is_undefined, np.nan, found) if self.fewest_taxa else found)
        return np.concatenate(parts)

    def distances(self, backend: Backend, pairs: Array) -> Array:
        """Of the trees `pairs[0, k]` and `pairs[1, k]`, of which there is at least one pair."""
        pairs = np.sort(pairs, axis=0)  # sums of floats then run in one order for (i, j) and (j, i)
        if self.most_leaves is not None:
            return self._on_shared_taxa(backend, pairs, self.most_leaves)
        trees, places = np.unique(pairs, return_inverse=True)
        room = _WHOLE_BYTES if backend.is_host else _WHOLE_BYTES_FOR_A_GPU
        if len(trees) > 2 and 4 * FIELDS * self.taxa * len(trees) > room:
            # Cut across the longer side, so that each half needs fewer trees.
            order = np.argsort(pairs[np.ptp(pairs, axis=1).argmax()], kind="stable")
            halves = [self.distances(backend, pairs[:, half]) for half in np.array_split(order, 2)]
            return np.concatenate(halves)[np.argsort(order)]
        rerooted = self.rerooter().whole(trees)
        return self.measure(backend, rerooted, places.reshape(pairs.shape).astype(np.int32))

    def roots_of(
        self, squares: DeviceArray, norms: DeviceArray, tile: Tile, backend: Backend
    ) -> DeviceArray:
        """Distances from squares that are differences of `norms` and products, and so rounded."""
        distances = np.sqrt(np.maximum(squares, 0))
        is_close = backend.download(squares < _CLOSE * norms)
        i, j = np.nonzero(np.triu(is_close) if tile.upper else is_close)
        if len(i):
            rows, columns = self.pairs.items(tile)
            direct = np.zeros(tile.shape)
            direct[i, j] = self.distances(
                CpuBackend(1), np.stack((rows.start + i, columns.start + j))
            )
            np.copyto(distances, backend.upload(direct), where=backend.upload(is_close))
        return distances

    def from_first_tree(self, threads: int) -> Array:
        """Each tree's distance to the first, on the CPU."""
        trees = len(self.trees.offsets) - 1
        backend = CpuBackend(1)
        step = max(min(int(2e7 / self.cell_cost), -(-trees // threads)), 1)

        def distances(start: int) -> Array:
            others = np.arange(start, min(start + step, trees))
            return self.distances(backend, np.stack((0 * others, others)))

        return np.concatenate(list(ordered_map(distances, range(0, trees, step), threads)))

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Prepared(self, backend)


class _Prepared:
    best_width = 0

    def __init__(self, job: PairJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        if not backend.is_host:
            self.longer_tiles = max(_PAIRS_TO_FILL_A_GPU * job.gpu_cost / TILE_NANOSECONDS, 1)

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        rows, columns = self._job.pairs.items(tile)
        wanted = np.ones(tile.shape, bool)
        i, j = np.nonzero(np.triu(wanted) if tile.upper else wanted)
        pairs = np.stack((rows.start + i, columns.start + j))
        values = out if self._backend.is_host else np.zeros(tile.shape, out.dtype)
        values[i, j] = self._job.distances(self._backend, pairs)
        if not self._backend.is_host:
            out[...] = self._backend.upload(values)
