"""The path and KC distances of pairs of rerooted trees, `a` and `b`, in memory linear in the taxa.

Let D(i, j) be the depth at which the taxa i and j part in `a`, less that in `b`. Both distances
follow from D's diagonal, its row sums and its sum of squares. D is a weighted sum of clades: those
of `a`, where a shared one weighs the difference of its two branches, less the unshared ones of `b`.
Two clades add the square of their overlap to the sum of squares. That overlap is 0 or the smaller
clade, unless they are in one polytomy of the strict consensus, and only there is it counted.

There is no GPU twin: on a card, whole vectors are the quicker way.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int32, int64, kernel, uint32
from cpu_fallback.rerooting import (
    COUNTS,
    HIGH,
    INNER,
    INNER_NODES,
    LEAF_PARENT,
    LEAVES,
    LOW,
    PARENT,
    POSITION,
    TAXA,
    TAXON,
    Rerooted,
)
from cpu_fallback.shared_clades import (
    Consensus,
    close_polytomy,
    consensus_scratch,
    first_unshared,
    mark,
    match_clades,
    take_next_marked,
)
from cpu_fallback.target import VECTOR_BYTES

LANES = VECTOR_BYTES // 4
# The rows of a tree's sums, by inner node. `_DEPTH` and `_ROW_SUM` are over the path from the root,
# of the weights and of the weights times the sizes. `_BELOW` is over the subtree, of the weights
# times the squared sizes.
_WEIGHT, _DEPTH, _ROW_SUM, _BELOW = range(4)


class _Scratch(NamedTuple):
    consensus: Consensus
    sums: Array
    """(2, 4, width), in int64 for topologies and in float64 with lengths."""
    lanes: Array
    """The low ends of some clades of `b`, and then their sizes."""
    overlaps: Array
    """For each node of `a`, a vector of its overlaps with those. They are 0 outside a walk."""
    squares: Array


@helper
def _sum_down(tree: Array, sums: Array) -> float:
    """Fill in the sums along the paths. Returns the tree's part of the sum of squares."""
    root = tree[COUNTS, INNER_NODES] - 1
    sums[_DEPTH, root] = sums[_ROW_SUM, root] = sums[_BELOW, root] = 0
    total = sums[_DEPTH, root]
    for node in range(root - 1, -1, -1):
        parent = uint32(tree[PARENT, node])
        weight = sums[_WEIGHT, node]
        size = int64(tree[HIGH, node] - tree[LOW, node])
        sums[_DEPTH, node] = sums[_DEPTH, parent] + weight
        sums[_ROW_SUM, node] = sums[_ROW_SUM, parent] + weight * size
        sums[_BELOW, node] = weight * (size * size)
        total += sums[_BELOW, node] * (weight + 2 * sums[_DEPTH, parent])
    return total


@kernel
def _squared_overlaps(
    a: Array, weights: Array, b: Array, top: int, nodes: Array, scratch: _Scratch
) -> None:
    """The weighted squared overlaps of a vector of `b`'s `nodes` with `a`'s nodes below `top`."""
    consensus = scratch.consensus
    lanes = scratch.lanes
    overlaps = scratch.overlaps
    lanes[LANES:] = 0
    for lane, node in enumerate(nodes):
        lanes[lane] = b[LOW, node]
        lanes[LANES + lane] = b[HIGH, node] - b[LOW, node]
    lows = simd.load(lanes, 0, LANES)
    sizes = simd.load(lanes, LANES, LANES)
    node = top
    done_from = int64(b[COUNTS, TAXA])
    for lane in range(len(nodes) - 1, -1, -1):  # in postorder, a clade follows those inside it
        position = int64(lanes[lane])
        stop = min(position + lanes[LANES + lane], done_from)
        done_from = min(position, done_from)
        while position < stop:
            end = int64(consensus.part_ends[uint32(position)])
            parent = int64(consensus.part_parents[uint32(position)])
            is_inside = simd.is_below(simd.splat(int32(position), LANES) - lows, sizes)
            shared = simd.load(overlaps, LANES * parent, LANES) + (is_inside & (end - position))
            simd.store(overlaps, LANES * parent, shared)
            mark(consensus.marks, parent)
            node = min(node, parent)
            position = end
    total = simd.splat(0.0, LANES)
    while True:
        node = take_next_marked(consensus.marks, node)
        shared = simd.load(overlaps, LANES * node, LANES)
        simd.store(overlaps, LANES * node, shared & 0)
        if node == top:
            return simd.store(scratch.squares, 0, total)
        as_floats = simd.convert(shared, np.float64)
        total += as_floats * as_floats * weights[uint32(node)]
        parent = int64(a[PARENT, node])
        simd.store(overlaps, LANES * parent, simd.load(overlaps, LANES * parent, LANES) + shared)
        mark(consensus.marks, parent)


@helper
def _cross_sum(a: Array, weights_a: Array, b: Array, scratch: _Scratch) -> float:
    """Over each clade of `a` and each unshared one of `b`: their weights and squared overlap."""
    consensus = scratch.consensus
    of_a = scratch.sums[0]
    of_b = scratch.sums[1]
    for node in range(a[COUNTS, INNER_NODES] - 1):
        of_a[_BELOW, uint32(a[PARENT, node])] += of_a[_BELOW, node]
    of_b[_BELOW, : b[COUNTS, INNER_NODES]] = 0  # from here on, over the clades of `a` in its parts
    total = of_b[_BELOW, 0]
    waiting = 0
    for node in range(b[COUNTS, INNER_NODES]):
        top = int64(consensus.matches[node])
        if top < 0:
            consensus.unshared[waiting] = node
            waiting += 1
        else:
            first = first_unshared(b, node, waiting, consensus)
            for start in range(first, waiting, LANES):
                nodes = consensus.unshared[start : min(start + LANES, waiting)]
                _squared_overlaps(a, weights_a, b, top, nodes, scratch)
                for lane, one in enumerate(nodes):
                    size = int64(b[HIGH, one] - b[LOW, one])
                    nested = of_a[_DEPTH, top] * (size * size) + of_b[_BELOW, one]
                    total += of_b[_WEIGHT, one] * (nested + type(total)(scratch.squares[lane]))
            waiting = first
            of_b[_BELOW, node] = of_a[_BELOW, top]
            close_polytomy(a, b, node, consensus)
        if b[PARENT, node] >= 0:
            of_b[_BELOW, uint32(b[PARENT, node])] += of_b[_BELOW, node]
    return total


@kernel
def _squared_distances(
    trees: Array, weights: Array, pairs: Array, is_kc: bool, scratch: _Scratch, out: Array
) -> None:
    of_a = scratch.sums[0]
    of_b = scratch.sums[1]
    matches = scratch.consensus.matches
    for k in range(len(out)):
        a, b = trees[pairs[0, k]], trees[pairs[1, k]]
        weights_a = weights[pairs[0, k]]
        weights_b = weights[pairs[1, k]]
        out[k] = 0
        if not a[COUNTS, INNER_NODES]:
            continue
        match_clades(a, b, scratch.consensus)
        for node in range(a[COUNTS, INNER_NODES]):
            of_a[_WEIGHT, node] = weights_a[INNER, node]
        for node in range(b[COUNTS, INNER_NODES]):
            of_b[_WEIGHT, node] = weights_b[INNER, node] * (matches[node] < 0)
            of_a[_WEIGHT, uint32(max(matches[node], 0))] -= (
                weights_b[INNER, node] - of_b[_WEIGHT, node]
            )
        off_diagonal = _sum_down(a, of_a) + _sum_down(b, of_b)
        off_diagonal -= 2 * _cross_sum(a, weights_a[INNER], b, scratch)
        taxa = int64(a[COUNTS, TAXA])
        of_leaves = depths = squared_depths = with_rows = out[k]
        for leaf in range(taxa):
            position = uint32(b[POSITION, uint32(a[TAXON, leaf])])
            in_a = uint32(a[LEAF_PARENT, leaf])
            in_b = uint32(b[LEAF_PARENT, position])
            diagonal = of_a[_DEPTH, in_a] - of_b[_DEPTH, in_b]
            branch = type(diagonal)(weights_a[LEAVES, leaf] - weights_b[LEAVES, position])
            depth = diagonal + branch
            off_diagonal -= diagonal * diagonal
            of_leaves += branch * branch
            depths += depth
            squared_depths += depth * depth
            with_rows += depth * (of_a[_ROW_SUM, in_a] - of_b[_ROW_SUM, in_b] - diagonal)
        if is_kc:
            out[k] = off_diagonal + 2 * of_leaves
        else:  # a path is its two ends' depths, less twice the depth at which they part
            out[k] = (
                (taxa - 2) * squared_depths + depths * depths - 4 * with_rows + 2 * off_diagonal
            )


def squared_distances(rerooted: Rerooted, pairs: Array, is_kc: bool, has_lengths: bool) -> Array:
    """Between the trees at `pairs[0, k]` and `pairs[1, k]` (int32). Without lengths, in int64."""
    width = rerooted.trees.shape[2]
    number = np.float64 if has_lengths else np.int64
    scratch = _Scratch(
        consensus=consensus_scratch(width),
        sums=np.empty((2, 4, width), number),
        lanes=simd.aligned_zeros((2 * LANES,), np.int32),
        overlaps=simd.aligned_zeros((width * LANES,), np.int32),
        squares=np.empty(LANES),
    )
    squares = np.empty(pairs.shape[1], number)
    _squared_distances(*rerooted, pairs, is_kc, scratch, squares)
    if is_kc:
        squares = squares / 2 if has_lengths else squares // 2
    return np.maximum(squares, 0)
