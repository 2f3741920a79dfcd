"""The heights of nodes: how far each is above its tree's farthest leaf."""

import numpy as np

from cpu_fallback.jit import Array, kernel
from gpuphylo.trees._walks import link_nodes
from gpuphylo.trees.node_table import NodeTable


@kernel
def _find_heights(offsets: Array, nodes: Array, lengths: Array, scratch: Array, out: Array) -> None:
    stack = scratch[0]
    parents = scratch[1]
    firsts = scratch[2]
    for tree in range(len(offsets) - 1):
        start, stop = offsets[tree], offsets[tree + 1]
        link_nodes(nodes[start:stop], stack, parents, firsts)
        depths = out[start:stop]
        deepest = -np.inf
        total = 0.0
        depths[stop - start - 1] = 0.0
        for node in range(stop - start - 2, -1, -1):
            depths[node] = depths[parents[node]] + lengths[start + node]
            deepest = max(deepest, depths[node]) if nodes[start + node] >= 0 else deepest
            total += depths[node]
        for node in range(stop - start):
            depths[node] = deepest - depths[node] if np.isfinite(total) else np.nan


def heights_in(table: NodeTable) -> Array:
    """For all nodes. A tree's are NaN if one of its branches has no length."""
    if not table.lengths.size:
        return np.full(len(table.nodes), np.nan)
    out = np.empty(len(table.nodes))
    scratch = np.empty((3, np.diff(table.offsets).max()), np.int64)
    _find_heights(table.offsets, table.nodes, table.lengths, scratch, out)
    return out


def tip_heights(table: NodeTable, taxa: int) -> Array:
    """A row for each tree, which must hold all the taxa, and a column for each taxon."""
    is_leaf = table.nodes >= 0
    out = np.empty((len(table), taxa))
    order, heights = (
        column[is_leaf].reshape(-1, taxa) for column in (table.nodes, heights_in(table))
    )
    np.put_along_axis(out, order, heights, axis=1)
    return out
