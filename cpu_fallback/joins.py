"""Trees as lists of joins, which a kernel can follow with no branch.

A join puts together two subtrees, which wait in places: a leaf in that of its taxon, and any other
subtree on a stack. A node with k children takes k - 1 joins. Its largest child comes first, so the
stack never holds more subtrees than the logarithm of the leaves.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback.jit import Array, helper, int64, kernel, uint64

PLACE = 8
"""The places' numbers go up in steps of this, the words that the kernels keep for each."""
LEVELS = 14
MOST_TAXA = 2**16 // PLACE - LEVELS

FIRST, SECOND, RESULT, FLAGS = range(4)
CONTINUES = 1
"""The first subtree is no child, but the earlier children of the same node."""
UNFINISHED = 2
"""The node has further children."""


class Joins(NamedTuple):
    offsets: Array
    steps: Array
    """For each join, three places and the flags, as uint16."""
    has_polytomy: Array
    taxon_bits: Array
    """A row of uint64 for each tree."""


@helper
def _measure_subtrees(nodes: Array, leaves: Array, sizes: Array) -> None:
    for node in range(len(nodes)):
        leaves[node] = nodes[node] >= 0
        child = node - 1
        for _ in range(-nodes[node]):
            leaves[node] += leaves[child]
            child -= sizes[child]
        sizes[node] = node - child


@helper
def _list_joins(nodes: Array, taxa: int, rooted: bool, scratch: Array, steps: Array) -> bool:
    """Returns whether the tree has a polytomy."""
    leaves = scratch[0]
    sizes = scratch[1]
    starts = scratch[2]
    levels = scratch[3]
    _measure_subtrees(nodes, leaves, sizes)
    root = len(nodes) - 1
    starts[root] = 0
    levels[root] = 0
    has_polytomy = False
    for node in range(root, -1, -1):
        degree = -nodes[node]
        if degree <= 0:
            continue
        # To put a root on one of its branches changes no split of an unrooted tree.
        is_polytomy = degree > (3 if node == root and not rooted else 2)
        has_polytomy |= is_polytomy
        largest = child = node - 1
        for _ in range(degree):
            largest = child if leaves[child] > leaves[largest] else largest
            child -= sizes[child]
        own = taxa + levels[node]
        starts[largest] = starts[node]
        levels[largest] = levels[node]
        at = starts[node] + leaves[largest] - 1
        first = nodes[largest] if nodes[largest] >= 0 else own
        joined = 1
        child = node - 1
        for _ in range(degree):
            if child != largest:
                starts[child] = at
                levels[child] = levels[node] + 1
                at += leaves[child] - 1
                flags = CONTINUES * (joined > 1) | UNFINISHED * (joined < degree - 1)
                steps[at, FIRST] = PLACE * first
                steps[at, SECOND] = PLACE * (nodes[child] if nodes[child] >= 0 else own + 1)
                steps[at, RESULT] = PLACE * own
                steps[at, FLAGS] = flags * is_polytomy
                at += 1
                first = own
                joined += 1
            child -= sizes[child]
    return has_polytomy


@kernel
def _fill(
    offsets: Array, nodes: Array, taxa: int, rooted: bool, first: int, scratch: Array, out: Joins
) -> None:
    for k in range(len(offsets) - 1):
        tree = first + k
        own = nodes[offsets[k] : offsets[k + 1]]
        steps = out.steps[out.offsets[tree] : out.offsets[tree + 1]]
        out.has_polytomy[tree] = _list_joins(own, taxa, rooted, scratch, steps)
        for code in own:
            if code >= 0:
                out.taxon_bits[tree, code >> 6] |= uint64(1) << uint64(int64(code) & 63)


def empty_joins(leaf_counts: Array, taxa: int) -> Joins:
    offsets = np.append(0, np.cumsum(leaf_counts - 1, dtype=np.int64))
    steps = np.empty((offsets[-1], 4), np.uint16)
    taxon_bits = np.zeros((len(leaf_counts), -(-taxa // 64)), np.uint64)
    return Joins(offsets, steps, np.empty(len(leaf_counts), np.uint8), taxon_bits)


def fill_joins(
    offsets: Array, nodes: Array, taxa: int, rooted: bool, trees: slice, out: Joins
) -> None:
    """For some trees of a node table, in which no node has a single child."""
    own = offsets[trees.start : trees.stop + 1]
    scratch = np.empty((4, np.diff(own).max()), np.int32)
    _fill(own, nodes, taxa, rooted, trees.start, scratch, out)
