"""The compiled steps from trees to lists of terms, above all for quartets and triplets.

A resolved quartet has a path between its two pairs. That path has one more branch than it has
nodes inside. So the quartet is counted once if each inner branch adds a term, and each two inner
branches that meet at a node take one away. The same holds for triplets along the path to the root.
"""

from cpu_fallback.hash_slots import first_slot, next_slot
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64

OUTSIDE = 1
"""Side `2 * v` is the taxa below node v, and `2 * v + OUTSIDE` all others."""


@helper
def _add(p: int, q: int, count: int, out: Array) -> int:
    if count < len(out):
        out[count, 0] = p
        out[count, 1] = q
    return count + 1


@helper
def list_terms(codes: Array, rooted: bool, stack: Array, out: Array) -> int:
    """Write one tree's terms as pairs of sides, as far as `out` has room. Returns their number.

    The term of a branch has the two sides of one node. All other terms count negatively.
    """
    top = count = 0
    for node in range(len(codes)):
        children = max(-int64(codes[node]), 0)
        is_root = node == len(codes) - 1
        top = top - children
        forks = 0
        for k in range(top, top + children):  # move the children that are inner nodes to the front
            if codes[stack[k]] < 0:
                stack[top + forks] = stack[k]
                forks = forks + 1
        for k in range(top, top + forks):
            count = _add(2 * stack[k], 2 * stack[k] + OUTSIDE, count, out)
            if not is_root:
                count = _add(2 * stack[k], 2 * node + OUTSIDE, count, out)
            for sibling in range(k + 1, k if rooted else top + forks):
                count = _add(2 * stack[k], 2 * stack[sibling], count, out)
        stack[top] = node
        top = top + 1
    return count


@kernel
def count_terms(
    offsets: Array, nodes: Array, rooted: bool, stack: Array, none: Array, out: Array
) -> None:
    for tree in range(len(out)):
        out[tree] = list_terms(nodes[offsets[tree] : offsets[tree + 1]], rooted, stack, none)


@kernel
def find_extents(
    offsets: Array, nodes: Array, splits: Array, ranks: Array, stack: Array, out: Array
) -> None:
    """`out[s]` gets the least and the greatest of `ranks` for the taxa below a node of split s."""
    entry = 0
    for tree in range(len(offsets) - 1):
        top = 0
        for code in nodes[offsets[tree] : offsets[tree + 1] - 1]:
            least, most = (ranks[code], ranks[code]) if code >= 0 else (len(ranks), 0)
            for _ in range(-code):
                top -= 1
                least = min(least, stack[top, 0])
                most = max(most, stack[top, 1])
            stack[top, 0] = least
            stack[top, 1] = most
            top = top + 1
            if code < 0:
                out[splits[entry], 0] = least
                out[splits[entry], 1] = most
                entry = entry + 1


@kernel
def name_terms(
    offsets: Array, nodes: Array, splits: Array, rooted: bool, scratch: Array, out: Array
) -> None:
    """List the terms of simplified trees, by the sides of the profile's splits.

    `splits` are those of the trees' inner nodes. Unrooted, a split is the side without taxon 0.
    """
    stack = scratch[0]
    side_of = scratch[1]
    has_first = scratch[2]
    entry = done = 0
    for tree in range(len(offsets) - 1):
        codes = nodes[offsets[tree] : offsets[tree + 1]]
        top = 0
        for node in range(len(codes) - 1):
            is_flipped = codes[node] == 0 and not rooted
            for _ in range(-codes[node]):
                top -= 1
                is_flipped |= has_first[top] != 0
            has_first[top] = is_flipped
            top = top + 1
            if codes[node] < 0:
                side_of[node] = 2 * splits[entry] + is_flipped
                entry = entry + 1
        count = list_terms(codes, rooted, stack, out[done:])
        for term in range(done, done + count):
            for k in range(2):
                out[term, k] = side_of[out[term, k] >> 1] ^ (out[term, k] & OUTSIDE)
        done += count


@kernel
def number_terms(sides: Array, rooted: bool, slots: Array, numbers: Array, signs: Array) -> int:
    """Number the terms as they first appear, and move the distinct ones to the front of `sides`.

    `slots` is an empty hash table. Returns the number of distinct terms.
    """
    count = 0
    for term in range(len(sides)):
        p, q = sides[term, 0], sides[term, 1]
        if not rooted:  # a quartet's two pairs have no order
            p, q = max(p, q), min(p, q)
        mixed = (uint64(p) << uint64(32) | uint64(q)) * uint64(0x9E3779B97F4A7C15)
        slot = first_slot(slots, mixed >> uint64(32))
        while slots[slot] and (sides[slots[slot] - 1, 0] != p or sides[slots[slot] - 1, 1] != q):
            slot = next_slot(slots, slot)
        if not slots[slot]:
            sides[count, 0] = p
            sides[count, 1] = q
            slots[slot] = count = count + 1
        numbers[term] = slots[slot] - 1
        signs[term] = 1 if p >> 1 == q >> 1 else -1
    return count


@kernel
def find_lightest(terms: Array, weights: Array, counts: Array, lightest: Array) -> None:
    """Count each term, and find its weight that is nearest to zero, which no outlier can spoil."""
    for entry in range(len(terms)):
        term = uint32(terms[entry])
        if not counts[term] or abs(weights[entry]) < abs(lightest[term]):
            lightest[term] = weights[entry]
        counts[term] += 1


@kernel
def subtract_typical(
    offsets: Array,
    terms: Array,
    weights: Array,
    typical: Array,
    common: Array,
    last_seen_in: Array,
    out_offsets: Array,
    out_terms: Array,
    out_weights: Array,
) -> None:
    """List each tree's weights less the typical ones, without zeros. The lists need a spare place.

    `common` are the terms with a typical weight.
    """
    at = 0
    for tree in range(len(offsets) - 1):
        for entry in range(uint64(offsets[tree]), uint64(offsets[tree + 1])):
            term = uint32(terms[entry])
            last_seen_in[term] = tree
            out_terms[at] = term
            out_weights[at] = weights[entry] - typical[term]
            at += out_weights[at] != 0
        for absent in common:
            out_terms[at] = absent
            out_weights[at] = -typical[absent]
            at += last_seen_in[absent] != tree
        out_offsets[tree + 1] = at
