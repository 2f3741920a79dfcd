"""The split profile, from which every analysis starts."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, row_of
from gpuphylo.runtime.parallel import batches, map_rows, ordered_map
from gpuphylo.splits import _lists
from gpuphylo.splits.table import SplitTable
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable


def most_splits(taxa: int, rooted: bool) -> int:
    """The number of non-trivial splits, or clades if rooted, in a binary tree on so many taxa."""
    return max(taxa - (2 if rooted else 3), 0)


class LengthSums(NamedTuple):
    sums: Array
    """For each leaf and then each split, its weighted sum of lengths and its sum of weights."""
    lacking: int
    """The number of branches that have no length."""

    def plus(self, other: "LengthSums") -> "LengthSums":
        """It adds in place, if there are rows enough."""
        sums = with_rows(self.sums, len(other.sums))
        if len(other.sums):
            with np.errstate(over="ignore", invalid="ignore"):
                sums[: len(other.sums)] += other.sums
        return LengthSums(sums, self.lacking + other.lacking)

    def require_finite(self, table: NodeTable, metadata: TreeMetadata) -> None:
        """Of the trees that were added last."""
        if not np.isfinite(self.sums[:, 0].sum()) and not np.isfinite(self.sums[:, 0]).all():
            longest = row_of(table.offsets, int(np.nanargmax(np.abs(table.lengths))))
            raise InputError(
                f"{metadata.describe(longest)}: its branch lengths, added up for their mean, "
                "come to more than a number can hold. Check the lengths."
            )


def with_rows(sums: Array, rows: int) -> Array:
    """With at least so many, and room to grow."""
    return sums if len(sums) >= rows else np.pad(sums, ((0, 2 * rows - len(sums)), (0, 0)))


def add_lengths(table: NodeTable, splits: Array, taxa: int, weights: Array, sums: Array) -> int:
    """Returns how many branches have no length."""
    return _lists.sum_lengths(
        table.offsets, table.nodes, table.lengths, splits, taxa, weights, sums
    )


@dataclass(frozen=True, eq=False)
class SplitProfile:
    """The distinct non-trivial splits of trees on the same taxa, or their clades if rooted.

    Splits are numbered as they first appear.
    """

    taxa: tuple[str, ...]
    rooted: bool
    split_table: SplitTable
    incidence: RaggedArray
    """Each tree's splits (int32), in the postorder of their nodes in `node_table`."""
    node_table: NodeTable
    """The trees, with no node that repeats a split."""
    metadata: TreeMetadata
    length_sums: LengthSums | None = None
    """Given if the trees' lengths were added up as they were read, and then dropped."""

    @property
    def trees(self) -> int:
        return len(self.incidence.offsets) - 1

    @property
    def counts(self) -> Array:
        """How many trees hold each split."""
        return self.split_table.counts

    @property
    def splits_per_tree(self) -> Array:
        return np.diff(self.incidence.offsets).astype(np.int32)

    @property
    def most_splits(self) -> int:
        return most_splits(len(self.taxa), self.rooted)

    @property
    def content(self) -> tuple[Array, ...]:
        """The arrays that fix every tree's topology. Stored checkpoints hold their digest."""
        return (*self.incidence, self.split_table.fingerprints)

    def with_splits(self, fingerprints: Array) -> tuple["SplitProfile", Array]:
        """With these splits too, though no tree may have them; and their numbers.

        Only those that some tree has can be given to `Clades`.
        """
        table = SplitTable()
        for part in (self.split_table.fingerprints, fingerprints):
            numbers = table.add(np.ascontiguousarray(part), self.trees)
        counts = np.pad(self.counts, (0, table.size - len(self.counts)))
        return replace(self, split_table=table.with_counts(counts)), numbers.astype(np.int64)

    def split_nodes(self) -> Array:
        """For each entry of `incidence`, its node in `node_table`."""
        is_split = self.node_table.nodes < 0
        is_split[self.node_table.offsets[1:] - 1] = False
        return np.flatnonzero(is_split)

    def counts_in(self, trees: Array) -> Array:
        """How many of these trees hold each split."""
        counts = np.zeros(len(self.counts), np.int32)
        _lists.add_to_splits(*self.incidence, trees, np.ones(len(trees), np.int32), counts)
        return counts

    def take(self, trees: Array) -> "SplitProfile":
        """The profile of some trees. A split's taxa can be found only if its first tree is kept."""
        has_all_nodes = len(self.node_table) == self.trees  # a streamed profile has not
        return replace(
            self,
            split_table=self.split_table.with_counts(self.counts_in(trees)),
            incidence=self.incidence.take(trees),
            node_table=self.node_table.take(trees) if has_all_nodes else self.node_table,
            metadata=self.metadata.take(trees),
        )

    @property
    def has_lengths(self) -> bool:
        return self.length_sums is not None or self.node_table.lengths.size > 0

    def sum_lengths(self, weights: Array, threads: int = 1) -> LengthSums:
        if self.length_sums is not None:
            return self.length_sums
        taxa = len(self.taxa)
        shape = (taxa + len(self.counts), 2)

        def add(trees: slice) -> LengthSums:
            table = self.node_table.take(np.arange(trees.start, trees.stop))
            splits = self.incidence.values[self.incidence.offsets[trees.start] :]
            sums = np.zeros(shape)
            return LengthSums(sums, add_lengths(table, splits, taxa, weights[trees], sums))

        tree_batches = batches(self.node_table.offsets, max(16 * shape[0], 1 << 18))
        found = functools.reduce(LengthSums.plus, ordered_map(add, tree_batches, threads))
        found.require_finite(self.node_table, self.metadata)
        return found

    def sum_by_split(self, by_tree: Array, threads: int) -> Array:
        """For each split, the sum of the values of its trees."""

        def add(rows: slice) -> Array:
            part = np.zeros(len(self.counts))
            trees = np.arange(rows.start, rows.stop)
            _lists.add_to_splits(*self.incidence, trees, by_tree[rows], part)
            return part

        tree_batches = batches(self.incidence.offsets, max(16 * len(self.counts), 1 << 20))
        return sum(ordered_map(add, tree_batches, threads), np.zeros(len(self.counts)))

    def sum_by_tree(self, by_split: Array, threads: int) -> Array:
        """For each tree, the sum of the values of its splits."""
        offsets, splits = self.incidence
        out = np.zeros(len(offsets) - 1, by_split.dtype)
        map_rows(
            lambda rows: _lists.sum_over_splits(bounds(offsets, rows), splits, by_split, out[rows]),
            offsets,
            threads,
        )
        return out
