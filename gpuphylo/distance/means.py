"""Mean distances within and between files or runs; and those of RF from split counts alone.

Among m trees of which c(s) have the split s, the RF of a tree to all of them adds up to the sum of
c(s) over all splits, plus that of m - 2c(s) over its own. With weights, m and c are sums of those.
"""

from dataclasses import dataclass

import numpy as np

from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Pairs, Tile, TileCosts
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.splits import _lists
from gpuphylo.trees.metadata import TreeMetadata

MOST_GROUPS = 100


@dataclass(frozen=True, eq=False)
class Groups:
    """The files or runs of one side of a matrix."""

    names: list[str]
    of_tree: Array
    weights: Array
    """Of each tree, as whole numbers."""

    @classmethod
    def of(cls, metadata: TreeMetadata, weights: Array) -> "Groups":
        by_run = metadata.by_run()
        of_tree = np.empty(len(metadata), np.int64)
        for number, trees in enumerate(by_run.values()):
            of_tree[trees] = number
        return cls(list(by_run), of_tree, weights)

    @property
    def totals(self) -> Array:
        return np.bincount(self.of_tree, self.weights)

    def members(self, trees: slice) -> Array:
        """Each tree's weight, in the column of its group."""
        return (self.of_tree[trees, None] == np.arange(len(self.names))) * self.weights[trees, None]


def split_weights(incidence: RaggedArray, trees: Array, weights: Array, splits: int) -> Array:
    """For each split, the total weight of those of these trees that have it."""
    totals = np.zeros(splits)
    _lists.add_to_splits(*incidence, trees, weights.astype(float), totals)
    return totals


def rf_sums(incidence: RaggedArray, rows: int, by_split: Array, total: int, threads: int) -> Array:
    """Of each of the first trees, to a set with these weights by split and in total."""
    counts = by_split.astype(np.int64)
    gains = total - 2 * counts
    sums = np.full(rows, counts.sum())
    offsets = incidence.offsets[: rows + 1]
    map_rows(
        lambda some: _lists.sum_over_splits(
            bounds(offsets, some), incidence.values, gains, sums[some]
        ),
        offsets,
        threads,
    )
    return sums


def rf_group_sums(
    incidence: RaggedArray, splits: int, pairs: Pairs, rows: Groups, columns: Groups
) -> Array:
    """For each two groups, the weighted sum of RF over all ordered pairs of their trees."""

    def weights_by_split(groups: Groups, first: int) -> Array:
        members = (np.flatnonzero(groups.of_tree == k) for k in range(len(groups.names)))
        return np.array(
            [split_weights(incidence, first + t, groups.weights[t], splits) for t in members]
        )

    a = weights_by_split(rows, 0)
    b = a if pairs.symmetric else weights_by_split(columns, pairs.rows)
    return a @ (columns.totals[:, None] - b).T + (rows.totals[:, None] - a) @ b.T


class GroupSink(Sink):
    """The same sums for any metric, and the weight of the pairs that have a distance."""

    def __init__(self, rows: Groups, columns: Groups) -> None:
        self._rows = rows
        self._columns = columns
        self.totals = np.zeros((2, len(rows.names), len(columns.names)))

    def begin(self, upper: bool, costs: TileCosts) -> None:
        self._is_upper = upper

    def postprocess(self, tile: Tile, reduced: Array) -> Array:
        is_wanted = ~np.isnan(reduced)
        if self._is_upper:
            is_wanted &= (
                np.arange(tile.left, tile.right) > np.arange(tile.top, tile.bottom)[:, None]
            )
        rows = self._rows.members(tile.rows).T.astype(float)
        columns = self._columns.members(tile.columns).astype(float)
        return np.array(
            [rows @ cells @ columns for cells in (np.where(is_wanted, reduced, 0), is_wanted)]
        )

    def accept(self, tile: Tile, processed: Array) -> None:
        self.totals += processed + processed.transpose(0, 2, 1) if self._is_upper else processed
