"""The taxa below nodes, as text for tables."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.names import name_list
from gpuphylo.trees.node_table import NodeTable


def links(nodes: Array) -> tuple[Array, Array]:
    """For one tree: each node's parent (-1 at the root), and the first node of its subtree."""
    from gpuphylo.trees._walks import link_nodes

    stack, parents, firsts = np.empty((3, len(nodes)), np.int64)
    link_nodes(nodes, stack, parents, firsts)
    return parents, firsts


def side_names(nodes: Array, taxa: Sequence[str], chosen: Array) -> Iterator[str]:
    """Made one at a time: together they may be quadratic in the taxa."""
    firsts = links(nodes)[1]
    for node in chosen.tolist():
        below = nodes[firsts[node] : node]
        yield name_list([taxa[taxon] for taxon in np.sort(below[below >= 0]).tolist()])


def root_children(table: NodeTable) -> Array:
    """For each tree, the two children of its root, or -1 twice if it has more or fewer."""
    roots = table.offsets[1:] - 1
    trees = np.repeat(np.arange(len(table)), np.diff(table.offsets))
    # The first child is the last node, before the root, after which just one subtree is open.
    is_alone = np.cumsum(np.minimum(table.nodes, 0) + 1) - trees == 1
    last_alone = np.maximum.accumulate(np.where(is_alone, np.arange(len(trees)), 0))
    children = np.stack((last_alone[roots - 1], roots - 1), axis=1)
    return np.where(table.nodes[roots, None] == -2, children, -1)
