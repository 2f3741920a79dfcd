"""Compiled stability indices.

`order`, `depths` and `neighbour_lca_depths` are the fields of a `LeafOrder`, with a row for each
tree. `positions[tree, taxon]` is the taxon's position in that order.
"""

import math

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel
from cpu_fallback.target import VECTOR_BYTES

LANES = VECTOR_BYTES // 2
BLOCK = 128
_TREES_PER_SUM = 65535 // LANES * LANES  # as many as 16 bits can count


@kernel
def path_lengths(
    order: Array,
    depths: Array,
    neighbour_lca_depths: Array,
    positions: Array,
    weights: Array,
    taxon: int,
    as_counts: bool,
    out: Array,
) -> None:
    """The branches between one taxon and each other. `out` starts as 0.

    `out[other, tree]` gets their number, or with `as_counts`, `out[other, d]` counts the trees in
    which it is d. The caller chooses whichever is the smaller table, and with `weights`, counts.
    """
    for tree in range(order.shape[0]):
        start = positions[tree, taxon]
        depth = depths[tree, start]
        weight = weights[tree] if len(weights) else 1
        for step, stop in ((1, order.shape[1]), (-1, -1)):
            lca_depth = depth
            for position in range(start + step, stop, step):
                lca_depth = min(lca_depth, neighbour_lca_depths[tree, position + (step < 0)])
                length = depth + depths[tree, position] - 2 * lca_depth
                if as_counts:
                    out[order[tree, position], length] += weight
                else:
                    out[order[tree, position], tree] = length


@kernel
def instability(table: Array, as_counts: bool, powers: Array, scratch: Array, out: Array) -> None:
    """Each other taxon's term of the TII, from a table of `path_lengths` with sorted rows.

    `powers[k]` is k to the power of -z.
    """
    lengths = scratch[0]
    counts = scratch[1]
    for other in range(len(table)):
        row = table[other]
        distinct = 0
        for k in range(len(row)):
            if as_counts and row[k]:
                lengths[distinct] = k
                counts[distinct] = row[k]
                distinct = distinct + 1
            elif not as_counts and k and row[k] == row[k - 1]:
                counts[distinct - 1] += 1
            elif not as_counts:
                lengths[distinct] = row[k]
                counts[distinct] = 1
                distinct = distinct + 1
        total = 0.0
        for longer in range(distinct):
            for shorter in range(longer):
                pairs = counts[longer] * np.float64(counts[shorter])
                difference = lengths[longer] - lengths[shorter]
                total += pairs * difference * powers[lengths[longer] + lengths[shorter]]
        out[other] = total


@helper
def _least(values: Array, least: int) -> int:
    for k in range(len(values)):
        least = min(least, values[k])
    return least


@helper
def _pair(a: int, b: int) -> int:
    """The row of a pair a < b."""
    return b * (b - 1) // 2 + a


@kernel
def lca_depths(
    neighbour_lca_depths: Array,
    block_minima: Array,
    positions: Array,
    group: Array,
    scratch: Array,
    out: Array,
) -> None:
    """`out[pair, tree]` (uint16) gets the depth at which two taxa of `group` meet.

    The taxon `positions.shape[1]` is the root, which meets every leaf at depth 0. `block_minima`
    has the least of each `BLOCK` neighbouring depths, which saves scanning a large tree.
    """
    members = scratch[0]
    ordered = scratch[1]
    gaps = scratch[2]
    size = len(group) - (group[-1] == positions.shape[1])
    for tree in range(neighbour_lca_depths.shape[0]):
        for member in range(size):  # an insertion sort; the pairs take as long
            at = member
            position = positions[tree, group[member]]
            while at and ordered[at - 1] > position:
                members[at] = members[at - 1]
                ordered[at] = ordered[at - 1]
                at -= 1
            members[at] = member
            ordered[at] = position
        for at in range(1, size):
            row = neighbour_lca_depths[tree]
            start = ordered[at - 1] + 1
            stop = ordered[at] + 1
            first_block = start // BLOCK + 1
            last_block = stop // BLOCK
            if first_block < last_block:
                least = _least(block_minima[tree][first_block:last_block], row[start])
                least = _least(row[start : first_block * BLOCK], least)
                gaps[at] = _least(row[last_block * BLOCK : stop], least)
            else:
                gaps[at] = _least(row[start:stop], row[start])
        for first in range(size):
            lca_depth = int64(1) << 40
            for second in range(first + 1, size):
                lca_depth = min(lca_depth, gaps[second])
                a = members[first]
                b = members[second]
                out[_pair(min(a, b), max(a, b)), tree] = lca_depth


@helper
def _resolutions(depths: Array, a: int, b: int, c: int, d: int) -> tuple[int, int, int]:
    """How many trees show ab|cd, ac|bd and ad|bc.

    The true pairing has the greatest sum of meeting depths, and the other two sums are equal; so
    the sign of one difference tells each. Padding trees have equal sums and count for none.
    """
    ab = depths[_pair(a, b)]
    cd = depths[_pair(c, d)]
    ac = depths[_pair(a, c)]
    bd = depths[_pair(b, d)]
    ad = depths[_pair(a, d)]
    bc = depths[_pair(b, c)]
    first = second = third = 0
    for start in range(0, len(ab), _TREES_PER_SUM):
        x = y = z = simd.splat(np.uint16(0), LANES)
        for at in range(start, min(start + _TREES_PER_SUM, len(ab)), LANES):
            one = simd.load(ab, at, LANES) + simd.load(cd, at, LANES)
            two = simd.load(ac, at, LANES) + simd.load(bd, at, LANES)
            three = simd.load(ad, at, LANES) + simd.load(bc, at, LANES)
            x = x + ((two - one) >> 15)
            y = y + ((three - two) >> 15)
            z = z + ((one - three) >> 15)
        first = first + int64(simd.total(x))
        second = second + int64(simd.total(y))
        third += int64(simd.total(z))
    return first, second, third


@helper
def _weighted_resolutions(
    depths: Array, weights: Array, a: int, b: int, c: int, d: int
) -> tuple[int, int, int]:
    ab = depths[_pair(a, b)]
    cd = depths[_pair(c, d)]
    ac = depths[_pair(a, c)]
    bd = depths[_pair(b, d)]
    ad = depths[_pair(a, d)]
    bc = depths[_pair(b, c)]
    first = second = third = 0
    for tree in range(len(weights)):
        one = ab[tree] + cd[tree]
        two = ac[tree] + bd[tree]
        three = ad[tree] + bc[tree]
        first += weights[tree] * (one > two)
        second += weights[tree] * (two > three)
        third += weights[tree] * (three > one)
    return first, second, third


@helper
def _p_log_p(thirds: int, trees: int, table: Array) -> float:
    if len(table):
        return table[thirds]
    share = thirds / (3 * trees)
    return share * math.log(share) if thirds else 0.0


@kernel
def sum_quartets(
    depths: Array, weights: Array, trees: int, pairs: Array, p_log_p: Array, out: Array
) -> None:
    """Add each quartet a < b < c < d, for the given (c, d), to the rows of its four taxa.

    The columns are f1 - f2, the sum of f ln f, and f1. An unresolved quartet gives each resolution
    a third, so shares are counted in thirds of a tree, which index `p_log_p`. With `weights`,
    `trees` is their total, and that table is empty.
    """
    for pair in range(len(pairs)):
        c, d = pairs[pair, 0], pairs[pair, 1]
        for b in range(c):
            for a in range(b):
                if len(weights):
                    x, y, z = _weighted_resolutions(depths, weights, a, b, c, d)
                else:
                    x, y, z = _resolutions(depths, a, b, c, d)
                rest = trees - x - y - z
                most = max(x, y, z)
                least = min(x, y, z)
                entropy = 0.0
                for count in (x, y, z):
                    entropy += _p_log_p(3 * count + rest, trees, p_log_p)
                lead = (2 * most + least - x - y - z) / trees
                top = (most + rest / 3) / trees
                for taxon in (a, b, c, d):
                    out[taxon, 0] += lead
                    out[taxon, 1] += entropy
                    out[taxon, 2] += top
