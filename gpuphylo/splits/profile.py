"""The split profile, from which every analysis starts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, GrowingArray, RaggedArray, bounds, offsets_of, row_of
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import batches, map_rows, ordered_map
from gpuphylo.splits import _lists
from gpuphylo.splits.table import SplitTable, fingerprints_of, taxon_keys
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified

_SPLITS_PER_BATCH = 1 << 16  # a batch's fingerprints stay in the L2 cache


def most_splits(taxa: int, rooted: bool) -> int:
    """The number of non-trivial splits, or clades if rooted, in a binary tree on so many taxa."""
    return max(taxa - (2 if rooted else 3), 0)


class LengthSums(NamedTuple):
    sums: Array
    """For each leaf and then each split, its weighted sum of lengths and its sum of weights."""
    lacking: int
    """The number of branches that have no length."""

    def plus(
        self, table: NodeTable, splits: Array, taxa: int, weights: Array, metadata: TreeMetadata
    ) -> "LengthSums":
        """It adds in place."""
        nodes = (table.offsets, table.nodes, table.lengths)
        lacking = _lists.sum_lengths(*nodes, splits, taxa, weights, self.sums)
        if not np.isfinite(self.sums[:, 0].sum()) and not np.isfinite(self.sums[:, 0]).all():
            longest = row_of(table.offsets, int(np.nanargmax(np.abs(table.lengths))))
            raise InputError(
                f"{metadata.describe(longest)}: its branch lengths, added up for their mean, "
                "come to more than a number can hold. Check the lengths."
            )
        return LengthSums(self.sums, self.lacking + lacking)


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

    def sum_lengths(self, weights: Array) -> LengthSums:
        if self.length_sums is not None:
            return self.length_sums
        taxa = len(self.taxa)
        nothing = LengthSums(np.zeros((taxa + len(self.counts), 2)), 0)
        return nothing.plus(self.node_table, self.incidence.values, taxa, weights, self.metadata)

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


def add_trees(
    split_table: SplitTable,
    node_table: NodeTable,
    taxa: int,
    keys: Array,
    rooted: bool,
    threads: int,
) -> RaggedArray:
    """Count simplified trees of `taxa` leaves each into `split_table`, and return their splits."""
    offsets = offsets_of(np.maximum(np.diff(node_table.offsets) - taxa - 1, 0))
    require_memory(4 * offsets[-1], "the trees' splits", fewer_trees(len(node_table)))
    numbers = np.empty(offsets[-1], np.int32)

    def look_up(rows: slice) -> tuple[slice, Array, int]:
        entries = slice(offsets[rows.start], offsets[rows.stop])
        node_offsets = bounds(node_table.offsets, rows)
        count = entries.stop - entries.start
        fingerprints = fingerprints_of(node_offsets, node_table.nodes, keys, rooted, count)
        return entries, fingerprints, split_table.look_up(fingerprints, numbers[entries])

    tree_batches = batches(offsets, _SPLITS_PER_BATCH)
    # The first batch runs alone. It puts the common splits in the table for the others to find.
    for part, part_threads in ((tree_batches[:1], 1), (tree_batches[1:], threads)):
        for entries, fingerprints, missing in ordered_map(look_up, part, part_threads):
            # Where most splits are new, as in unrelated trees, they will go on being so.
            share = split_table.size / max(entries.start, 1) if len(tree_batches) > 1 else 0
            expected = int(share * len(numbers)) + len(fingerprints) if 0.5 < share <= 1 else 0
            split_table.add_missing(
                fingerprints, numbers[entries], missing, len(node_table), expected
            )
    return RaggedArray(offsets, numbers)


def build_profile(forest: Forest, rooted: bool, threads: int) -> SplitProfile:
    """The profile of trees that all hold the same taxa."""
    taxa = forest.taxa
    split_table = SplitTable()
    node_table = simplified(forest.node_table, len(taxa), rooted, threads)
    incidence = add_trees(split_table, node_table, len(taxa), taxon_keys(taxa), rooted, threads)
    return SplitProfile(taxa, rooted, split_table, incidence, node_table, forest.metadata)


class ProfileBuilder:
    """The same from batches. It adds up any lengths, and keeps at most the trees' topologies."""

    def __init__(self, taxa: tuple[str, ...], rooted: bool, threads: int, topologies: bool) -> None:
        self._taxa = taxa
        self._rooted = rooted
        self._threads = threads
        self._keeps_topologies = topologies
        self._keys = taxon_keys(taxa)
        self._split_table = SplitTable()
        self._splits = GrowingArray(np.int32)
        self._nodes = GrowingArray(np.int32)
        self._sizes: list[Array] = []
        self._metadata: list[TreeMetadata] = []
        self._lengths = LengthSums(np.zeros((0, 2)), 0)
        self._common_weight: float | None = None

    def _weights(self, metadata: TreeMetadata) -> Array:
        """Trees count as 1 each for as long as all weigh the same."""
        weights = metadata.records["weight"].copy()
        if not self._metadata:
            self._common_weight = weights[0]
        if self._common_weight is not None and (weights != self._common_weight).any():
            self._lengths.sums[...] *= self._common_weight
            self._common_weight = None
        return weights if self._common_weight is None else np.ones(len(weights))

    def add(self, forest: Forest) -> None:
        taxa = len(self._taxa)
        threads = self._threads
        table = simplified(forest.node_table, taxa, self._rooted, threads)
        added = add_trees(self._split_table, table, taxa, self._keys, self._rooted, threads)
        sums, lacking = self._lengths
        weights = self._weights(forest.metadata)
        if table.lengths.size:
            if len(sums) < taxa + self._split_table.size:
                sums = np.pad(sums, ((0, taxa + self._split_table.size), (0, 0)))
            earlier = LengthSums(sums, lacking)
            self._lengths = earlier.plus(table, added.values, taxa, weights, forest.metadata)
        else:
            self._lengths = LengthSums(sums, lacking + len(table.nodes) - len(table))
        self._splits.append(added.values)
        if self._keeps_topologies or not self._metadata:
            self._nodes.append(table.nodes[: None if self._keeps_topologies else table.offsets[1]])
        self._sizes.append(np.stack((np.diff(added.offsets), np.diff(table.offsets))))
        self._metadata.append(forest.metadata)

    def finish(self) -> SplitProfile:
        """With no topologies, the profile's node table has the first tree only."""
        splits, nodes = np.concatenate(self._sizes, axis=1)
        offsets = offsets_of(nodes if self._keeps_topologies else nodes[:1])
        sums, lacking = self._lengths
        branches = len(self._taxa) + self._split_table.size
        sums = np.pad(sums, ((0, max(branches - len(sums), 0)), (0, 0))) if len(sums) else sums
        return SplitProfile(
            self._taxa,
            self._rooted,
            self._split_table,
            RaggedArray(offsets_of(splits), self._splits.finish()),
            NodeTable(offsets, self._nodes.finish()),
            TreeMetadata.of_batches(self._metadata),
            LengthSums(sums[:branches], lacking) if len(sums) else None,
        )
