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
    from gpuphylo.trees._walks import find_root_children

    children = np.empty((len(table), 2), np.int64)
    find_root_children(table.offsets, table.nodes, children)
    return children
