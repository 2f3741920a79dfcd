"""Trees in which some branch has no length, or no support. Nobody knows how far off those are."""

from dataclasses import dataclass

import numpy as np

from gpuphylo.distance.metrics.branch_weights import branch_weights, lacks_weight
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.messages import counted, warn
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable


def unknown_nodes(table: NodeTable, metadata: TreeMetadata, kind: str) -> Array:
    """Flags the nodes of simplified trees whose branch lacks its length, or its support."""
    return lacks_weight(table, branch_weights(table, metadata, kind), kind)


def comparable_groups(table: NodeTable, lacks: Array) -> Array | None:
    """A number for each tree. Only trees with the same number have a distance.

    Those lack the same weights, and only at their tips, as ASTRAL's trees do. None if all trees do.
    """
    groups = np.zeros(len(table), np.int64)
    numbers: dict[object, int] = {}
    leaf_counts = table.leaf_counts()
    for tree in np.flatnonzero(table.count(lacks)).tolist():
        nodes = slice(table.offsets[tree], table.offsets[tree + 1])
        codes = np.sort(table.nodes[nodes][lacks[nodes]])
        what_it_lacks: object = "all tips" if len(codes) == leaf_counts[tree] else codes.tobytes()
        groups[tree] = numbers.setdefault(tree if codes[0] < 0 else what_it_lacks, len(numbers) + 1)
    return groups if np.ptp(groups) else None


def lacks_inner_weight(table: NodeTable, lacks: Array) -> Array:
    return table.count(lacks & (table.nodes < 0)) > 0


def warn_of_unknown(groups: Array, metadata: TreeMetadata, kind: str, pairs: int) -> None:
    if pairs:
        what = "length" if kind == "length" else "support value"
        warn(
            f"{metadata.describe(int(np.argmax(groups > 0)))}: a branch has no {what}, so "
            f"{counted(pairs, 'pair of trees has', 'pairs of trees have')} no distance, and NaN "
            "in its place."
        )


def count_unlike_pairs(groups: Array, pairs: Pairs) -> int:
    in_rows = np.bincount(groups[: pairs.rows], minlength=groups.max() + 1)
    if pairs.symmetric:
        return (pairs.rows**2 - int(in_rows @ in_rows)) // 2
    in_columns = np.bincount(groups[pairs.rows :], minlength=len(in_rows))
    return pairs.shape[0] * pairs.shape[1] - int(in_rows @ in_columns)


@dataclass(eq=False)
class MaskedJob(DistanceJob):
    """Puts NaN for the pairs whose trees are in different groups."""

    job: DistanceJob
    groups: Array

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Masking(self, backend)


class _Masking:
    def __init__(self, masked: MaskedJob, backend: Backend) -> None:
        self._pairs = masked.pairs
        self._groups = backend.upload(masked.groups)
        self._prepared = masked.job.prepare(backend)
        self.best_width = self._prepared.best_width
        self.longer_tiles = getattr(self._prepared, "longer_tiles", 1)

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        self._prepared.compute(tile, out)
        rows, columns = self._pairs.items(tile)
        out[...] = np.where(self._groups[rows, None] == self._groups[columns], out, np.nan)
