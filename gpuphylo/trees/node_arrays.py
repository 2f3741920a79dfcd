"""One tree's nodes as the arrays that users see. All are copies, so no user can harm the tree."""

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import unquote
from gpuphylo.trees.node_table import LABEL, NodeTable
from gpuphylo.trees.sides import links


def lengths_of(table: NodeTable) -> Array:
    return table.lengths.copy() if table.lengths.size else np.full(len(table.nodes), np.nan)


def inner_labels(table: NodeTable) -> Array:
    """An object array, in which a node with no label has the empty string."""
    labels = np.full(len(table.nodes), "", object)
    labelled = np.flatnonzero(table.labels >= 0)
    if len(labelled):
        labels[labelled] = [unquote(token) for token in table.texts(LABEL, labelled)]
    return labels


def labels_of(tree: Forest) -> Array:
    nodes = tree.node_table.nodes
    labels = inner_labels(tree.node_table)
    labels[nodes >= 0] = np.array(tree.taxa, object)[nodes[nodes >= 0]]
    return labels


def heights_of(table: NodeTable) -> Array:
    """How far each node is above the leaf that is farthest from the root."""
    from gpuphylo.trees._induced import root_paths

    lengths = lengths_of(table)
    if np.isnan(lengths[:-1]).any():
        return np.full(len(lengths), np.nan)
    paths = np.empty((len(lengths), 3))
    root_paths(links(table.nodes)[0], lengths, paths)
    depths = paths[:, 0]
    rounding = paths[:, 1]
    leaves = np.flatnonzero(table.nodes >= 0)
    farthest = leaves[np.argmax((depths + rounding)[leaves])]
    with np.errstate(over="ignore", invalid="ignore"):
        return (depths[farthest] - depths) + (rounding[farthest] - rounding)
