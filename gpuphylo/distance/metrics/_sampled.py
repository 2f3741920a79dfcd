"""The compiled shapes of sampled quartets or triplets."""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64


@helper
def _lca_depth(least: Array, one: int, other: int) -> int:
    """The depth of two leaves' last common ancestor, given their positions in the leaf order."""
    left, right = min(one, other), max(one, other)
    level = uint64(63 - int64(simd.leading_zeros(int64(right - left))))
    return min(
        least[level, uint64(left + 1)], least[level, uint64(right + 1 - (1 << int64(level)))]
    )


@kernel
def pack_shapes(
    order: Array, lca_depths: Array, subsets: Array, positions: Array, least: Array, out: Array
) -> None:
    """Row t of `out` gets three bits for each of `subsets`, which tell its shape in tree t.

    `order` and `lca_depths` are those of a `LeafOrder`, with a row for each tree. There are three
    ways to pair a subset's taxa. In a resolved subset, one way has deeper ancestors than the other
    two, which are equal. The bits say which ways differ, so any two shapes differ in two bits.
    """
    taxa = order.shape[1]
    for tree in range(len(out)):
        for position in range(taxa):
            positions[order[tree, position]] = position
            least[0, position] = lca_depths[tree, position]
        for level in range(1, len(least)):  # row k has the least depth of each 2**k neighbours
            near = least[level - 1]
            far = least[level - 1][1 << (level - 1) :]
            row = least[level]
            for position in range(taxa + 1 - (1 << level)):
                row[position] = min(near[position], far[position])
        for word in range(0, out.shape[1], 3):
            first = second = third = uint64(0)
            start = word // 3 * 64
            for k in range(start, min(start + 64, len(subsets))):
                a, b = positions[uint32(subsets[k, 0])], positions[uint32(subsets[k, 1])]
                c = positions[uint32(subsets[k, 2])]
                ab = _lca_depth(least, a, b)
                ac = _lca_depth(least, a, c)
                bc = _lca_depth(least, b, c)
                if subsets.shape[1] == 4:
                    d = positions[uint32(subsets[k, 3])]
                    ab = ab + _lca_depth(least, c, d)
                    ac = ac + _lca_depth(least, b, d)
                    bc += _lca_depth(least, a, d)
                bit = uint64(k - start)
                first |= uint64(ab != ac) << bit
                second |= uint64(ab != bc) << bit
                third |= uint64(ac != bc) << bit
            out[tree, word] = first
            out[tree, word + 1] = second
            out[tree, word + 2] = third
