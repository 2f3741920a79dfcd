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
_TREES_A_SUM = 65535 // LANES * LANES  # as many as 16 bits can count


@kernel
def instability(
    order: Array,
    depths: Array,
    neighbour_lca_depths: Array,
    positions: Array,
    taxon: int,
    z: float,
    counts: Array,
    seen: Array,
) -> float:
    """One taxon's TII. `counts[other, d]`, all 0, tallies the trees with a path of d branches."""
    for tree in range(order.shape[0]):
        start = positions[tree, taxon]
        depth = depths[tree, start]
        lca_depth = depth
        for position in range(start + 1, order.shape[1]):
            lca_depth = min(lca_depth, neighbour_lca_depths[tree, position])
            counts[order[tree, position], depth + depths[tree, position] - 2 * lca_depth] += 1
        lca_depth = depth
        for position in range(start - 1, -1, -1):
            lca_depth = min(lca_depth, neighbour_lca_depths[tree, position + 1])
            counts[order[tree, position], depth + depths[tree, position] - 2 * lca_depth] += 1
    total = 0.0
    for other in range(counts.shape[0]):
        row, lengths = counts[other], 0
        for length in range(len(row)):
            if row[length]:
                for shorter in seen[:lengths]:
                    total += (
                        row[length]
                        * np.float64(row[shorter])
                        * (length - shorter)
                        * math.pow(length + shorter, -z)
                    )
                seen[lengths], lengths = length, lengths + 1
    return total


@helper
def _pair(a: int, b: int) -> int:
    """The row of a pair a < b."""
    return b * (b - 1) // 2 + a


@kernel
def lca_depths(
    neighbour_lca_depths: Array, positions: Array, group: Array, scratch: Array, out: Array
) -> None:
    """`out[pair, tree]` (uint16) gets the depth at which two taxa of `group` meet.

    The taxon `positions.shape[1]` is the root, which meets every leaf at depth 0.
    """
    members, ordered, gaps = scratch[0], scratch[1], scratch[2]
    size = len(group) - (group[-1] == positions.shape[1])
    for tree in range(neighbour_lca_depths.shape[0]):
        for member in range(size):  # an insertion sort; the pairs take as long
            at, position = member, positions[tree, group[member]]
            while at and ordered[at - 1] > position:
                members[at], ordered[at] = members[at - 1], ordered[at - 1]
                at -= 1
            members[at], ordered[at] = member, position
        for at in range(1, size):
            between = neighbour_lca_depths[tree][ordered[at - 1] + 1 : ordered[at] + 1]
            least = between[0]
            for k in range(len(between)):
                least = min(least, between[k])
            gaps[at] = least
        for first in range(size):
            lca_depth = int64(1) << 40
            for second in range(first + 1, size):
                lca_depth, a, b = min(lca_depth, gaps[second]), members[first], members[second]
                out[_pair(min(a, b), max(a, b)), tree] = lca_depth


@helper
def _resolutions(depths: Array, a: int, b: int, c: int, d: int) -> tuple[int, int, int]:
    """How many trees show ab|cd, ac|bd and ad|bc.

    The true pairing has the greatest sum of meeting depths, and the other two sums are equal; so
    the sign of one difference tells each. Padding trees have equal sums and count for none.
    """
    ab, cd, ac = depths[_pair(a, b)], depths[_pair(c, d)], depths[_pair(a, c)]
    bd, ad, bc = depths[_pair(b, d)], depths[_pair(a, d)], depths[_pair(b, c)]
    first = second = third = 0
    for start in range(0, len(ab), _TREES_A_SUM):
        x = y = z = simd.splat(np.uint16(0), LANES)
        for at in range(start, min(start + _TREES_A_SUM, len(ab)), LANES):
            one = simd.load(ab, at, LANES) + simd.load(cd, at, LANES)
            two = simd.load(ac, at, LANES) + simd.load(bd, at, LANES)
            three = simd.load(ad, at, LANES) + simd.load(bc, at, LANES)
            x, y, z = x + ((two - one) >> 15), y + ((three - two) >> 15), z + ((one - three) >> 15)
        first, second = first + int64(simd.total(x)), second + int64(simd.total(y))
        third += int64(simd.total(z))
    return first, second, third


@kernel
def sum_quartets(depths: Array, trees: int, pairs: Array, p_log_p: Array, out: Array) -> None:
    """Add each quartet a < b < c < d, for the given (c, d), to the rows of its four taxa.

    The columns are f1 - f2, the sum of f ln f, and f1. An unresolved quartet gives each resolution
    a third, so shares are counted in thirds of a tree, which index `p_log_p`.
    """
    for pair in range(len(pairs)):
        c, d = pairs[pair, 0], pairs[pair, 1]
        for b in range(c):
            for a in range(b):
                x, y, z = _resolutions(depths, a, b, c, d)
                rest = trees - x - y - z
                most, least = max(x, y, z), min(x, y, z)
                entropy = p_log_p[3 * x + rest] + p_log_p[3 * y + rest] + p_log_p[3 * z + rest]
                lead, top = (2 * most + least - x - y - z) / trees, (most + rest / 3) / trees
                for taxon in (a, b, c, d):
                    out[taxon, 0] += lead
                    out[taxon, 1] += entropy
                    out[taxon, 2] += top
