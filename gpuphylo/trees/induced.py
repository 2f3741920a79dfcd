"""A tree prepared for last-common-ancestor queries in constant time, and its induced subtrees."""

from collections.abc import Iterable, Sequence

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, near_matches
from gpuphylo.trees import _induced
from gpuphylo.trees._labels import is_name, joined_label
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import pruned
from gpuphylo.trees.sides import links


class Ancestry:
    """A place is a leaf's position from the left. Takes n log n integers for n leaves."""

    def __init__(self, columns: NodeTable, taxa: Sequence[str]) -> None:
        self.taxa, self.parents = taxa, links(columns.nodes)[0]
        self.leaves = np.flatnonzero(columns.nodes >= 0)
        self.place_of = np.empty(len(taxa), np.int32)
        self.place_of[columns.nodes[self.leaves]] = np.arange(len(taxa))
        self.number_of = dict(zip(name_keys(taxa), range(len(taxa)), strict=True))
        # The node before a leaf is a child of where that leaf meets its left neighbour.
        self.maxima = np.empty((len(taxa).bit_length(), len(taxa)), np.int32)
        self.maxima[0] = self.parents[self.leaves - 1]
        for level in range(1, len(self.maxima)):
            below, half = self.maxima[level - 1], 1 << (level - 1)
            np.maximum(below[:-half], below[half:], out=self.maxima[level, :-half])
        self.paths = np.empty((len(columns.lengths), 3))
        if columns.lengths.size:
            _induced.root_paths(self.parents, columns.lengths, self.paths)
        self.jumps = np.empty((len(columns.labels), 3), np.int64)
        if columns.labels.size:
            _induced.link_labels(self.parents, columns.labels, columns.label_text.pair, self.jumps)

    def find(self, names: Sequence[str]) -> Array:
        """Each name's taxon, or -1."""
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


def _joined_labels(ancestry: Ancestry, columns: NodeTable, sources: Array, above: Array) -> Array:
    """The labels that pruning would leave on the subtree's nodes."""
    labels, label_text = np.empty(len(sources), np.int32), columns.label_text.pair
    upper = np.append(above[:-1], len(columns.nodes) - 1)
    _induced.path_labels(
        ancestry.parents, columns.labels, label_text, ancestry.jumps, sources, upper, labels
    )
    at_root = joined_label(label_text, int(labels[-1]), int(columns.labels[-1]), True)
    labels[-1] = at_root if is_name(label_text, at_root) else columns.labels[-1]
    return np.where(columns.nodes[sources] < 0, labels, np.int32(-1))


def induced_subtree(
    ancestry: Ancestry, columns: NodeTable, metadata: TreeMetadata, numbers: Array
) -> tuple[NodeTable, TreeMetadata]:
    """The subtree on the sorted taxa `numbers`, which become 0, 1, 2 and so on."""
    order = np.argsort(ancestry.place_of[numbers])
    places = ancestry.place_of[numbers][order].astype(np.int64)
    codes, sources = np.empty((2, 2 * len(places)), np.int32)
    size = _induced.induce_one(
        ancestry.maxima, places, np.empty((len(places), 3), np.int64), codes, sources
    )
    codes, sources, lengths = codes[:size], sources[:size], columns.lengths
    sources[codes >= 0] = ancestry.leaves[places]
    above = sources[links(codes)[0]]
    if lengths.size:
        if not np.isfinite(ancestry.paths[sources]).all():  # a distance from the root overflows
            new_numbers = np.full(len(ancestry.taxa), -1, np.int32)
            new_numbers[numbers] = np.arange(len(numbers))
            return pruned(columns, metadata, new_numbers, False, 1)
        with np.errstate(over="ignore"):  # `pruned` refuses it
            total, error, known = (ancestry.paths[sources] - ancestry.paths[above]).T
        summed = np.where(known > 0, total + error, np.nan)
        lengths = np.where(ancestry.parents[sources] == above, columns.lengths[sources], summed)
        lengths[-1] = columns.lengths[-1]
    labels = columns.labels
    if labels.size:
        labels = _joined_labels(ancestry, columns, sources, above)
    subtree = NodeTable(np.array([0, size]), codes, lengths, labels, columns.label_text)
    # The rest is as in pruning: the taxa get their numbers, and an unrooted tree gains no root.
    return pruned(subtree, metadata, order.astype(np.int32), False, 1, columns.root_degrees())
