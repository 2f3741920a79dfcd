"""The groups of taxa around each branch of a species tree, as runs of its leaves."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.sides import links

Group = tuple[int, int]
"""The first leaf and the number of leaves. It may wrap around."""


class Branch(NamedTuple):
    nodes: tuple[int, ...]
    """The node below it. The branch that holds a two-child root has both children."""
    clade: Group
    groups: tuple[Group, ...]
    """The two below it, its sister and the others. Beside a polytomy there are none."""


class SpeciesTree:
    """It must have no node with one child. A species has a leaf for each of its `individuals`."""

    def __init__(self, tree: Forest, individuals: Array) -> None:
        codes = tree.node_table.nodes
        parents, firsts = links(codes)
        sizes = np.where(codes >= 0, individuals[np.maximum(codes, 0)], 0)
        before = np.append(0, np.cumsum(sizes))
        self.order = np.repeat(codes, sizes)
        self.leaves = int(before[-1])
        self.of_several = np.flatnonzero(sizes > 1).tolist()
        """The nodes of the species that have several individuals."""
        self._clades = list(
            zip(before[firsts].tolist(), (before[1:] - before[firsts]).tolist(), strict=True)
        )
        self._parents = parents.tolist()
        self._root = len(codes) - 1
        self._children: list[list[int]] = [[] for _ in codes]
        for node, parent in enumerate(self._parents[:-1]):
            self._children[parent].append(node)
        self._is_rooted = len(self._children[-1]) == 2
        self.branches = list(self._branches())

    def _rest(self, node: int) -> Group:
        start, size = self._clades[node]
        return (start + size) % self.leaves, self.leaves - size

    def _sides(self, node: int, without: int = -1) -> list[Group]:
        below = [self._clades[child] for child in self._children[node] if child != without]
        return below if node == self._root else [*below, self._rest(node)]

    def _branches(self) -> Iterator[Branch]:
        for node, parent in enumerate(self._parents[:-1]):
            nodes: tuple[int, ...] = (node,)
            beyond = self.beyond(node)
            if parent == self._root and self._is_rooted:
                if node != self._children[parent][0]:
                    continue
                nodes = (node, parent - 1)
            if (below := self._sides(node)[:-1]) and beyond:
                is_binary = len(below) == len(beyond) == 2
                yield Branch(nodes, self._clades[node], (*below, *beyond) if is_binary else ())

    def taxa_in(self, *groups: Group) -> Array:
        runs = [np.arange(start, start + size) % self.leaves for start, size in groups]
        return np.unique(self.order[np.concatenate(runs)])

    def species_and_rest(self, node: int) -> tuple[Group, Group]:
        return self._clades[node], self._rest(node)

    def beyond(self, node: int) -> list[Group]:
        """The groups at the upper end of a node's branch."""
        parent = self._parents[node]
        if parent == self._root and self._is_rooted:
            (other,) = (child for child in self._children[parent] if child != node)
            return self._sides(other)[:-1]
        return self._sides(parent, without=node)

    def quartet_terms(self) -> tuple[list[tuple[Group, Group]], list[int]]:
        """Pairs of groups P and Q, with signs, whose quartets pp|qq add up to those of the tree.

        A quartet counts at each branch of its middle path, and against that at each node between
        those branches, which leaves 1.
        """
        terms = [(branch.clade, self._rest(branch.nodes[0])) for branch in self.branches]
        terms += map(self.species_and_rest, self.of_several)
        branches = len(terms)
        for node in range(self._root + 1 - self._is_rooted):
            terms += itertools.combinations([side for side in self._sides(node) if side[1] > 1], 2)
        return terms, [1] * branches + [-1] * (len(terms) - branches)
