"""Rooting trees like another, so that their pictures differ only where their splits do."""

from dataclasses import replace

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees import rooting
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.metadata import UNROOTED
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.sides import links


def _outgroups(tree: Forest) -> Array:
    """For each taxon, how many clades branch off before its own, going up the larger sides."""
    codes = tree.node_table.nodes
    parents, firsts = links(codes)
    sizes = np.arange(len(codes)) - firsts
    ranks = np.full(len(tree.taxa), len(codes))
    node = len(codes) - 1
    rank = 0
    while codes[node] < 0:
        children = firsts[node] + np.flatnonzero(parents[firsts[node] : node] == node)
        *others, node = sorted(children, key=sizes.__getitem__)
        for child in others:
            below = codes[firsts[child] : child + 1]
            ranks[below[below >= 0]] = rank
            rank = rank + 1
    return ranks


def rooted_like(model: Forest, forest: Forest) -> Forest:
    """Trees on some of the model's taxa, each rooted on the model's first outgroup that it holds.

    They keep the model's numbers of the taxa, but not their own order.
    """
    ranks = _outgroups(model)
    table = forest.node_table
    of_nodes = np.where(table.nodes >= 0, ranks[np.maximum(table.nodes, 0)], ranks.max())
    first_held = np.minimum.reduceat(of_nodes, table.offsets[:-1])
    parts = []
    for rank in np.unique(first_held):
        trees = np.flatnonzero(first_held == rank)
        some = Forest(table.take(trees), forest.taxa, forest.metadata.take(trees))
        parts.append(rooting.on_outgroup(some, ranks == rank, Losses(""))[0])
    return join(parts)


def as_unrooted(forest: Forest) -> Forest:
    """So that a caption says that the root is arbitrary."""
    return replace(forest, metadata=forest.metadata.marked(np.ones(len(forest), bool), UNROOTED))
