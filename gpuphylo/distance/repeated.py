"""Distances between trees that repeat their topologies: each distinct pair is computed once."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuphylo.distance.matrix import in_memory
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array, RaggedArray
from gpuphylo.runtime.backend import Backend
from gpuphylo.splits.repeats import Repeats

_MOST_SHARE_OF_PAIRS = 0.4  # a pair that stands for several is a little slower to tally


class RepeatedPairs(NamedTuple):
    """The repeats among a matrix's rows, and among its columns."""

    rows: Repeats
    columns: Repeats
    symmetric: bool

    @classmethod
    def find(cls, hashes: Array, pairs: Pairs) -> "RepeatedPairs | None":
        """None unless enough trees repeat to be worth the trouble."""
        rows = Repeats.among(hashes[: pairs.rows])
        columns = rows if pairs.symmetric else Repeats.among(hashes[pairs.rows :])
        found = cls(rows, columns, pairs.symmetric)
        return found if found.distinct.count <= _MOST_SHARE_OF_PAIRS * pairs.count else None

    @property
    def pairs(self) -> Pairs:
        return Pairs(len(self.rows.of_tree), None if self.symmetric else len(self.columns.of_tree))

    @property
    def distinct(self) -> Pairs:
        others = None if self.symmetric else len(self.columns.first_trees)
        return Pairs(len(self.rows.first_trees), others)

    @property
    def first_trees(self) -> Array:
        """The trees of `distinct`, as indices among those of `pairs`."""
        if self.symmetric:
            return self.rows.first_trees
        return np.append(self.rows.first_trees, len(self.rows.of_tree) + self.columns.first_trees)


@dataclass(eq=False)
class ExpandedJob(DistanceJob):
    """The matrix of all the trees, copied together on the CPU from that of their topologies."""

    distinct: DistanceJob
    repeats: RepeatedPairs
    engine: Engine
    """For the distinct topologies."""
    matrix: Array | None = None
    """Of the distinct topologies. It is computed when the job starts, unless it has been set."""
    best_width = 1 << 30

    def __post_init__(self) -> None:
        self.costs = Costs(2.0, math.inf)

    def prepare(self, backend: Backend) -> PreparedJob:
        if self.matrix is None:
            self.matrix = in_memory(self.distinct, False, self.engine)
        return self

    def compute(self, tile: Tile, out: Array) -> None:
        assert self.matrix is not None
        columns = self.repeats.columns.of_tree[tile.columns]
        for row, topology in zip(out, self.repeats.rows.of_tree[tile.rows], strict=True):
            self.matrix[topology].take(columns, out=row, mode="clip")


def nearest_trees(
    distances: Array, topologies: Array, columns: Repeats, count: int
) -> tuple[Array, Array]:
    """From each row's nearest topologies to its `count` nearest trees; earlier trees win ties.

    The `count` nearest topologies are enough, since each of them holds at least one tree. Where a
    row has too few, the topology -1 stands for trees that are -1.
    """
    offsets, trees = columns.members(count)
    shape = (len(topologies), count)
    members = RaggedArray(np.append(0, offsets + count), np.append(np.full(count, -1), trees))
    topologies = topologies + 1
    found_distances = np.empty(shape)
    found_trees = np.empty(shape, np.int64)
    most_per_row = min(
        topologies.shape[1] * int(np.diff(members.offsets).max()), len(members.values)
    )
    step = max((1 << 20) // most_per_row, 1)
    for top in range(0, len(topologies), step):
        rows = slice(top, top + step)
        offsets, trees = members.take(topologies[rows].ravel())
        starts = offsets[:: topologies.shape[1]]
        apart = np.repeat(distances[rows].ravel(), np.diff(offsets))
        order = np.lexsort((trees, apart, np.repeat(np.arange(len(starts) - 1), np.diff(starts))))
        chosen = order[starts[:-1, None] + np.arange(count)]
        found_distances[rows] = apart[chosen]
        found_trees[rows] = trees[chosen]
    return found_distances, found_trees
