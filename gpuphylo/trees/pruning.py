"""Trees cut down to some of their taxa, and freed of nodes that repeat a split."""

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, bounds, offsets_of, row_of
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.trees.metadata import ROOTED, UNROOTED, TreeMetadata
from gpuphylo.trees.node_table import NodeTable


def _restricted(
    columns: NodeTable, numbers: Array, unroot: Array, keep_names: bool, threads: int
) -> NodeTable:
    from gpuphylo.trees._pruning import Nodes, restrict_trees

    given = Nodes(columns.nodes, columns.lengths, columns.labels, np.empty(0, np.int64))
    sizes, label_text = np.empty(len(columns), np.int64), columns.label_text.pair

    def restrict_rows(rows: slice) -> list[Array]:
        offsets = bounds(columns.offsets, rows)
        room = offsets[-1] - offsets[0]
        out = Nodes(*(np.empty(min(room, len(column)), column.dtype) for column in given))
        stack = np.empty(np.diff(offsets).max(), np.int64)
        restrict_trees(
            offsets, given, label_text, numbers, unroot[rows], keep_names, stack, out, sizes[rows]
        )
        return [column[: sizes[rows].sum()] for column in out]

    parts = zip(*map_rows(restrict_rows, columns.offsets, threads), strict=True)
    nodes, lengths, labels, _ = map(np.concatenate, parts)
    return NodeTable(offsets_of(sizes), nodes, lengths, labels, columns.label_text)


def pruned(
    columns: NodeTable,
    metadata: TreeMetadata,
    numbers: Array,
    rooted: bool,
    threads: int,
    root_degrees: Array | None = None,
) -> tuple[NodeTable, TreeMetadata]:
    """Renumber the taxa and drop those numbered -1. Lengths add up across removed nodes.

    Unless `rooted`, a tree that had no root gains no two-child root. Where that would cost a clade
    its name, the tree is marked as unrooted instead. A tree with no taxon left has no nodes.
    `root_degrees` are those of the original trees, if `columns` are already cut from them.
    """
    root_degrees = columns.root_degrees() if root_degrees is None else root_degrees
    was_rooted = metadata.rooted(root_degrees)
    unroot = (root_degrees > 2) & ~was_rooted & (not rooted)
    columns = _restricted(columns, numbers, unroot, True, threads)
    if (overflows := np.flatnonzero(np.isinf(columns.lengths))).size:
        raise InputError(
            f"{metadata.describe(row_of(columns.offsets, overflows[0]))}: pruning joins branches "
            "whose lengths add up to more than a number can hold. Check the lengths."
        )
    # Where the new root's degree would mislead, a mark keeps the tree's rooting.
    degrees = columns.root_degrees() if columns.nodes.size else np.zeros(len(columns))
    looks_rooted, looks_unrooted = unroot & (degrees == 2), was_rooted & (degrees > 2)
    if (looks_rooted | looks_unrooted).any():
        metadata = metadata.take(np.arange(len(metadata)))
        metadata.records["rooting"][looks_rooted] = UNROOTED
        metadata.records["rooting"][looks_unrooted] = ROOTED
    return columns, metadata


def simplified(columns: NodeTable, taxa: int, rooted: bool, threads: int) -> NodeTable:
    """The same trees with one inner node a split, besides the root."""
    # Read as unsigned, the code -1 of a unary node is the maximum, found with no temporary.
    has_double_root = not rooted and (columns.root_degrees() == 2).any()
    if not has_double_root and columns.nodes.view(np.uint32).max() != 0xFFFFFFFF:
        return columns
    numbers = np.arange(taxa, dtype=np.int32)
    return _restricted(columns, numbers, np.full(len(columns), not rooted), False, threads)
