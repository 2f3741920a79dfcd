"""Compiled subtrees of a large tree, in time that depends on the subtree alone."""

import math

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from gpuphylo.trees._labels import Text, joined_label

_DIGITS = 256


@helper
def lca(lca_table: Array, left: int, right: int) -> int:
    """The last common ancestor of the leaves at two positions, `left < right`, as a node number.

    In postorder an ancestor comes after its descendants, so it is the highest of the nodes at
    which neighbours meet. Row k of `lca_table` has that for each run of 2**k neighbours.
    """
    level = 63 - int64(simd.leading_zeros(right - left))
    return max(
        lca_table[uint64(level), uint64(left + 1)],
        lca_table[uint64(level), uint64(right + 1 - (1 << level))],
    )


@helper
def sort_positions(values: Array, spare: Array, starts: Array, low_bit: int, bound: int) -> None:
    """A radix sort by the bits from `low_bit` up, which are at most `bound`."""
    shift = low_bit
    while bound > 0 or (shift - low_bit) & 8:  # an even number of passes ends in `values`
        starts[:] = 0
        for value in values:
            starts[uint64(((value >> shift) & (_DIGITS - 1)) + 1)] += 1
        total = 0
        for digit in range(_DIGITS):
            starts[digit] = total = total + starts[digit]
        for value in values:
            digit = uint64((value >> shift) & (_DIGITS - 1))
            spare[uint64(starts[digit])] = value
            starts[digit] += 1
        values, spare, shift, bound = spare, values, shift + 8, bound >> 8


@helper
def induce(
    lca_table: Array, positions: Array, low_bit: int, stack: Array, codes: Array, sources: Array
) -> int:
    """The subtree on leaves sorted by their position, `positions >> low_bit`, in postorder.

    In `codes` a leaf is its index in `positions`; `sources` gets each inner node's number in the
    large tree. Returns the number of nodes.
    """
    for leaf in range(len(positions) - 1):  # a pass of its own lets the cache misses overlap
        stack[leaf, 2] = lca(lca_table, positions[leaf] >> low_bit, positions[leaf + 1] >> low_bit)
    stack[len(positions) - 1, 2] = 1 << 62
    top = size = 0
    for leaf in range(len(positions)):
        codes[size] = leaf
        size = size + 1
        next_lca = stack[leaf, 2]
        while top and stack[top - 1, 0] < next_lca:  # open nodes below the next LCA are complete
            top -= 1
            codes[size] = -stack[top, 1]
            sources[size] = stack[top, 0]
            size = size + 1
        if top and stack[top - 1, 0] == next_lca:
            stack[top - 1, 1] += 1
        else:
            stack[top, 0] = next_lca
            stack[top, 1] = 2
            top = top + 1
    return size


@kernel
def induce_one(
    lca_table: Array, positions: Array, stack: Array, codes: Array, sources: Array
) -> int:
    return induce(lca_table, positions, 0, stack, codes, sources)


@kernel
def root_paths(parents: Array, lengths: Array, out: Array) -> None:
    """Each node's distance from the root, as a sum and its rounding error, and its known lengths.

    With the error kept, the difference of two distances is as exact as a direct sum.
    """
    out[len(parents) - 1, :] = 0.0
    for node in range(len(parents) - 2, -1, -1):
        above = out[parents[node]]
        is_known = not math.isnan(lengths[node])
        length = lengths[node] if is_known else 0.0
        total = above[0] + length
        part = total - above[0]
        out[node, 0] = total
        out[node, 2] = above[2] + is_known
        out[node, 1] = above[1] + ((above[0] - (total - part)) + (length - part))


@kernel
def link_labels(parents: Array, labels: Array, label_text: Text, jumps: Array) -> None:
    """Prepare `path_labels`. Row v of `jumps` gets v's depth, one of its ancestors, and the label
    that stays of those from v up to that ancestor's child.

    The jumps are those of Myers (1983), which reach any ancestor in a logarithmic number of steps.
    """
    root = len(parents) - 1
    jumps[root, 0] = 0
    jumps[root, 1] = root
    jumps[root, 2] = -1
    for node in range(root - 1, -1, -1):
        parent = parents[node]
        next_ = jumps[parent, 1]
        last = jumps[next_, 1]
        target = parent
        label = int64(labels[node])
        if jumps[parent, 0] - jumps[next_, 0] == jumps[next_, 0] - jumps[last, 0]:
            label = joined_label(label_text, label, jumps[parent, 2], True)
            target = last
            label = joined_label(label_text, label, jumps[next_, 2], True)
        jumps[node, 0] = jumps[parent, 0] + 1
        jumps[node, 1] = target
        jumps[node, 2] = label


@kernel
def path_labels(
    parents: Array,
    labels: Array,
    label_text: Text,
    jumps: Array,
    lower: Array,
    upper: Array,
    out: Array,
) -> None:
    """`out[k]` gets the label that stays of those from node `lower[k]` to just below `upper[k]`."""
    for k in range(len(out)):
        node = int64(lower[k])
        label = int64(-1)
        while node != upper[k]:
            can_jump = jumps[node, 1] <= upper[k]  # in postorder, higher nodes come later
            passed = jumps[node, 2] if can_jump else int64(labels[node])
            label = joined_label(label_text, label, passed, True)
            node = jumps[node, 1] if can_jump else parents[node]
        out[k] = label
