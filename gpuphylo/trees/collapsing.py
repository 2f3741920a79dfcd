"""Trees without some of their inner branches."""

import numpy as np

from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.trees.annotation_keys import Kind
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED
from gpuphylo.trees.node_table import ANNOTATION, NodeTable
from gpuphylo.trees.node_values import Losses, lengthened, needs_mending, values_at, with_values
from gpuphylo.trees.pruning import contracted
from gpuphylo.trees.sides import links, root_children


class Branches:
    """The branches of some trees. A chain through nodes with one child is one branch."""

    def __init__(self, table: NodeTable) -> None:
        is_lowest = table.nodes != -1
        # In postorder, a node with one child comes straight after that child.
        self.lowest_nodes = np.flatnonzero(is_lowest)
        self._nodes = len(table.nodes)
        bare = NodeTable(offsets_of(table.count(is_lowest)), table.nodes[is_lowest])
        self._offsets = bare.offsets
        self.is_inner = bare.nodes < 0
        self.is_inner[bare.offsets[1:] - 1] = False
        self.has_double_root = bare.root_degrees() == 2
        self.basal = root_children(bare)[self.has_double_root]
        """The two branches at each root that has just two."""

    def largest(self, by_node: Array) -> Array:
        if len(self.lowest_nodes) == len(by_node):
            return by_node.copy()
        return np.fmax.reduceat(by_node, self.lowest_nodes)

    def total(self, by_node: Array) -> Array:
        """NaN where no part of the branch has a value."""
        if len(self.lowest_nodes) == len(by_node):
            return by_node.copy()
        totals = np.add.reduceat(np.nan_to_num(by_node), self.lowest_nodes)
        return np.where(np.isnan(self.largest(by_node)), np.nan, totals)

    def from_trees(self, by_tree: Array) -> Array:
        return np.repeat(by_tree, np.diff(self._offsets))

    def mean_by_tree(self, by_node: Array, rooted: bool) -> Array:
        """Over the inner branches that have a value. Unrooted, a root's two halves are one."""
        values = np.where(self.is_inner, self.largest(by_node), np.nan)
        if not rooted:
            is_split = self.is_inner[self.basal].all(axis=1)
            whole = np.where(is_split, np.fmax(*values[self.basal].T), np.nan)
            values[self.basal[:, 0]] = whole
            values[self.basal[:, 1]] = np.nan
        totals = np.add.reduceat(np.nan_to_num(values), self._offsets[:-1])
        with np.errstate(invalid="ignore"):
            return totals / np.add.reduceat(~np.isnan(values), self._offsets[:-1], dtype=np.int64)

    def at_nodes(self, by_branch: Array) -> Array:
        if len(self.lowest_nodes) == self._nodes:
            return by_branch
        return np.repeat(by_branch, np.diff(self.lowest_nodes, append=self._nodes))


def _with_values_handed_down(
    table: NodeTable, goes: Array, keeps_depths: Array, losses: Losses
) -> NodeTable:
    """The children of a node that goes get its mutations, so that no tip loses any."""
    parents = links(table.nodes)[0]
    heirs = np.flatnonzero(goes[parents] & (ANNOTATION in table.columns)).tolist()
    gone = np.flatnonzero(goes).tolist()
    values = values_at(table, heirs + gone)
    for node in gone:
        of_branch = () if keeps_depths[node] else (Kind.STATES, Kind.TAG)
        losses.dropping(node, values[node], Kind.NODE, *of_branch)
    for node in reversed(heirs):  # parents come first
        parent = values[parents[node]]
        values[node] = lengthened(values[node], parent, losses, node, bool(keeps_depths[node]))
    return with_values(table, {node: values[node] for node in heirs})


def collapsed(
    forest: Forest, branches: Branches, goes: Array, keeps_depths: Array, losses: Losses
) -> Forest:
    """The trees without the flagged branches. `keeps_depths` has a flag for each tree."""
    from gpuphylo.trees._contraction import hand_down_lengths

    table = forest.node_table
    node_goes = branches.at_nodes(goes)
    node_keeps_depth = np.repeat(keeps_depths, np.diff(table.offsets))
    if table.lengths.size:
        lengths = table.lengths.copy()
        if keeps_depths.any():
            hand_down_lengths(links(table.nodes)[0], node_goes & node_keeps_depth, lengths)
        # If just one basal clade goes, the split between the two is still there, at full length.
        basal = branches.basal[~keeps_depths[branches.has_double_root]]
        for gone, sister in (basal.T, basal.T[::-1]):
            if (is_alone := goes[gone] & ~goes[sister]).any():
                gained = np.nan_to_num(branches.total(table.lengths)[gone[is_alone]])
                lengths[branches.lowest_nodes[sister[is_alone]]] += gained
        table = table.with_lengths(lengths)
    losses.look_at(forest, table)
    if needs_mending(table):
        table = _with_values_handed_down(table, node_goes, node_keeps_depth, losses)
    table = contracted(table, ~node_goes)
    metadata = forest.metadata.marked(forest.is_rooted & (table.root_degrees() > 2), ROOTED)
    return Forest(table, forest.taxa, metadata)
