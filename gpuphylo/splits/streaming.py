"""The split profile of trees that come a batch at a time."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, Slabs, offsets_of
from gpuphylo.runtime.parallel import joined, ordered_map
from gpuphylo.splits.profile import LengthSums, SplitProfile, add_lengths, with_rows
from gpuphylo.splits.profiling import splits_per_tree
from gpuphylo.splits.table import Misses, SplitTable, numbered_in_order, taxon_keys
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified

Item = TypeVar("Item")


class _Batch(NamedTuple):
    table: NodeTable
    """Simplified."""
    metadata: TreeMetadata
    root_degrees: Array
    """Of the trees as they were given."""
    splits: Array
    nodes: Array
    """The copy that is kept."""


class _Weighted(NamedTuple):
    batch: _Batch
    weights: Array
    earlier_weight: float
    """The sums of all earlier batches are to be multiplied by this."""


def _weighted(batches: Iterable[_Batch]) -> Iterator[_Weighted]:
    """Trees count as 1 each for as long as all weigh the same."""
    common = None
    for index, batch in enumerate(batches):
        weights = batch.metadata.records["weight"].copy()
        common = common if index else weights[0]
        if common is not None and (weights == common).all():
            yield _Weighted(batch, np.ones(len(weights)), 1)
        else:
            yield _Weighted(batch, weights, 1 if common is None else common)
            common = None


class _LengthAdder:
    """Adds up each branch's lengths as the batches go by. The sums do not depend on the threads."""

    def __init__(self, taxa: int) -> None:
        self._taxa = taxa
        self.total = LengthSums(np.zeros((0, 2)), 0)

    def _own_sums(self, given: _Weighted) -> tuple[_Weighted, int, LengthSums | None]:
        """And the rows that they need. With too many of those, sums of its own would not pay."""
        table = given.batch.table
        if not table.lengths.size:
            return given, 0, LengthSums(np.zeros((0, 2)), len(table.nodes) - len(table))
        rows = self._taxa + int(given.batch.splits.max(initial=-1)) + 1
        if rows > len(table.nodes):
            return given, rows, None
        sums = np.zeros((rows, 2))
        lacking = add_lengths(table, given.batch.splits, self._taxa, given.weights, sums)
        return given, rows, LengthSums(sums, lacking)

    def passing(self, batches: Iterator[_Batch], threads: int) -> Iterator[_Batch]:
        first = next(batches)
        weighted = _weighted(itertools.chain([first], batches))
        threads = threads if first.table.lengths.size else 1
        for (batch, weights, factor), rows, own in ordered_map(self._own_sums, weighted, threads):
            if factor != 1:
                self.total.sums[...] *= factor
            if own is None:
                sums = with_rows(self.total.sums, rows)
                lacking = add_lengths(batch.table, batch.splits, self._taxa, weights, sums)
                self.total = LengthSums(sums, self.total.lacking + lacking)
            else:
                self.total = self.total.plus(own)
            if rows:
                LengthSums(self.total.sums[:rows], 0).require_finite(batch.table, batch.metadata)
            yield batch

    def finish(self, splits: int) -> LengthSums | None:
        sums, lacking = self.total
        rows = self._taxa + splits
        return LengthSums(with_rows(sums, rows)[:rows], lacking) if len(sums) else None


def profile_in_batches(
    items: Iterator[Item],
    forest_of: Callable[[Item], Forest],
    taxa: tuple[str, ...],
    rooted: bool,
    threads: int,
    topologies: bool,
) -> tuple[SplitProfile, Array]:
    """The profile of trees that come a batch at a time, and the degrees of their roots.

    Any thread may call `forest_of`. Lengths are added up and dropped. Without `topologies`, the
    profile's node table has the first tree only.
    """
    keys = taxon_keys(taxa)
    split_table = SplitTable()
    for_splits = Slabs()
    for_nodes = Slabs()

    def look_up(item: Item) -> tuple[Misses, _Batch]:
        forest = forest_of(item)
        table = simplified(forest.node_table, len(taxa), rooted, 1)
        splits = for_splits.take(int(splits_per_tree(table, len(taxa)).sum()), np.int32)
        nodes = table.nodes[: table.offsets[1]]
        if topologies:
            nodes = for_nodes.take(len(table.nodes), np.int32)
            nodes[:] = table.nodes
        batch = _Batch(table, forest.metadata, forest.node_table.root_degrees(), splits, nodes)
        return split_table.look_up_trees(table.offsets, table.nodes, keys, rooted, splits), batch

    splits = []
    nodes: list[Array] = []
    sizes = []
    degrees = []
    metadata: list[TreeMetadata] = []
    trees = 0
    lengths = _LengthAdder(len(taxa))
    numbered = numbered_in_order(split_table, look_up, items, lambda: trees, threads)
    for batch in lengths.passing(numbered, threads):
        splits.append(batch.splits)
        if topologies or not nodes:
            nodes.append(batch.nodes if topologies else batch.nodes.copy())
        sizes.append(batch.table.offsets[1:] - batch.table.offsets[:-1])
        degrees.append(batch.root_degrees)
        metadata.append(batch.metadata)
        trees += len(batch.metadata)
    node_counts = np.concatenate(sizes)
    incidence = RaggedArray(
        offsets_of(np.maximum(node_counts - len(taxa) - 1, 0)), joined(splits, threads)
    )
    table = NodeTable(
        offsets_of(node_counts if topologies else node_counts[:1]), joined(nodes, threads)
    )
    split_table.count(incidence.values, threads)
    whole = TreeMetadata.of_batches(metadata)
    sums = lengths.finish(split_table.size)
    return SplitProfile(taxa, rooted, split_table, incidence, table, whole, sums), np.concatenate(
        degrees
    )
