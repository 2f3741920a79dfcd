"""The strict consensus of two rerooted trees, and the parts in which they differ.

Each polytomy of the strict consensus is a shared clade, its top, that the two trees resolve in
their own ways. Its children are leaves and smaller shared clades, called its parts here. Sums over
pairs of nodes need only the pairs within one polytomy, and of those only the pairs that overlap.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, uint32, uint64
from cpu_fallback.rerooting import (
    COUNTS,
    ENDING,
    HIGH,
    INNER_NODES,
    LEAF_PARENT,
    LOW,
    PARENT,
    POSITION,
    STARTING,
    TAXA,
    TAXON,
)


class Consensus(NamedTuple):
    """Scratch for two trees, `a` and `b`. Positions are those of `b`."""

    sums: Array
    """For each position: the sum of the earlier leaves' positions in `a`, and of their squares."""
    matches: Array
    """For each node of `b`, the node of `a` with the same clade, or -1."""
    part_ends: Array
    """For each position, where the part that starts there ends."""
    part_parents: Array
    """For each position, the parent in `a` of that part."""
    unshared: Array
    """A stack of the nodes of `b` whose polytomy is still to come."""
    marks: Array
    """A bit for each node of `a` that is waiting to be visited."""


def consensus_scratch(width: int) -> Consensus:
    matches, ends, parents, unshared = np.empty((4, width), np.int32)
    marks = np.zeros(width // 64 + 1, np.uint64)
    return Consensus(np.zeros((width + 1, 2), np.int64), matches, ends, parents, unshared, marks)


@helper
def match_clades(a: Array, b: Array, out: Consensus) -> None:
    """Find the shared clades, after Day (1985). Every leaf starts as a part of its own.

    A clade of `b` is an interval in `a` exactly if its positions there have the least variance that
    so many can have. Running sums give that for each node, with no walk up the tree.
    """
    total = squares = 0
    for leaf in range(b[COUNTS, TAXA]):
        position = int64(a[POSITION, uint32(b[TAXON, leaf])])
        total += position
        squares += position * position
        out.sums[leaf + 1, 0] = total
        out.sums[leaf + 1, 1] = squares
        out.part_ends[leaf] = leaf + 1
        out.part_parents[leaf] = a[LEAF_PARENT, uint32(position)]
    for node in range(b[COUNTS, INNER_NODES]):
        start, stop = uint32(b[LOW, node]), uint32(b[HIGH, node])
        size = int64(b[HIGH, node] - b[LOW, node])
        total = out.sums[stop, 0] - out.sums[start, 0]
        squares = out.sums[stop, 1] - out.sums[start, 1]
        low = int64(total / size - (size - 1) / 2)
        middle = 2 * low + size - 1  # twice over, to stay whole
        is_interval = 3 * (4 * (squares - middle * total) + size * middle**2) == size**3 - size
        starting = a[STARTING, uint32(low)]
        ending = a[ENDING, uint32(low + size - 1)]
        starts_it = (a[LOW, uint32(starting)] == low) & (a[HIGH, uint32(starting)] == low + size)
        ends_it = (a[LOW, uint32(ending)] == low) & (a[HIGH, uint32(ending)] == low + size)
        is_shared = is_interval & (starts_it | ends_it)
        out.matches[node] = (starting if starts_it else ending) | (int64(is_shared) - 1)
    out.matches[b[COUNTS, INNER_NODES] - 1] = a[COUNTS, INNER_NODES] - 1


@helper
def first_unshared(b: Array, top: int, waiting: int, consensus: Consensus) -> int:
    """Where the nodes of the polytomy below `top` start, among the `waiting` unshared ones."""
    while waiting and b[LOW, uint32(consensus.unshared[waiting - 1])] >= b[LOW, top]:
        waiting -= 1
    return waiting


@helper
def close_polytomy(a: Array, b: Array, top: int, consensus: Consensus) -> None:
    """The shared clade at the node `top` of `b` becomes one part of the next polytomy up."""
    start = uint32(b[LOW, top])
    consensus.part_ends[start] = b[HIGH, top]
    consensus.part_parents[start] = a[PARENT, uint32(consensus.matches[top])]


@helper
def mark(marks: Array, node: int) -> None:
    marks[uint32(node) >> uint32(6)] |= uint64(1) << uint64(node & 63)


@helper
def take_next_marked(marks: Array, node: int) -> int:
    """The first marked node, which is not before `node`. In postorder, children come first."""
    word = uint32(node) >> uint32(6)
    while not marks[word]:
        word += uint32(1)
    bits = marks[word]
    marks[word] = bits & (bits - uint64(1))
    return 64 * int64(word) + int64(simd.trailing_zeros(bits))


SIZE_CLASSES = 3


@helper
def size_class(taxa: int, unshared: int, lanes: int) -> int:
    """A vector costs as much as its largest clade, so in a large polytomy like goes with like."""
    return 0 if unshared <= 3 * lanes else int64(taxa > 2 * lanes) + int64(taxa > 12 * lanes)
