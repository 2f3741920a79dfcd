"""The quartet and triplet distances of pairs of rerooted trees, `a` and `b`, of any degree.

Two trees can differ only on taxa from different parts of one polytomy of their strict consensus. So
each polytomy is a small problem of its own, whose leaves are the parts, weighted by their taxa.

An unshared node of `b` colours the taxa: X are its own, Y its siblings', and Z all others. It
stands for the quartets xx|yy and xx|yz, or the triplets xx|y. Two siblings both stand for their
xx|yy, so one more colouring takes those away again. A vector holds several colourings, and one walk
up `a` counts for each how many of its sets `a` resolves alike, and how many otherwise. Only nodes
above some X or Y can count any, so the walk visits no others.

A quartet is counted at the node of `a` where two of its taxa lie on one side, and the other two on
sides of their own. That sum over the sides comes apart into a term for each branch and one for each
node, whatever the node's degree. The fourth taxon, T, weighs 2 if it is Z and 1 if it is Y.
"""

import math
from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from cpu_fallback.rerooting import (
    COUNTS,
    ELDER,
    HIGH,
    INNER_NODES,
    IS_BINARY,
    LOW,
    PARENT,
    SIBLING_PAIRS,
    TAXA,
)
from cpu_fallback.shared_clades import (
    SIZE_CLASSES,
    Consensus,
    close_polytomy,
    consensus_scratch,
    first_unshared,
    mark,
    match_clades,
    size_class,
    take_next_marked,
)
from cpu_fallback.simd import Vec
from cpu_fallback.target import VECTOR_BYTES

MOST_TAXA = math.isqrt(2**32 - 1)
"""Up to here, a count of pairs fits 32 bits."""
LANES = VECTOR_BYTES // 4

# A colouring: X is an interval, and Y another without X. The last two are the weights of T.
_X_LOW, _X_SIZE, _Y_LOW, _Y_SIZE, _Y_WEIGHT, _Z_WEIGHT = range(6)
# What a node of `a` adds up over its children. `_SQUARES` is over the squared sizes of X's parts.
_X, _Y, _SQUARES, _XX, _YT, _XY, _XT = range(7)
_SUMS = 8


class _Scratch(NamedTuple):
    consensus: Consensus
    colourings: Array
    """For each size class, a vector of each of their six numbers."""
    filled: Array
    """For each size class, its number of colourings so far."""
    sums: Array
    """For each node of `a`, `_SUMS` vectors. They are 0 outside a walk."""
    elders: Array
    youngest: Array
    """These two link the unshared children of each node of `b`. `youngest` is -1 outside use."""
    is_pushed: Array
    """For each position, the last walk that has taken its part."""


@helper
def _get(array: Array, row: int) -> Vec:
    return simd.load(array, LANES * row, LANES)


@helper
def _add(array: Array, row: int, values: Vec) -> None:
    simd.store(array, LANES * row, _get(array, row) + values)


@helper
def _take(array: Array, row: int) -> Vec:
    values = _get(array, row)
    simd.store(array, LANES * row, values & 0)
    return values


@helper
def _times(a: Vec, b: Vec) -> Vec:
    return simd.convert(a, np.uint64) * simd.convert(b, np.uint64)


@helper
def _push_parts(
    lanes: Array, count: int, walk: int, scratch: _Scratch
) -> tuple[int, Vec, Vec, Vec]:
    """Add each coloured part to its parent in `a`.

    Returns the first of those parents; the taxa of Y; and X's and Y's sums of squared sizes.
    """
    consensus = scratch.consensus
    sums = scratch.sums
    x_low = _get(lanes, _X_LOW)
    x_size = _get(lanes, _X_SIZE)
    y_low = _get(lanes, _Y_LOW)
    y_size = _get(lanes, _Y_SIZE)
    y_weight = _get(lanes, _Y_WEIGHT)
    all_y = x_squares = y_squares = x_low & 0
    first = len(consensus.matches)
    done_low = 0
    done_high = 0
    for interval in range(2 * count - 1, -1, -1):  # later intervals often hold the earlier ones
        at = LANES * (_Y_LOW if interval & 1 else _X_LOW) + (interval >> 1)
        position = int64(lanes[at])
        stop = position + int64(lanes[at + LANES])
        if done_low <= position and stop <= done_high:
            continue
        done_low = position
        done_high = stop
        while position < stop:
            start = position
            position = int64(consensus.part_ends[uint32(position)])
            if scratch.is_pushed[uint32(start)] == walk:
                continue
            scratch.is_pushed[uint32(start)] = walk
            here = simd.splat(uint32(start), LANES)
            size = position - start
            is_x = simd.is_below(here - x_low, x_size)
            is_y = simd.is_below(here - y_low, y_size) & (is_x ^ 0xFFFFFFFF)
            parent = int64(consensus.part_parents[uint32(start)])
            _add(sums, _SUMS * parent + _X, is_x & size)
            _add(sums, _SUMS * parent + _Y, is_y & size)
            _add(sums, _SUMS * parent + _SQUARES, is_x & (size * size))
            _add(sums, _SUMS * parent + _YT, (is_y & (size * size)) * y_weight)
            all_y += is_y & size
            x_squares += is_x & (size * size)
            y_squares += is_y & (size * size)
            mark(consensus.marks, parent)
            first = min(first, parent)
    return first, all_y, x_squares, y_squares


@helper
def _walk_quartets(a: Array, top: int, lanes: Array, pushed: tuple, scratch: _Scratch) -> int:
    """Four times the colourings' share of the distance."""
    node, all_y, all_squares, y_squares = pushed
    sums = scratch.sums
    marks = scratch.consensus.marks
    is_binary = a[COUNTS, IS_BINARY]
    all_x = _get(lanes, _X_SIZE)
    y_weight = _get(lanes, _Y_WEIGHT)
    z_weight = _get(lanes, _Z_WEIGHT)
    all_z = simd.splat(uint32(a[COUNTS, TAXA]), LANES) - all_x - all_y
    all_t = z_weight * all_z + y_weight * all_y
    resolved = _times(all_x * all_x - all_squares, all_y * all_t - y_weight * y_squares)
    alike = otherwise = resolved & 0
    while True:
        node = take_next_marked(marks, node)
        own = _SUMS * node
        x = _take(sums, own + _X)
        y = _take(sums, own + _Y)
        squares = _take(sums, own + _SQUARES)
        size = simd.splat(uint32(a[HIGH, node] - a[LOW, node]), LANES)
        t = z_weight * (size - x - y) + y_weight * y
        x_up = all_x - x
        y_up = all_y - y
        t_up = all_t - t
        xx = x * x - squares
        xx_up = x_up * x_up - (all_squares - squares)
        yt = y * t
        yt_up = y_up * t_up
        alike -= _times(_take(sums, own + _XX) + xx_up, _take(sums, own + _YT) + yt_up)
        if not is_binary:
            xy_sum = _take(sums, own + _XY)
            xt_sum = _take(sums, own + _XT)
            otherwise -= _times(xy_sum + x_up * y_up, xt_sum + x_up * t_up)
        if node == top:
            break
        alike += _times(xx + xx_up, yt + yt_up)
        parent = int64(a[PARENT, node])
        _add(sums, _SUMS * parent + _X, x)
        _add(sums, _SUMS * parent + _Y, y)
        _add(sums, _SUMS * parent + _SQUARES, squares)
        _add(sums, _SUMS * parent + _XX, xx)
        _add(sums, _SUMS * parent + _YT, yt)
        if not is_binary:
            otherwise += _times(x * y + x_up * y_up, x * t + x_up * t_up)
            _add(sums, _SUMS * parent + _XY, x * y)
            _add(sums, _SUMS * parent + _XT, x * t)
        mark(marks, parent)
    shares = resolved - alike if is_binary else (resolved - alike - otherwise) * 2
    is_taken_away = simd.convert(simd.reinterpret(simd.equals(z_weight, 0), np.int32), np.int64)
    negated = simd.reinterpret(is_taken_away, np.uint64)
    return int64(simd.total((shares ^ negated) - negated))


@helper
def _walk_triplets(a: Array, top: int, lanes: Array, pushed: tuple, scratch: _Scratch) -> int:
    """Four times the colourings' share of the distance."""
    node, all_y, all_squares, _ = pushed
    sums = scratch.sums
    marks = scratch.consensus.marks
    all_x = _get(lanes, _X_SIZE)
    unlike = _times(all_x * all_x - all_squares, all_y)
    while True:
        node = take_next_marked(marks, node)
        own = _SUMS * node
        x = _take(sums, own + _X)
        y = _take(sums, own + _Y)
        squares = _take(sums, own + _SQUARES)
        unlike -= _times(_take(sums, own + _XX), y) + _times(_take(sums, own + _XY), x)
        if node == top:
            return 4 * int64(simd.total(unlike))
        unlike += _times(x * x - squares, y) + _times(x * y, x)
        parent = int64(a[PARENT, node])
        _add(sums, _SUMS * parent + _X, x)
        _add(sums, _SUMS * parent + _Y, y)
        _add(sums, _SUMS * parent + _SQUARES, squares)
        _add(sums, _SUMS * parent + _XX, x * x - squares)
        _add(sums, _SUMS * parent + _XY, x * y)
        mark(marks, parent)


@kernel
def _walk(a: Array, top: int, rooted: bool, which: int, scratch: _Scratch) -> int:
    """Count the colourings of one size class, and empty it."""
    lanes = scratch.colourings[which]
    walk = scratch.filled[SIZE_CLASSES] + 1
    scratch.filled[SIZE_CLASSES] = walk
    pushed = _push_parts(lanes, scratch.filled[which], walk, scratch)
    if rooted:
        total = _walk_triplets(a, top, lanes, pushed, scratch)
    else:
        total = _walk_quartets(a, top, lanes, pushed, scratch)
    _take(lanes, _X_SIZE)
    _take(lanes, _Y_SIZE)
    scratch.filled[which] = 0
    return total


@helper
def _add_colouring(b: Array, x: int, y: int, weights: tuple, which: int, scratch: _Scratch) -> bool:
    """With the clades at two nodes of `b`. Returns whether its size class is now full."""
    lanes = scratch.colourings[which]
    lane = scratch.filled[which]
    values = (b[LOW, x], b[HIGH, x] - b[LOW, x], b[LOW, y], b[HIGH, y] - b[LOW, y], *weights)
    lanes[LANES * _X_LOW + lane] = values[0]
    lanes[LANES * _X_SIZE + lane] = values[1]
    lanes[LANES * _Y_LOW + lane] = values[2]
    lanes[LANES * _Y_SIZE + lane] = values[3]
    lanes[LANES * _Y_WEIGHT + lane] = values[4]
    lanes[LANES * _Z_WEIGHT + lane] = values[5]
    scratch.filled[which] = lane + 1
    return lane + 1 == LANES


@helper
def _in_polytomy(
    a: Array, b: Array, top: int, nodes: Array, rooted: bool, scratch: _Scratch
) -> int:
    """`top` is the polytomy's node in `a`, and `nodes` are its unshared ones in `b`."""
    total = 0
    for k in range(len(nodes)):
        node = int64(nodes[k])
        parent = int64(b[PARENT, node])
        size = b[HIGH, node] - b[LOW, node]
        family = b[HIGH, parent] - b[LOW, parent]
        sibling = scratch.elders[node] = -1 if rooted else int64(scratch.youngest[parent])
        scratch.youngest[parent] = node
        y_weight = int64(not rooted)
        if sibling >= 0 and size + b[HIGH, sibling] - b[LOW, sibling] == family:
            y_weight = 0
            sibling = -1  # its only sibling stands for all of xx|yy already
        which = size_class(family, len(nodes), LANES)
        if _add_colouring(b, node, parent, (y_weight, 2), which, scratch):
            total += _walk(a, top, rooted, which, scratch)
        while sibling >= 0:
            which = size_class(size + b[HIGH, sibling] - b[LOW, sibling], len(nodes), LANES)
            if _add_colouring(b, node, sibling, (1, 0), which, scratch):
                total += _walk(a, top, rooted, which, scratch)
            sibling = int64(scratch.elders[sibling])
    for which in range(SIZE_CLASSES):
        if scratch.filled[which]:
            total += _walk(a, top, rooted, which, scratch)
    for node in nodes:
        scratch.youngest[uint32(b[PARENT, node])] = -1
    return total


@helper
def unresolved_sets(tree: Array, rooted: bool) -> int:
    """The quartets, or the triplets, whose taxa all lie on different sides of one node."""
    total = 0
    taxa = int64(tree[COUNTS, TAXA])
    for node in range(0 if tree[COUNTS, IS_BINARY] else tree[COUNTS, INNER_NODES]):
        left = int64(tree[HIGH, node] - tree[LOW, node])
        ones = 0 if rooted else taxa - left
        twos = 0
        threes = 0
        fours = 0
        child = node - 1 if node and tree[PARENT, node - 1] == node else -1
        while left:
            size = int64(tree[HIGH, child] - tree[LOW, child]) if child >= 0 else 1
            child = int64(tree[ELDER, child]) if child >= 0 else -1
            fours += threes * size
            threes += twos * size
            twos += ones * size
            ones += size
            left -= size
        total += threes if rooted else fours
    return total


@kernel
def _count_differing(
    trees: Array, pairs: Array, rooted: bool, unresolved: Array, scratch: _Scratch, out: Array
) -> None:
    consensus = scratch.consensus
    for k in range(len(trees)):
        unresolved[k] = unresolved_sets(trees[k], rooted)
    for k in range(len(out)):
        one = pairs[0, k]
        other = pairs[1, k]
        if trees[other, COUNTS, SIBLING_PAIRS] > trees[one, COUNTS, SIBLING_PAIRS]:
            one, other = other, one  # each two siblings of `b` need a colouring
        a = trees[one]
        b = trees[other]
        total = 0
        waiting = 0
        if a[COUNTS, INNER_NODES]:
            match_clades(a, b, consensus)
        for node in range(b[COUNTS, INNER_NODES]):
            top = int64(consensus.matches[node])
            if top < 0:
                consensus.unshared[waiting] = node
                waiting += 1
                continue
            first = first_unshared(b, node, waiting, consensus)
            if first < waiting:
                total += _in_polytomy(a, b, top, consensus.unshared[first:waiting], rooted, scratch)
                waiting = first
            close_polytomy(a, b, node, consensus)
        out[k] = int64(uint64(total) >> uint64(2)) + unresolved[other] - unresolved[one]


def count_differing(trees: Array, pairs: Array, rooted: bool, out: Array) -> None:
    """`out[k]` (int64) gets the quartets on which two trees differ, or if `rooted` the triplets.

    The trees are those at `pairs[0, k]` and `pairs[1, k]` (int32).
    """
    width = trees.shape[2]
    scratch = _Scratch(
        consensus=consensus_scratch(width),
        colourings=simd.aligned_zeros((SIZE_CLASSES, 6 * LANES), np.uint32),
        filled=np.zeros(SIZE_CLASSES + 1, np.int64),
        sums=simd.aligned_zeros((width * _SUMS * LANES,), np.uint32),
        elders=np.empty(width, np.int32),
        youngest=np.full(width, -1, np.int32),
        is_pushed=np.zeros(width, np.int64),
    )
    _count_differing(trees, pairs, rooted, np.empty(len(trees), np.int64), scratch, out)
