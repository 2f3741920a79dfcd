"""`Forest`: a set of trees as the rest of the package sees it.

Users hold a `TreeSet` or a `Tree`, which wrap a forest and hide its arrays.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.parallel import batches
from gpuphylo.trees import ancestors
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.node_table import NodeTable, concatenate


@dataclass(frozen=True, eq=False)
class Forest:
    node_table: NodeTable
    taxa: tuple[str, ...]
    """Sorted, so that a taxon's number is its index here. Each occurs in some tree."""
    metadata: TreeMetadata

    def __len__(self) -> int:
        return len(self.node_table)

    @cached_property
    def leaf_counts(self) -> Array:
        if vars(self).get("same_taxa"):
            return np.full(len(self), len(self.taxa))
        return self.node_table.leaf_counts()

    def known_complete(self) -> "Forest":
        """The same trees, of which the caller knows that each has all the taxa."""
        vars(self)["same_taxa"] = True
        return self

    def counted(self, threads: int) -> "Forest":
        """The same trees, with their `leaf_counts` found in threads."""
        vars(self)["leaf_counts"] = self.node_table.leaf_counts(threads)
        return self

    @cached_property
    def is_rooted(self) -> Array:
        """For each tree, whether it is marked as rooted, or has no mark and a two-child root."""
        return self.metadata.rooted(self.node_table.root_degrees())

    @cached_property
    def same_taxa(self) -> bool:
        return bool((self.leaf_counts == len(self.taxa)).all())

    def keeping(self, columns: Collection[str]) -> "Forest":
        """The same trees with only these columns of their node table."""
        if not self.node_table.columns:
            return self
        forest = Forest(self.node_table.keeping(columns), self.taxa, self.metadata)
        if self.same_taxa:
            return forest.known_complete()
        vars(forest)["leaf_counts"] = self.leaf_counts  # saves counting them again
        return forest

    def topology(self) -> "Forest":
        return self.keeping(())

    def take(self, trees: Array | Sequence[int]) -> "Forest":
        """These trees, on the taxa that they hold."""
        trees = np.asarray(trees)
        taken = Forest(self.node_table.take(trees), self.taxa, self.metadata.take(trees))
        has_all = (self.leaf_counts[trees] == len(self.taxa)).any()
        return taken if has_all else taken.without_absent_taxa()

    def renamed(self, taxa: tuple[str, ...]) -> "Forest":
        """With another spelling of the same taxa, which may sort differently."""
        if taxa == self.taxa:
            return self
        number_of = {key: number for number, key in enumerate(name_keys(taxa))}
        numbers = np.array([number_of[key] for key in name_keys(self.taxa)], np.int32)
        return Forest(concatenate([self.node_table], [numbers], 1), taxa, self.metadata)

    def without_absent_taxa(self) -> "Forest":
        offsets = self.node_table.offsets
        nodes = self.node_table.nodes
        present = np.zeros(len(self.taxa) + 1, bool)  # inner nodes mark the spare last flag
        for trees in batches(offsets):
            present[np.maximum(nodes[offsets[trees.start] : offsets[trees.stop]], -1)] = True
        if present[:-1].all():
            return self
        table = concatenate([self.node_table], [present.cumsum(dtype=np.int32) - 1], 1)
        return Forest(table, tuple(itertools.compress(self.taxa, present.tolist())), self.metadata)


def sorted_taxa(names: Sequence[str]) -> tuple[tuple[str, ...], Array]:
    """The names sorted, and each one's index among them."""
    order = sorted(range(len(names)), key=names.__getitem__)
    numbers = np.empty(len(names), np.int32)
    numbers[order] = np.arange(len(names))
    return tuple(map(names.__getitem__, order)), numbers


def join(parts: Sequence[Forest], threads: int = 1) -> Forest:
    """One forest of all the trees. A taxon keeps the spelling of the first part that has it."""
    keys_of = {taxa: name_keys(taxa) for taxa in dict.fromkeys(part.taxa for part in parts)}
    spelling: dict[str, str] = {}
    for names, keys in keys_of.items():
        for key, name in zip(keys, names, strict=True):
            spelling.setdefault(key, name)
    taxa, numbers = sorted_taxa(list(spelling.values()))
    number_of = dict(zip(spelling, numbers.tolist(), strict=True))
    maps = {n: np.array([number_of[key] for key in keys], np.int32) for n, keys in keys_of.items()}
    table = concatenate([p.node_table for p in parts], [maps[p.taxa] for p in parts], threads)
    metadata = TreeMetadata.joined([part.metadata for part in parts])
    if any(len(names) < len(taxa) for names in keys_of):
        table = ancestors.among_taxa(table, taxa, metadata)
    return Forest(table, taxa, metadata)
