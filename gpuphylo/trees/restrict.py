"""Trees cut down to some of their taxa, and freed of nodes that repeat a split."""

import numpy as np

from gpuphylo.arrays import Array, bounds, offsets_of
from gpuphylo.parallel import map_rows
from gpuphylo.trees.columns import Columns


def restrict(columns: Columns, numbers: Array, unroot: Array, threads: int) -> Columns:
    """Renumber the taxa and drop those numbered -1. Lengths add up across removed nodes.

    Trees flagged in `unroot` lose a two-child root. A tree with no taxon left has no nodes.
    """
    from gpuphylo.trees._walks import restrict_trees

    source = (columns.nodes, columns.lengths, columns.labels)
    sizes = np.empty(len(columns), np.int64)

    def restrict_run(rows: slice) -> list[Array]:
        offsets = bounds(columns.offsets, rows)
        room = offsets[-1] - offsets[0]
        nodes, lengths, labels = (np.empty(min(room, len(c)), c.dtype) for c in source)
        stack = np.empty(np.diff(offsets).max(), np.int64)
        target = (nodes, lengths, labels)
        restrict_trees(offsets, source, numbers, unroot[rows], stack, target, sizes[rows])
        return [column[: sizes[rows].sum()] for column in target]

    runs = map_rows(restrict_run, columns.offsets, threads)
    nodes, lengths, labels = (np.concatenate(parts) for parts in zip(*runs, strict=True))
    return Columns(offsets_of(sizes), nodes, lengths, labels, columns.label_text)


def simplified(columns: Columns, taxa: int, rooted: bool, threads: int) -> Columns:
    """The same trees with one inner node a split, besides the root."""
    # Read as unsigned, the code -1 of a unary node is the maximum, found with no temporary.
    has_double_root = not rooted and (columns.root_degrees() == 2).any()
    if not has_double_root and columns.nodes.view(np.uint32).max() != 0xFFFFFFFF:
        return columns
    numbers = np.arange(taxa, dtype=np.int32)
    return restrict(columns, numbers, np.full(len(columns), not rooted), threads)
