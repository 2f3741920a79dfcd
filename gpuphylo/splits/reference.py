"""The splits of one given tree, as it stands, matched to those of a profile."""

from functools import cached_property

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.splits.clades import leaf_bits
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.table import fingerprints_of, taxon_keys
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_key
from gpuphylo.trees.sides import links


class ReferenceSplits:
    """A tree's distinct non-trivial splits on the profile's taxa; its other leaves do not count.

    Split k of `sizes` and `found` is at every node in `nodes[of_node == k]`: more than one if the
    tree has a two-child root, unary nodes or leaves that do not count.
    """

    def __init__(self, tree: Forest, profile: SplitProfile) -> None:
        codes = tree.node_table.nodes
        self.taxa = len(profile.taxa)
        number_of = {name_key(name): k for k, name in enumerate(profile.taxa)}
        numbers = np.array([number_of.get(name_key(name), -1) for name in tree.taxa], np.int32)
        self.items = np.where(codes >= 0, numbers[np.maximum(codes, 0)], -1).astype(np.int32)
        """Each leaf's taxon in the profile, or -1."""
        self.codes = codes
        self._rooted = profile.rooted
        self._parents, firsts = links(codes)
        inner = np.flatnonzero(codes[:-1] < 0)
        before = np.concatenate(([0], np.cumsum(self.items >= 0)))
        self._node_sizes = before[1:] - before[firsts]
        sizes = self._node_sizes[inner]
        keys = taxon_keys(profile.taxa)[np.concatenate(([0], numbers + 1))]
        fingerprints = fingerprints_of(
            tree.node_table.offsets, codes, keys, profile.rooted, len(inner)
        )
        counts = (sizes >= 2) & (sizes <= self.taxa - (1 if profile.rooted else 2))
        self.nodes = inner[counts]
        fingerprints = fingerprints[counts]
        _, first, inverse = np.unique(fingerprints, axis=0, return_index=True, return_inverse=True)
        self.of_node = np.argsort(np.argsort(first))[inverse.ravel()]
        first = np.sort(first)
        self.sizes = sizes[counts][first].astype(np.int32)
        self.found = profile.split_table.find(fingerprints[first])
        """Each split's number in the profile, or -1."""
        self.first_nodes = self.nodes[first]
        self._firsts = firsts
        self._starts = firsts[self.first_nodes]

    def __len__(self) -> int:
        return len(self.sizes)

    def values(self, by_split: Array) -> Array:
        """From a value for each split of the profile; 0 for a split that no tree holds."""
        return np.append(by_split, by_split.dtype.type(0))[self.found]

    def bits(self, splits: Array, width: int = 0) -> Array:
        return leaf_bits(
            self.items, self._starts[splits], self.first_nodes[splits], self.taxa, width
        )

    @cached_property
    def as_clades(self) -> tuple[Array, Array, Array]:
        """The tree rerooted at taxon 0 unless it is rooted, as `Clades` has the profile's trees.

        Gives each node's parent, number of taxa and split. The taxa come first, in their order,
        and then all the tree's nodes, of which the leaves are unused.
        """
        parents = self._parents.copy()
        sizes = self._node_sizes.copy()
        splits = np.full(len(parents), -1)
        leaves = np.flatnonzero(self.items >= 0)
        splits[self.first_nodes] = np.arange(len(self))
        if not self._rooted:
            anchor = int(np.argmax(self.items == 0))
            nodes = np.arange(len(parents))
            path = nodes[(self._firsts <= anchor) & (nodes >= anchor)]
            # Along the path to the old root, each node takes over the branch below it.
            parents[path[1:]] = path[:-1]
            splits[path[1:]] = splits[path[:-1]]
            sizes[path[1:]] = self.taxa - sizes[path[:-1]]
            parents[path[:2]] = -1
        parents = np.where(parents < 0, -1, parents + self.taxa)
        of_taxa = np.empty(self.taxa, np.int64)
        of_taxa[self.items[leaves]] = parents[leaves]
        return (
            np.append(of_taxa, parents),
            np.append(np.ones(self.taxa, np.int64), sizes),
            np.append(np.full(self.taxa, -1), splits),
        )
