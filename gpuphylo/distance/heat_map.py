"""A distance matrix shrunk, tile by tile, to the means of blocks of trees."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.distance.planning import DistancePlan
from gpuphylo.engine.sinks import Reducer, Sink
from gpuphylo.engine.tiles import Pairs, Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray

_MOST_BLOCKS = 500


class HeatMap(NamedTuple):
    means: Array
    """NaN for a block in which no two different trees have a distance."""
    pairs: Pairs
    label: str
    file_starts: Array
    """The rows at which a new file begins."""
    has_undefined: bool
    names: list[str]
    """Of the rows' trees and then of any others, if they are few."""


class _BlockTotals(NamedTuple):
    first_block: tuple[int, int]
    sums: Array
    counts: Array


@dataclass(frozen=True)
class _BlockSums:
    """The reducer. In a symmetric job, it counts only the pairs above the diagonal."""

    block_size: tuple[int, int]
    symmetric: bool

    def __call__(self, backend: Backend, tile: Tile, values: DeviceArray) -> list[_BlockTotals]:
        values = backend.download(values)
        if not self.symmetric:
            return [self._totals(tile.top, tile.left, values, False)]
        # Only the square on the diagonal needs a mask, and masks are slow.
        start, stop = max(tile.left, tile.top), min(max(tile.left, tile.bottom), tile.right)
        return [
            self._totals(tile.top, left, values[:, left - tile.left : right - tile.left], masked)
            for left, right, masked in ((start, stop, True), (stop, tile.right, False))
            if left < right
        ]

    def _totals(self, top: int, left: int, values: Array, on_diagonal: bool) -> _BlockTotals:
        cuts = [
            np.maximum(np.arange(-(first % size), length, size), 0)
            for first, length, size in zip((top, left), values.shape, self.block_size, strict=True)
        ]

        def by_block(cells: Array, dtype: type) -> Array:
            return np.add.reduceat(np.add.reduceat(cells, cuts[1], axis=1, dtype=dtype), cuts[0])

        first_block = (top // self.block_size[0], left // self.block_size[1])
        if on_diagonal or values.dtype.kind == "f":
            counted = ~np.isnan(values)
            counted = np.triu(counted, top - left + 1) if on_diagonal else counted
            sums = by_block(np.where(counted, values, 0), float)
            return _BlockTotals(first_block, sums, by_block(counted, int))
        sides = (np.diff(at, append=length) for at, length in zip(cuts, values.shape, strict=True))
        return _BlockTotals(first_block, by_block(values, int), np.outer(*sides))


@dataclass(frozen=True)
class _RepeatedBlockSums:
    """The reducer for a job on distinct topologies, any of which may be in any block."""

    row_blocks: Any
    """A SciPy CSR array of how many trees of each topology are in each block."""
    column_blocks: Any
    symmetric: bool

    def __call__(self, backend: Backend, tile: Tile, values: DeviceArray) -> list[_BlockTotals]:
        values = backend.download(values)
        values = np.triu(values, tile.top - tile.left + 1) if self.symmetric else values
        rows, columns = self.row_blocks[tile.rows].T, self.column_blocks[tile.columns]
        sums = rows @ np.nan_to_num(values.astype(float)) @ columns
        is_undefined = np.isnan(values)
        # The counts start at all pairs, so those with no distance are taken off.
        undefined = rows @ is_undefined @ columns if is_undefined.any() else np.zeros(sums.shape)
        return [_BlockTotals((0, 0), sums, -undefined)]


def _trees_in_blocks(topologies: Array, block_size: int) -> Any:
    from scipy.sparse import csr_array

    blocks = np.arange(len(topologies)) // block_size
    return csr_array((np.ones(len(blocks)), (topologies, blocks)))


class HeatMapSink(Sink):
    def __init__(self, plan: DistancePlan) -> None:
        rows, columns = plan.pairs.shape
        height, width = -(-rows // _MOST_BLOCKS), -(-columns // _MOST_BLOCKS)
        self._plan = plan
        symmetric = plan.pairs.symmetric
        self._reducer: Reducer = _BlockSums((height, width), symmetric)
        self._totals = np.zeros((2, -(-rows // height), -(-columns // width)))
        if repeats := plan.repeats:
            row_blocks = _trees_in_blocks(repeats.rows.of_tree, height)
            column_blocks = _trees_in_blocks(repeats.columns.of_tree, width)
            self._reducer = _RepeatedBlockSums(row_blocks, column_blocks, symmetric)
            sizes = row_blocks.sum(axis=0)
            pairs = np.outer(sizes, column_blocks.sum(axis=0))
            self._totals[1] = (pairs - np.diag(sizes)) / 2 if symmetric else pairs

    def reducer(self, tile: Tile) -> Reducer:
        return self._reducer

    def accept(self, tile: Tile, processed: list[_BlockTotals]) -> None:
        for (top, left), sums, counts in processed:
            self._totals[:, top : top + len(sums), left : left + sums.shape[1]] += sums, counts

    def result(self) -> HeatMap:
        plan = self._plan
        totals = self._totals
        sums, counts = totals + totals.transpose(0, 2, 1) if plan.pairs.symmetric else totals
        return HeatMap(
            np.where(counts > 0, sums / np.maximum(counts, 1), np.nan),
            plan.pairs,
            plan.options.label,
            np.flatnonzero(np.diff(plan.metadata.records["file"][: plan.pairs.rows])) + 1,
            bool(plan.undefined),
            plan.metadata.names() if max(plan.pairs.shape) <= _MOST_BLOCKS else [],
        )
