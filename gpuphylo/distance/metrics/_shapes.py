"""Two compiled ways to the shapes that trees give to sampled quartets or triplets.

Both fill `out[tree]` with the three rows of `subset_shapes.Shapes`.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from cpu_fallback.simd import Vec
from cpu_fallback.target import VECTOR_BYTES

WORDS = VECTOR_BYTES // 8
CLADE_WORDS = 4 * WORDS


@kernel
def list_joins(offsets: Array, nodes: Array, stack: Array, ends: Array, joins: Array) -> None:
    """Each tree as the steps that build its clades, by joining two at a time.

    A step is where the two clades start in `members`, where their union goes, and 1 if that is only
    part of a polytomy. The leaves come first there, then a clade for each place on the stack.
    """
    taxa = len(stack)
    step = 0
    for tree in range(len(offsets) - 1):
        top = -1
        for code in nodes[offsets[tree] : offsets[tree + 1]]:
            if code >= 0:
                top += 1
                stack[top] = code * CLADE_WORDS
            for children_left in range(-code - 2, -1, -1):
                top -= 1
                joins[step, 0] = stack[top]
                joins[step, 1] = stack[top + 1]
                joins[step, 2] = stack[top] = (taxa + top) * CLADE_WORDS
                joins[step, 3] = children_left > 0
                step += 1
        ends[tree + 1] = step


@helper
def _flag_leaves(subsets: Array, members: Array) -> None:
    members[:] = 0
    for k in range(len(subsets)):
        for place in range(subsets.shape[1]):
            word = subsets[k, place] * CLADE_WORDS + place * WORDS + (k >> 6)
            members[uint64(word)] |= uint64(1) << uint64(k & 63)


@helper
def _joined(members: Array, join: Array, place: int) -> Vec:
    one = simd.load(members, join[0] + place * WORDS, WORDS)
    other = simd.load(members, join[1] + place * WORDS, WORDS)
    return one | other


@kernel
def shapes_by_clades(ends: Array, joins: Array, subsets: Array, members: Array, out: Array) -> None:
    """One pass over a tree serves a vector of subsets, so this suits trees of few taxa.

    In `members`, a clade has four vectors, which flag the subsets whose a, b, c and d it holds.
    The rows of `out` are whole vectors.
    """
    all_ones = ~uint64(0)
    any_d = all_ones if subsets.shape[1] == 3 else uint64(0)
    for first in range(0, out.shape[2], WORDS):
        _flag_leaves(subsets[64 * first : 64 * (first + WORDS)], members[: len(members) // 2])
        for tree in range(len(out)):
            a = b = c = d = apart_from_b = apart_from_c = simd.splat(uint64(0), WORDS)
            for step in range(ends[tree], ends[tree + 1]):
                join = joins[uint64(step)]
                a = _joined(members, join, 0)
                b = _joined(members, join, 1)
                c = _joined(members, join, 2)
                d = _joined(members, join, 3)
                union = int64(join[2])
                is_clade = uint64(int64(join[3]) - 1)
                simd.store(members, union, a)
                simd.store(members, union + WORDS, b)
                simd.store(members, union + 2 * WORDS, c)
                simd.store(members, union + 3 * WORDS, d)
                # A clade resolves the subsets of which it holds two. With 0 or 4, it parts none.
                is_even = (a ^ b ^ c ^ d ^ all_ones) & is_clade
                apart_from_b |= is_even & (a ^ b)
                apart_from_c |= is_even & (a ^ c)
            held = a & b & c & (d | any_d)  # the last clade is the whole tree
            simd.store(out[tree, 0], first, held)
            simd.store(out[tree, 1], first, held & apart_from_b)
            simd.store(out[tree, 2], first, held & apart_from_c)


@helper
def _index_leaves(order: Array, lca_depths: Array, positions: Array, least: Array) -> None:
    """Row k of `least` gets the least depth of each 2**k neighbours in the leaf order."""
    positions[:] = -1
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
def _held_subsets(subsets: Array, positions: Array) -> int:
    """A bit for each of up to 64."""
    held = uint64(0)
    for k in range(len(subsets)):
        a = positions[uint32(subsets[k, 0])]
        b = positions[uint32(subsets[k, 1])]
        c = positions[uint32(subsets[k, 2])]
        last = positions[uint32(subsets[k, -1])]
        held |= uint64((a | b | c | last) >= 0) << uint64(k)
    return held


@kernel
def shapes_by_depths(
    offsets: Array,
    order: Array,
    lca_depths: Array,
    subsets: Array,
    positions: Array,
    least: Array,
    out: Array,
) -> None:
    """A subset takes the same time in a tree of any size. The trees are those of a `LeafOrder`."""
    for tree in range(len(out)):
        leaves = slice(offsets[tree], offsets[tree + 1])
        _index_leaves(order[leaves], lca_depths[leaves], positions, least)
        for word in range(out.shape[2]):
            some = subsets[64 * word : 64 * word + 64]
            held = left = _held_subsets(some, positions)
            apart_from_b = apart_from_c = uint64(0)
            while left:
                k = simd.trailing_zeros(left)
                ab, ac, bc = _pairing_depths(some, k, positions, least)
                apart_from_b |= uint64(ac != bc) << k
                apart_from_c |= uint64(ab != bc) << k
                left &= left - uint64(1)
            out[tree, 0, word] = held
            out[tree, 1, word] = apart_from_b
            out[tree, 2, word] = apart_from_c
