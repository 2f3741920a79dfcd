"""Trees cut down to some of their taxa, and freed of nodes that repeat a split."""

import itertools

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, bounds, offsets_of, row_of
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, UNROOTED
from gpuphylo.trees.node_table import LABEL, LENGTH, NodeTable
from gpuphylo.trees.taxon_sets import FEWEST_TAXA


def _restricted(
    table: NodeTable, numbers: Array, unroot: Array, keep_names: bool, threads: int
) -> NodeTable:
    """Lengths and labels have their own rules where branches join. In any other column, the
    joined branch keeps the value of its lower node."""
    from gpuphylo.trees._pruning import Nodes, restrict_trees

    needs_sources = bool(table.columns.keys() - {LENGTH, LABEL})
    given = Nodes(table.nodes, table.lengths, table.labels, np.empty(0, np.int64))
    is_wanted = (True, LENGTH in table.columns, LABEL in table.columns, needs_sources)
    sizes, label_text = np.empty(len(table), np.int64), table.label_text.pair

    def restrict_rows(rows: slice) -> list[Array]:
        offsets = bounds(table.offsets, rows)
        room = offsets[-1] - offsets[0]
        out = Nodes(*(np.empty(room * w, g.dtype) for g, w in zip(given, is_wanted, strict=True)))
        stack = np.empty(np.diff(offsets).max(), np.int64)
        restrict_trees(
            offsets, given, label_text, numbers, unroot[rows], keep_names, stack, out, sizes[rows]
        )
        return [column[: sizes[rows].sum()] for column in out]

    parts = zip(*map_rows(restrict_rows, table.offsets, threads), strict=True)
    nodes, lengths, labels, sources = map(np.concatenate, parts)
    return table.edited(offsets_of(sizes), nodes, sources, length=lengths, label=labels)


def keep_taxa(
    forest: Forest, kept: Array, rooted: bool, threads: int, root_degrees: Array | None = None
) -> Forest:
    """The trees on the flagged taxa. Lengths add up across removed nodes.

    Unless `rooted`, a tree that had no root gains no two-child root. Where that would cost a clade
    its name, the tree is marked as unrooted instead. A tree with no taxon left has no nodes.
    `root_degrees` are those of the original trees, if `forest` is already cut from them.
    """
    metadata = forest.metadata
    root_degrees = forest.node_table.root_degrees() if root_degrees is None else root_degrees
    was_rooted = metadata.rooted(root_degrees)
    unroot = (root_degrees > 2) & ~was_rooted & (not rooted)
    numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    table = _restricted(forest.node_table, numbers, unroot, True, threads)
    if (overflows := np.flatnonzero(np.isinf(table.lengths))).size:
        raise InputError(
            f"{metadata.describe(row_of(table.offsets, overflows[0]))}: pruning joins branches "
            "whose lengths add up to more than a number can hold. Check the lengths."
        )
    # Where the new root's degree would mislead, a mark keeps the tree's rooting.
    degrees = table.root_degrees() if table.nodes.size else np.zeros(len(table))
    looks_rooted, looks_unrooted = unroot & (degrees == 2), was_rooted & (degrees > 2)
    if (looks_rooted | looks_unrooted).any():
        metadata = metadata.take(np.arange(len(metadata)))
        metadata.records["rooting"][looks_rooted] = UNROOTED
        metadata.records["rooting"][looks_unrooted] = ROOTED
    return Forest(table, tuple(itertools.compress(forest.taxa, kept.tolist())), metadata)


def drop_taxa(forest: Forest, dropped: Array, rooted: bool, threads: int) -> Forest:
    """The trees without the flagged taxa. No tree may be left with fewer than four."""
    pruned = keep_taxa(forest, ~dropped, rooted, threads)
    if (too_small := np.flatnonzero(pruned.leaf_counts < FEWEST_TAXA)).size:
        left = counted(int(pruned.leaf_counts[too_small[0]]), "taxon", "taxa")
        raise InputError(
            f"{forest.metadata.describe(too_small[0])}: pruning would leave {left}, and four are "
            "needed. Drop fewer."
        )
    return pruned


def contracted(table: NodeTable, is_kept: Array) -> NodeTable:
    """The trees without the inner branches above the nodes that are not kept."""
    from gpuphylo.trees._contraction import contract_branches

    codes, stack = np.empty_like(table.nodes), np.empty(len(table.nodes), np.int32)
    contract_branches(table.nodes, is_kept, stack, codes)
    kept = np.flatnonzero(is_kept)
    return table.edited(offsets_of(table.count(is_kept)), codes[kept], kept)


def without_unary_nodes(table: NodeTable, taxa: int) -> NodeTable:
    """The same rooted trees. Where branches join, a clade keeps its name."""
    if not (table.nodes == -1).any():
        return table
    return _restricted(table, np.arange(taxa, dtype=np.int32), np.zeros(len(table), bool), True, 1)


def simplified(table: NodeTable, taxa: int, rooted: bool, threads: int) -> NodeTable:
    """The same trees with exactly one inner node for each split, besides the root."""
    has_double_root = not rooted and (table.root_degrees() == 2).any()
    # Read as unsigned, the code -1 of a one-child node is the maximum, found with no temporary.
    if not has_double_root and table.nodes.view(np.uint32).max() != 0xFFFFFFFF:
        return table
    numbers = np.arange(taxa, dtype=np.int32)
    return _restricted(table, numbers, np.full(len(table), not rooted), False, threads)
