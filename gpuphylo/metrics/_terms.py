"""The compiled listing of a tree's terms for quartets and triplets.

A resolved quartet has a path between its two pairs. That path has one more branch than it has
nodes inside. So the quartet is counted once if each inner branch adds a term, and each two inner
branches that meet at a node take one away. The same holds for triplets along the path to the root.
"""

from cpu_fallback.jit import Array, helper, int64, kernel

OUTSIDE = 1
"""Side `2 * v` is the taxa below node v, and `2 * v + OUTSIDE` all others."""


@helper
def _add(p: int, q: int, count: int, out: Array) -> int:
    if count < len(out):
        out[count, 0], out[count, 1] = p, q
    return count + 1


@helper
def list_terms(codes: Array, rooted: bool, stack: Array, out: Array) -> int:
    """Write one tree's terms as pairs of sides, as far as `out` has room. Returns their number.

    The term of a branch has the two sides of one node. All other terms count negatively.
    """
    top = count = 0
    for node in range(len(codes)):
        children, is_root = max(-int64(codes[node]), 0), node == len(codes) - 1
        top, forks = top - children, 0
        for k in range(top, top + children):  # move the children that are inner nodes to the front
            if codes[stack[k]] < 0:
                stack[top + forks], forks = stack[k], forks + 1
        for k in range(top, top + forks):
            count = _add(2 * stack[k], 2 * stack[k] + OUTSIDE, count, out)
            if not is_root:
                count = _add(2 * stack[k], 2 * node + OUTSIDE, count, out)
            for sibling in range(k + 1, k if rooted else top + forks):
                count = _add(2 * stack[k], 2 * stack[sibling], count, out)
        stack[top], top = node, top + 1
    return count


@kernel
def count_terms(
    offsets: Array, nodes: Array, rooted: bool, stack: Array, none: Array, out: Array
) -> None:
    for tree in range(len(out)):
        out[tree] = list_terms(nodes[offsets[tree] : offsets[tree + 1]], rooted, stack, none)


@kernel
def name_terms(
    offsets: Array, nodes: Array, splits: Array, rooted: bool, scratch: Array, out: Array
) -> None:
    """List the terms of simplified trees, by the sides of the profile's splits.

    `splits` are those of the trees' inner nodes. Unrooted, a split is the side without taxon 0.
    """
    stack, side_of, has_first = scratch[0], scratch[1], scratch[2]
    entry = done = 0
    for tree in range(len(offsets) - 1):
        codes, top = nodes[offsets[tree] : offsets[tree + 1]], 0
        for node in range(len(codes) - 1):
            is_flipped = codes[node] == 0 and not rooted
            for _ in range(-codes[node]):
                top -= 1
                is_flipped |= has_first[top] != 0
            has_first[top], top = is_flipped, top + 1
            if codes[node] < 0:
                side_of[node], entry = 2 * splits[entry] + is_flipped, entry + 1
        count = list_terms(codes, rooted, stack, out[done:])
        for term in range(done, done + count):
            for k in range(2):
                out[term, k] = side_of[out[term, k] >> 1] ^ (out[term, k] & OUTSIDE)
        done += count
