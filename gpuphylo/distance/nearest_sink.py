"""The sink that keeps the nearest trees of each row."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback import nearest_rows
from cpu_fallback.jit import kernel
from cpu_fallback.reduce import insert
from cpu_fallback.sliced import RfRows
from gpuphylo.engine.sinks import Reducer, Sink
from gpuphylo.engine.tiles import Pairs, Tile, TileCosts
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray

_MOST_WANTED_BY_ROWS = 64  # longer lists would take the memory of a stored tile


class _Candidates(NamedTuple):
    """For some trees, nearer neighbours than those that they had."""

    trees: Array
    distances: Array
    neighbours: Array


@dataclass(frozen=True)
class _Smallest:
    """The reducer. It finds the smallest distances in each row of one tile.

    In a symmetric job, a cell also counts for its column's tree, so columns are searched too.
    A limit is the distance that a tree's new neighbour has to beat.
    """

    wanted: int
    tile: Tile
    row_limits: Array
    column_limits: Array | None

    def _diagonal(self, part: Tile) -> int:
        return -part.shape[0] if self.column_limits is None else part.top - part.left

    def of_rows(self, tile: Tile, groups: Iterable[RfRows]) -> list[nearest_rows.Nearest]:
        column_limits = self.column_limits
        if column_limits is None:
            column_limits = np.zeros(tile.shape[1])
        in_rows = nearest_rows.none_yet(self.row_limits, self.wanted)
        in_columns = nearest_rows.none_yet(column_limits, self.wanted)
        corner = (tile.top, tile.left)
        nearest_rows.search_rows(groups, self._diagonal(tile), corner, in_rows, in_columns)
        return [in_columns, in_rows]

    def __call__(self, backend: Backend, part: Tile, values: DeviceArray) -> list[_Candidates]:
        """`part` is the whole tile, unless a GPU was short of memory for that."""
        diagonal = self._diagonal(part)

        def search(by_column: bool, limits: Array) -> _Candidates:
            first, first_other = (part.left, part.top) if by_column else (part.top, part.left)
            shape = (len(limits), min(self.wanted, part.shape[not by_column]))
            distances = backend.empty(shape, np.float64)
            indices = backend.empty(shape, np.int64)
            backend.kernels.nearest_tile(
                values, diagonal, backend.upload(limits), by_column, distances, indices
            )
            trees = np.arange(len(limits))
            if np.isfinite(limits).any():  # then most trees find nothing nearer
                trees = np.flatnonzero(backend.download(indices[:, 0] >= 0))
                distances = distances.take(backend.upload(trees), 0)
                indices = indices.take(backend.upload(trees), 0)
            others = backend.download(indices) + first_other
            return _Candidates(first + trees, backend.download(distances), others)

        rows = slice(part.top - self.tile.top, part.bottom - self.tile.top)
        if self.column_limits is None:
            return [search(False, self.row_limits[rows])]
        # Columns go first, because they bring a tree its earlier candidates.
        column_limits = self.column_limits[part.left - self.tile.left :]
        return [search(True, column_limits), search(False, self.row_limits[rows])]


class NearestSink(Sink):
    """Tiles come in an order that shows each tree its candidates from first to last.

    So ties go to the earlier tree if a later one must be strictly nearer, and sorting is stable.
    """

    def __init__(self, pairs: Pairs, wanted: int, dtype: type) -> None:
        self._symmetric = pairs.symmetric
        self._wanted = wanted
        self._upper = False
        self._dtype = dtype
        self._worst = np.full(pairs.rows, np.inf)  # the last column again, as one run of memory

    def can_do_with_upper(self, costs: TileCosts) -> bool:
        return not costs.outruns_host

    def begin(self, upper: bool, costs: TileCosts) -> None:
        self._upper = upper
        if costs.outruns_host:  # from whole rows, each tree's neighbours come back just once
            self.whole_rows = True
            self.bytes_per_cell = 0
        has_rows = costs.gives_rows and costs.is_local and upper == self._symmetric
        self.takes_rows = has_rows and self._wanted <= _MOST_WANTED_BY_ROWS
        shape = (len(self._worst), self._wanted)
        if self.takes_rows:
            self._lists = nearest_rows.empty_lists(*shape)
            self._lists[...] = nearest_rows.NO_NEIGHBOUR
            self._lists[:, 0] = 0
        else:
            self._distances: Array = np.full(shape, np.inf, self._dtype)
            self._neighbours = np.full(shape, -1, np.int32)

    def reducer(self, tile: Tile) -> Reducer:
        worst = self._worst  # a limit that is out of date only lets more through
        column_limits = worst[tile.columns].copy() if self._upper else None
        finds_itself = self._symmetric and not self._upper
        return _Smallest(self._wanted + finds_itself, tile, worst[tile.rows].copy(), column_limits)

    def accept(self, tile: Tile, processed: list[Any]) -> None:
        if self.takes_rows:
            for lists, first_tree in zip(processed, (tile.left, tile.top), strict=True):
                nearest_rows.merge_lists(lists, first_tree, self._lists, self._worst)
            return
        for trees, distances, others in processed:
            _merge(trees, distances, others, self._symmetric, self._distances, self._neighbours)
            self._worst[trees] = self._distances[trees, -1]

    def result(self) -> tuple[Array, Array]:
        """The distances, and the neighbours. RF counts leave no place unfilled."""
        if not self.takes_rows:
            return self._distances, self._neighbours.astype(np.int64)
        keys = self._lists[1:, 1 : self._wanted + 1]
        return (keys >> 32).astype(self._dtype), keys & 0xFFFFFFFF


@kernel
def _merge(
    trees: Array, distances: Array, others: Array, skips_self: bool, best: Array, neighbours: Array
) -> None:
    """Put each tree's sorted candidates into its sorted neighbours, after any that are as near."""
    last = best.shape[1] - 1
    for row, tree in enumerate(trees):
        for k in range(distances.shape[1]):
            if not distances[row, k] < best[tree, last]:
                break
            if not (skips_self and others[row, k] == tree):
                insert(best[tree], neighbours[tree], distances[row, k], others[row, k])
