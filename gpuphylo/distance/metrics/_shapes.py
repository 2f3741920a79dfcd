"""The shapes that a tree gives to sampled quartets or triplets."""

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64


@helper
def _index_leaves(order: Array, lca_depths: Array, positions: Array, least: Array) -> None:
    """Row k of `least` gets the least depth of each 2**k neighbours in the leaf order."""
    for position in range(len(order)):
        positions[order[position]] = position
        least[0, position] = lca_depths[position]
    for level in range(1, len(least)):
        near = least[level - 1]
        far = least[level - 1][1 << (level - 1) :]
        row = least[level]
        for position in range(len(order) + 1 - (1 << level)):
            row[position] = min(near[position], far[position])


@helper
def _lca_depth(least: Array, one: int, other: int) -> int:
    """The depth of two leaves' last common ancestor, given their positions in the leaf order."""
    left, right = min(one, other), max(one, other)
    level = uint64(63 - int64(simd.leading_zeros(int64(right - left))))
    return min(
        least[level, uint64(left + 1)], least[level, uint64(right + 1 - (1 << int64(level)))]
    )


@helper
def _pairing_depths(subsets: Array, k: int, positions: Array, least: Array) -> tuple[int, int, int]:
    """There are three ways to pair a subset's taxa. If it is resolved, one has deeper ancestors."""
    a = positions[uint32(subsets[k, 0])]
    b = positions[uint32(subsets[k, 1])]
    c = positions[uint32(subsets[k, 2])]
    ab = int64(_lca_depth(least, a, b))
    ac = int64(_lca_depth(least, a, c))
    bc = int64(_lca_depth(least, b, c))
    if subsets.shape[1] == 4:
        d = positions[uint32(subsets[k, 3])]
        ab += _lca_depth(least, c, d)
        ac += _lca_depth(least, b, d)
        bc += _lca_depth(least, a, d)
    return ab, ac, bc


@helper
def _tabulate_depths(lca_depths: Array, table: Array) -> None:
    """`table[p, q]` gets the depth of the ancestor of the leaves at the positions p < q."""
    for left in range(len(lca_depths) - 2, -1, -1):
        depth = np.int16(lca_depths[left + 1])
        row = table[left][left + 2 : len(lca_depths)]
        below = table[left + 1][left + 2 :]
        table[left, left + 1] = depth
        for k in range(len(row)):
            row[k] = min(below[k], depth)


@helper
def _tabled_depth(table: Array, one: int, other: int) -> int:
    """By masks, since a branch on which leaf comes first would be mispredicted half the time."""
    gap = int64(other) - int64(one)
    step = gap & (gap >> 63)
    return int64(table[uint64(one + step), uint64(other - step)])


@helper
def _tabled_pairings(
    subsets: Array, k: int, positions: Array, table: Array
) -> tuple[int, int, int]:
    """As `_pairing_depths`, and quicker while the table fits the cache."""
    a = positions[uint32(subsets[k, 0])]
    b = positions[uint32(subsets[k, 1])]
    c = positions[uint32(subsets[k, 2])]
    ab = _tabled_depth(table, a, b)
    ac = _tabled_depth(table, a, c)
    bc = _tabled_depth(table, b, c)
    if subsets.shape[1] == 4:
        d = positions[uint32(subsets[k, 3])]
        ab += _tabled_depth(table, c, d)
        ac += _tabled_depth(table, b, d)
        bc += _tabled_depth(table, a, d)
    return ab, ac, bc


@kernel
def pack_shapes(
    order: Array, lca_depths: Array, subsets: Array, positions: Array, least: Array, out: Array
) -> None:
    """Row t of `out` gets three bits for each of `subsets`, which tell its shape in tree t.

    `order` and `lca_depths` are those of a `LeafOrder`, with a row for each tree. The bits say
    which pairings differ in depth, so any two shapes differ in two bits.
    """
    for tree in range(len(out)):
        _index_leaves(order[tree], lca_depths[tree], positions, least)
        for word in range(0, out.shape[1], 3):
            first = second = third = uint64(0)
            start = word // 3 * 64
            for k in range(start, min(start + 64, len(subsets))):
                ab, ac, bc = _pairing_depths(subsets, k, positions, least)
                bit = uint64(k - start)
                first |= uint64(ab != ac) << bit
                second |= uint64(ab != bc) << bit
                third |= uint64(ac != bc) << bit
            out[tree, word] = first
            out[tree, word + 1] = second
            out[tree, word + 2] = third


@kernel
def pack_held_shapes(
    offsets: Array,
    order: Array,
    lca_depths: Array,
    subsets: Array,
    subsets_of_taxon: Array,
    positions: Array,
    least: Array,
    table: Array,
    held: Array,
    shapes: Array,
) -> None:
    """For trees that lack taxa. `held[t]` gets a bit for each subset whose taxa tree t has.

    `shapes[t]` gets that bit in one of its rows: of the three resolutions, or of the polytomy.
    `table` (int16) is square, or else empty.
    """
    for tree in range(len(held)):
        leaves = slice(offsets[tree], offsets[tree + 1])
        positions[:] = -1
        _index_leaves(order[leaves], lca_depths[leaves], positions, least)
        if len(table):
            _tabulate_depths(lca_depths[leaves], table)
        row = held[tree]
        row[:] = ~uint64(0)
        row[len(row) - 1 :] = ~uint64(0) >> uint64(-len(subsets) & 63)
        for taxon in range(len(positions)):
            with_taxon = subsets_of_taxon[taxon]
            for word in range(len(row) if positions[taxon] < 0 else 0):
                row[word] &= ~with_taxon[word]
        for word in range(len(row)):
            start = 64 * word
            first = second = third = uint64(0)
            whole = left = row[word]
            while left:
                bit = simd.trailing_zeros(left)
                k = uint64(start) + bit
                if len(table):
                    ab, ac, bc = _tabled_pairings(subsets, k, positions, table)
                else:
                    ab, ac, bc = _pairing_depths(subsets, k, positions, least)
                first |= uint64(ab > ac) << bit
                second |= uint64(ac > bc) << bit
                third |= uint64(bc > ab) << bit
                left &= left - uint64(1)
            shapes[tree, 0, word] = first
            shapes[tree, 1, word] = second
            shapes[tree, 2, word] = third
            if shapes.shape[1] > 3:
                shapes[tree, 3, word] = whole ^ first ^ second ^ third
