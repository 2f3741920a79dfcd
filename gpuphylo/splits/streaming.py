"""The split profile of trees that come a batch at a time.

A thread takes a batch to its splits' numbers. Once the batches before it have theirs, it is known
where in the profile it belongs. Another thread then copies it there, and adds up its lengths.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, Slabs, offsets_of
from gpuphylo.runtime.memory import fits_memory
from gpuphylo.runtime.parallel import joined, ordered_map
from gpuphylo.splits.profile import LengthSums, SplitProfile, add_lengths, with_rows
from gpuphylo.splits.table import Misses, SplitTable, keys_for_complete_trees, numbered_in_order
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified

Item = TypeVar("Item")


class _GrowingColumn:
    """Its parts lie end to end from the start. Only if more come than expected are they joined."""

    def __init__(self, expected: int) -> None:
        self._room = np.empty(expected if fits_memory(4 * expected) else 0, np.int32)
        self._used = 0
        self._slabs = Slabs()
        self._beyond: list[Array] = []

    def next_part(self, count: int) -> Array:
        if self._beyond or self._used + count > len(self._room):
            self._beyond.append(self._slabs.take(count, np.int32))
            return self._beyond[-1]
        self._used += count
        return self._room[self._used - count : self._used]

    def finish(self, threads: int) -> Array:
        parts = [self._room[: self._used], *self._beyond]
        del self._room, self._slabs, self._beyond  # so that joining frees the parts as it goes
        return joined(parts, threads)


class _Batch(NamedTuple):
    table: NodeTable
    """Simplified."""
    metadata: TreeMetadata
    root_degrees: Array
    """Of the trees as they were given."""
    splits: Array


class _Weighted(NamedTuple):
    batch: _Batch
    weights: Array | None
    """None while all trees weigh the same. They then count as 1 each."""
    earlier_weight: float
    """The sums of all earlier batches are to be multiplied by this."""


def _weighted(batches: Iterable[_Batch]) -> Iterator[_Weighted]:
    """Weights matter only to the sums of lengths."""
    common = None
    is_first = True
    for batch in batches:
        if not batch.table.lengths.size:
            yield _Weighted(batch, None, 1)
            continue
        weights = batch.metadata.records["weight"]
        common = weights[0] if is_first else common
        is_first = False
        if common is not None and not np.count_nonzero(weights != common):
            yield _Weighted(batch, None, 1)
        else:
            yield _Weighted(batch, weights.copy(), 1 if common is None else common)
            common = None


class _LengthAdder:
    """Adds up each branch's lengths as the batches go by. The sums do not depend on the threads."""

    def __init__(self, taxa: int) -> None:
        self._taxa = taxa
        self._total = LengthSums(np.zeros((0, 2)), 0)

    def _rows(self, batch: _Batch) -> int:
        return self._taxa + int(batch.splits.max(initial=-1)) + 1

    def _added_to(self, sums: Array, given: _Weighted) -> LengthSums:
        table = given.batch.table
        weights = np.ones(len(table)) if given.weights is None else given.weights
        return LengthSums(sums, add_lengths(table, given.batch.splits, self._taxa, weights, sums))

    def own_sums(self, given: _Weighted) -> LengthSums | None:
        """One batch's sums, in any thread. None if they would be larger than the batch."""
        table = given.batch.table
        if not table.lengths.size:
            return LengthSums(self._total.sums[:0], len(table.nodes) - len(table))
        rows = self._rows(given.batch)
        return self._added_to(np.zeros((rows, 2)), given) if rows <= len(table.nodes) else None

    def add(self, given: _Weighted, own: LengthSums | None) -> None:
        sums, lacking = self._total
        if given.earlier_weight != 1:
            sums *= given.earlier_weight
        rows = self._rows(given.batch) if own is None else len(own.sums)
        if own is None:
            own = self._added_to(with_rows(sums, rows), given)
            self._total = LengthSums(own.sums, lacking + own.lacking)
        else:
            self._total = self._total.plus(own)
        if rows:
            changed = LengthSums(self._total.sums[:rows], 0)
            changed.require_finite(given.batch.table, given.batch.metadata)

    def finish(self, splits: int) -> LengthSums | None:
        sums, lacking = self._total
        rows = self._taxa + splits
        return LengthSums(with_rows(sums, rows)[:rows], lacking) if len(sums) else None


class _Collector:
    """Keeps what the profile needs of each batch."""

    def __init__(self, taxa: int, topologies: bool, expected_nodes: int) -> None:
        self.trees = 0
        self.splits = _GrowingColumn(expected_nodes // 2)
        self.nodes = _GrowingColumn(expected_nodes if topologies else 0)
        self.lengths = _LengthAdder(taxa)
        self.node_counts: list[Array] = []
        self.root_degrees: list[Array] = []
        self.metadata: list[TreeMetadata] = []
        self._topologies = topologies

    def _with_places(self, given: _Weighted) -> tuple[_Weighted, Array, Array]:
        table, metadata, root_degrees, splits = given.batch
        first_tree = 0 if self.trees else int(table.offsets[1])
        nodes = self.nodes.next_part(len(table.nodes) if self._topologies else first_tree)
        self.trees += len(metadata)
        self.node_counts.append(table.offsets[1:] - table.offsets[:-1])
        self.root_degrees.append(root_degrees)
        self.metadata.append(metadata)
        return given, self.splits.next_part(len(splits)), nodes

    def _store(self, placed: tuple[_Weighted, Array, Array]) -> tuple[_Weighted, LengthSums | None]:
        given, splits, nodes = placed
        splits[:] = given.batch.splits
        nodes[:] = given.batch.table.nodes[: len(nodes)]
        return given, self.lengths.own_sums(given)

    def collect(self, batches: Iterator[_Batch], threads: int) -> None:
        placed = map(self._with_places, _weighted(batches))
        for given, own_sums in ordered_map(self._store, placed, threads):
            self.lengths.add(given, own_sums)


def profile_in_batches(
    items: Iterator[Item],
    forest_of: Callable[[Item], Forest],
    taxa: tuple[str, ...],
    rooted: bool,
    threads: int,
    topologies: bool,
    expected_nodes: int,
) -> tuple[SplitProfile, Array]:
    """The profile, and if `rooted`, the degrees of the trees' roots.

    Any thread may call `forest_of`. Lengths are added up and dropped. Without `topologies`, the
    profile's node table has the first tree only. `expected_nodes` affects only the speed.
    """
    keys = keys_for_complete_trees(taxa, rooted)
    split_table = SplitTable()

    def look_up(item: Item) -> tuple[Misses, _Batch]:
        forest = forest_of(item)
        table = simplified(forest.node_table, len(taxa), rooted, 1)
        # Each node but the leaves and the root has a split. A lone leaf is its own root.
        splits = np.empty(max(len(table.nodes) - len(table) * (len(taxa) + 1), 0), np.int32)
        root_degrees = forest.node_table.root_degrees() if rooted else np.empty(0, np.int32)
        batch = _Batch(table, forest.metadata, root_degrees, splits)
        return split_table.look_up_trees(table.offsets, table.nodes, keys, splits), batch

    kept = _Collector(len(taxa), topologies, expected_nodes)
    numbered = numbered_in_order(split_table, look_up, items, lambda: kept.trees, threads)
    kept.collect(numbered, threads)
    node_counts = np.concatenate(kept.node_counts)
    split_offsets = offsets_of(np.maximum(node_counts - len(taxa) - 1, 0))
    incidence = RaggedArray(split_offsets, kept.splits.finish(threads))
    node_offsets = offsets_of(node_counts if topologies else node_counts[:1])
    table = NodeTable(node_offsets, kept.nodes.finish(threads))
    split_table.count(incidence.values, threads)
    metadata = TreeMetadata.of_batches(kept.metadata)
    sums = kept.lengths.finish(split_table.size)
    profile = SplitProfile(taxa, rooted, split_table, incidence, table, metadata, sums)
    return profile, np.concatenate(kept.root_degrees)
