"""Trees as their leaves in order, with the depth at which each meets the one before.

The depth of any two leaves' last common ancestor is then the least such depth between them.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback.jit import Array, kernel
from gpuphylo.runtime.arrays import bounds, offsets_of
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.trees._walks import link_nodes
from gpuphylo.trees.node_table import NodeTable


class LeafOrder(NamedTuple):
    """A value for each leaf, tree after tree. Depths count branches from the root."""

    taxa: Array
    depths: Array
    neighbour_lca_depths: Array


@kernel
def _order_leaves(offsets: Array, nodes: Array, at: int, scratch: Array, out: LeafOrder) -> None:
    depths = scratch[0]
    parents = scratch[1]
    firsts = scratch[2]
    for tree in range(len(offsets) - 1):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        link_nodes(tree_nodes, depths, parents, firsts)
        depths[len(tree_nodes) - 1] = 0
        for node in range(len(tree_nodes) - 2, -1, -1):
            depths[node] = depths[parents[node]] + 1
        for node in range(len(tree_nodes)):
            if (
                tree_nodes[node] >= 0
            ):  # the node before a leaf is a child of where the two leaves meet
                out.taxa[at] = tree_nodes[node]
                out.depths[at] = depths[node]
                out.neighbour_lca_depths[at] = depths[node - 1] - 1 if node else 0
                at += 1


def leaf_order(table: NodeTable, leaf_counts: Array, threads: int) -> LeafOrder:
    starts = offsets_of(leaf_counts)
    out = LeafOrder(*np.empty((3, starts[-1]), np.int32))

    def order(rows: slice) -> None:
        offsets = bounds(table.offsets, rows)
        scratch = np.empty((3, np.diff(offsets).max()), np.int64)
        _order_leaves(offsets, table.nodes, starts[rows.start], scratch, out)

    map_rows(order, table.offsets, threads)
    return out
