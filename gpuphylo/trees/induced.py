"""A tree prepared for last common ancestor (LCA) queries, and its induced subtrees."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, near_matches
from gpuphylo.trees import _induced
from gpuphylo.trees._labels import is_name, joined_label
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import Label
from gpuphylo.trees.names import name_keys, unquote
from gpuphylo.trees.node_table import ANNOTATION, LABEL, NodeTable
from gpuphylo.trees.node_values import needs_mending
from gpuphylo.trees.pruning import keep_taxa
from gpuphylo.trees.sides import links


def _has_plain_labels(table: NodeTable) -> bool:
    """Whether each label is just a name or just numbers, and there are no annotations."""
    if ANNOTATION in table.columns:
        return False
    tokens = set(table.texts(LABEL, np.flatnonzero(table.labels >= 0)))
    labels = (Label.of(unquote(token)) for token in tokens)
    return not any(label.fields or (label.name and label.support) for label in labels)


class Ancestry:
    """Finds the LCA of two leaves in constant time, with n log n integers for n leaves.

    A leaf's position is its rank from the left.
    """

    def __init__(self, table: NodeTable, taxa: Sequence[str]) -> None:
        self.taxa = taxa
        self.parents = links(table.nodes)[0]
        self.leaves = np.flatnonzero(table.nodes >= 0)
        self.position_of = np.empty(len(taxa), np.int32)
        self.position_of[table.nodes[self.leaves]] = np.arange(len(taxa))
        self.number_of = dict(zip(name_keys(taxa), range(len(taxa)), strict=True))
        # In postorder, the node before a leaf is a child of that leaf's LCA with the one before.
        self.lca_table = np.empty((len(taxa).bit_length(), len(taxa)), np.int32)
        self.lca_table[0] = self.parents[self.leaves - 1]
        for level in range(1, len(self.lca_table)):
            below = self.lca_table[level - 1]
            half = 1 << (level - 1)
            np.maximum(below[:-half], below[half:], out=self.lca_table[level, :-half])
        self.paths = np.empty((len(table.lengths), 3))
        if table.lengths.size:
            _induced.root_paths(self.parents, table.lengths, self.paths)
        self.needs_mending = needs_mending(table) and not _has_plain_labels(table)
        self.jumps = np.empty((len(table.labels), 3), np.int64)
        if table.labels.size:
            _induced.link_labels(self.parents, table.labels, table.label_text.pair, self.jumps)

    def find(self, names: Sequence[str]) -> Array:
        """Each name's taxon number, or -1."""
        return np.array([self.number_of.get(key, -1) for key in name_keys(names)], np.int32)

    def numbers_of(self, names: Iterable[str], tree: str) -> Array:
        wanted = [names] if isinstance(names, str) else list(map(str, names))
        numbers = self.find(wanted)
        if unknown := [wanted[k] for k in np.flatnonzero(numbers < 0)]:
            raise InputError(
                f"{tree} has no taxon {listed(unknown)}.{near_matches(unknown, self.taxa)}"
            )
        if not wanted:
            raise InputError("a subtree needs at least one taxon")
        return np.unique(numbers)


def _joined_lengths(table: NodeTable, ancestry: Ancestry, sources: Array, above: Array) -> Array:
    with np.errstate(over="ignore"):  # `keep_taxa` refuses the infinite result
        total, error, known = (ancestry.paths[sources] - ancestry.paths[above]).T
    summed = np.where(known > 0, total + error, np.nan)
    lengths = np.where(ancestry.parents[sources] == above, table.lengths[sources], summed)
    lengths[-1] = table.lengths[-1] + ancestry.paths[sources[-1], :2].sum()
    return lengths


def _joined_labels(table: NodeTable, ancestry: Ancestry, sources: Array, above: Array) -> Array:
    labels = np.empty(len(sources), np.int32)
    label_text = table.label_text.pair
    upper = np.append(above[:-1], len(table.nodes) - 1)
    _induced.path_labels(
        ancestry.parents, table.labels, label_text, ancestry.jumps, sources, upper, labels
    )
    at_root = joined_label(label_text, int(labels[-1]), int(table.labels[-1]), True)
    labels[-1] = at_root if is_name(label_text, at_root) else table.labels[-1]
    return np.where(table.nodes[sources] < 0, labels, np.int32(-1))


def induced_subtree(tree: Forest, ancestry: Ancestry, numbers: Array) -> Forest:
    """What pruning to the sorted taxa `numbers` gives, without a visit to any other node."""
    if ancestry.needs_mending:  # every node on the way up may have mutations to add
        return keep_taxa(tree, np.isin(np.arange(len(tree.taxa)), numbers), False, 1)
    table = tree.node_table
    order = np.argsort(ancestry.position_of[numbers])
    positions = ancestry.position_of[numbers][order].astype(np.int64)
    codes, sources = np.empty((2, 2 * len(positions)), np.int32)
    stack = np.empty((len(positions), 3), np.int64)
    size = _induced.induce_one(ancestry.lca_table, positions, stack, codes, sources)
    codes = codes[:size]
    sources = sources[:size]
    sources[codes >= 0] = ancestry.leaves[positions]
    codes[codes >= 0] = order
    above = sources[links(codes)[0]]
    joined = {}
    if table.lengths.size:
        if not np.isfinite(ancestry.paths[sources]).all():  # a distance from the root overflows
            return keep_taxa(tree, np.isin(np.arange(len(tree.taxa)), numbers), False, 1)
        joined["length"] = _joined_lengths(table, ancestry, sources, above)
    if table.labels.size:
        joined["label"] = _joined_labels(table, ancestry, sources, above)
    taxa = tuple(tree.taxa[taxon] for taxon in numbers.tolist())
    subtree = Forest(
        table.edited(np.array([0, size]), codes, sources, **joined), taxa, tree.metadata
    )
    # No taxon is left to drop, but an unrooted tree must not gain a two-child root.
    subtree = replace(subtree, node_table=subtree.node_table.compact())
    return keep_taxa(subtree, np.ones(len(taxa), bool), False, 1, table.root_degrees())
