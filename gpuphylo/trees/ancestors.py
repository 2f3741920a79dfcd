"""Sampled ancestors: fossils that are written as the name of a node with one child.

Such a taxon becomes a tip on a branch of length 0, which is how BEAST writes it. A clade's name
can sit on such a node too, so the callers decide which names are taxa.
"""

from collections.abc import Sequence

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note, quoted
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.names import name_keys, unquote
from gpuphylo.trees.node_table import LABEL, NodeTable


def labelled_unary_nodes(table: NodeTable) -> Array:
    if not table.labels.size:
        return np.empty(0, np.int64)
    unary = np.flatnonzero(table.nodes == -1)
    return unary[table.labels[unary] >= 0]


def columns_to_keep(table: NodeTable) -> tuple[str, ...]:
    """What work on topologies alone must keep: the labels, if one may yet prove to be a taxon."""
    return (LABEL,) if len(labelled_unary_nodes(table)) else ()


def _trees_of(table: NodeTable, nodes: Array) -> Array:
    return np.searchsorted(table.offsets, nodes, "right") - 1


def _is_number(label: str) -> bool:
    return label.replace(".", "").replace("/", "").isdigit()


def candidates(table: NodeTable) -> tuple[Array, list[str]]:
    """The nodes that may be sampled ancestors, and their labels as Newick tokens.

    A number is left out if its tree has numbers on other nodes too, since it is a support value.
    """
    nodes = labelled_unary_nodes(table)
    if not len(nodes):
        return nodes, []
    labels = table.texts(LABEL, nodes)
    if numbers := [k for k, label in enumerate(labels) if _is_number(label)]:
        forks = np.flatnonzero((table.nodes < -1) & (table.labels >= 0))
        supported = forks[[_is_number(label) for label in table.texts(LABEL, forks)]]
        is_support = np.isin(_trees_of(table, nodes[numbers]), _trees_of(table, supported))
        kept = np.delete(np.arange(len(nodes)), np.array(numbers)[is_support])
        return nodes[kept], [labels[k] for k in kept.tolist()]
    return nodes, labels


def as_tips(table: NodeTable, nodes: Array, taxa: Array) -> tuple[NodeTable, Array]:
    """Give each of `nodes` its taxon as a new tip. Also returns the indices of those that got one.

    A node keeps its label instead if its taxon is -1, or is in the same tree already.
    """
    leaves = np.flatnonzero(table.nodes >= 0)
    width = max(int(table.nodes.max()), int(taxa.max(initial=0))) + 1
    wanted = _trees_of(table, nodes) * width + taxa
    is_new = ~np.isin(wanted, _trees_of(table, leaves) * width + table.nodes[leaves])
    chosen = np.flatnonzero(is_new & (taxa >= 0))
    chosen = np.sort(chosen[np.unique(wanted[chosen], return_index=True)[1]])
    nodes = nodes[chosen]
    # In postorder, the new tip goes just before its parent.
    codes = np.insert(table.nodes, nodes, taxa[chosen])
    sources = np.insert(np.arange(len(table.nodes)), nodes, -1)
    offsets = table.offsets + np.searchsorted(nodes, table.offsets)
    edited = table.edited(offsets, codes, sources)
    tips = nodes + np.arange(len(nodes))
    edited.nodes[tips + 1] = -2
    edited.labels[tips + 1] = -1
    if table.lengths.size:
        edited.lengths[tips] = np.where(np.isnan(table.lengths[nodes - 1]), np.nan, 0.0)
    return edited, chosen


def among_taxa(table: NodeTable, taxa: Sequence[str], metadata: TreeMetadata) -> NodeTable:
    """Make a tip of each name on a unary node that is one of `taxa`, and say so."""
    nodes, labels = candidates(table)
    if not len(nodes):
        return table
    number_of = {key: number for number, key in enumerate(name_keys(taxa))}
    keys = name_keys([unquote(label) for label in labels])
    numbers = np.array([number_of.get(key, -1) for key in keys], np.int32)
    if numbers.max() < 0:
        return table
    converted, chosen = as_tips(table, nodes, numbers)
    if len(chosen):
        first_tree = int(_trees_of(table, nodes[chosen[:1]])[0])
        announce(metadata.describe(first_tree), taxa[numbers[chosen[0]]], len(chosen))
    return converted


def announce(tree: str, first_name: str, count: int) -> None:
    note(
        f"{tree}: {quoted(first_name)} names a node with one child, and was read as a sampled "
        f"ancestor, which is a tip on a branch of length 0 ({counted(count, 'such node')} in all)."
    )
