"""From trees to their split profile, on every core.

A thread takes a batch of trees to its splits' fingerprints, and looks those up. Only the splits
that it misses are numbered in the batches' order. Their counts are then added up in threads.
"""

from collections.abc import Sequence

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, joined_offsets, offsets_of
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import joined
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.table import (
    Misses,
    SplitTable,
    batches_to_number,
    fingerprints_of,
    keys_for_complete_trees,
    numbered_in_order,
    taxon_keys,
)
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable, concatenate
from gpuphylo.trees.pruning import simplified


def splits_per_tree(table: NodeTable, taxa: int) -> Array:
    """Of simplified trees."""
    return np.maximum(table.offsets[1:] - table.offsets[:-1] - (taxa + 1), 0)


def build_profile(forest: Forest, rooted: bool, threads: int) -> SplitProfile:
    """The profile of trees that all hold the same taxa."""
    taxa = forest.taxa
    keys = keys_for_complete_trees(taxa, rooted)
    split_table = SplitTable()
    table = simplified(forest.node_table, len(taxa), rooted, threads)
    offsets = offsets_of(splits_per_tree(table, len(taxa)))
    require_memory(4 * offsets[-1], "the trees' splits", fewer_trees(len(table)))
    numbers = np.empty(offsets[-1], np.int32)

    def look_up(rows: slice) -> tuple[Misses, None]:
        own = numbers[offsets[rows.start] : offsets[rows.stop]]
        node_offsets = bounds(table.offsets, rows)
        return split_table.look_up_trees(node_offsets, table.nodes, keys, own), None

    parts = batches_to_number(offsets)
    threads = threads if len(parts) > 2 else 1
    list(numbered_in_order(split_table, look_up, iter(parts), table.__len__, threads))
    split_table.count(numbers, threads)
    return SplitProfile(
        taxa, rooted, split_table, RaggedArray(offsets, numbers), table, forest.metadata
    )


def split_fingerprints(forest: Forest, rooted: bool, threads: int) -> RaggedArray:
    """Those of each tree. The trees all hold the same taxa."""
    bare = NodeTable(forest.node_table.offsets, forest.node_table.nodes)
    table = simplified(bare, len(forest.taxa), rooted, threads)
    offsets = offsets_of(splits_per_tree(table, len(forest.taxa)))
    require_memory(16 * offsets[-1], "the trees' splits", fewer_trees(len(table)))
    keys = taxon_keys(forest.taxa)
    return RaggedArray(
        offsets, fingerprints_of(table.offsets, table.nodes, keys, rooted, offsets[-1])
    )


def joined_profiles(parts: Sequence[SplitProfile], threads: int) -> SplitProfile:
    """Of all their trees, which have the same taxa. No tree's splits are found again."""
    first = parts[0]
    trees = sum(part.trees for part in parts)
    split_table = SplitTable()
    numbers = [split_table.add(part.split_table.fingerprints, trees) for part in parts]
    counts = np.zeros(split_table.size, np.int32)
    for part, own in zip(parts, numbers, strict=True):
        counts[own] += part.counts
    offsets = joined_offsets([part.incidence.offsets for part in parts])
    require_memory(8 * offsets[-1], "the trees' splits", fewer_trees(trees))
    splits = [first.incidence.values]
    splits += [own[part.incidence.values] for part, own in zip(parts[1:], numbers[1:], strict=True)]
    same_taxa = [np.arange(len(first.taxa), dtype=np.int32)] * len(parts)
    return SplitProfile(
        first.taxa,
        first.rooted,
        split_table.with_counts(counts),
        RaggedArray(offsets, joined(splits, threads)),
        concatenate([part.node_table for part in parts], same_taxa, threads),
        TreeMetadata.joined([part.metadata for part in parts]),
    )
