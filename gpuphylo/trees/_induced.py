"""Compiled subtrees of a large tree, in time that depends on the subtree alone."""

import math

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64

_DIGITS = 256


@helper
def meeting(maxima: Array, left: int, right: int) -> int:
    """The last common ancestor of the leaves at two places, `left < right`, as a node number.

    In postorder an ancestor comes after its descendants, so it is the highest of the nodes at
    which neighbours meet. Row k of `maxima` has that for each run of 2**k neighbours.
    """
    level = 63 - int64(simd.leading_zeros(right - left))
    return max(
        maxima[uint64(level), uint64(left + 1)],
        maxima[uint64(level), uint64(right + 1 - (1 << level))],
    )


@helper
def sort_places(values: Array, spare: Array, starts: Array, low_bit: int, bound: int) -> None:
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
    maxima: Array, places: Array, low_bit: int, stack: Array, codes: Array, sources: Array
) -> int:
    """The subtree on leaves sorted by their place, `places >> low_bit`, in postorder.

    In `codes` a leaf is its index in `places`; `sources` gets each inner node's number in the
    large tree. Returns the number of nodes.
    """
    for leaf in range(len(places) - 1):  # a pass of its own lets the cache misses overlap
        stack[leaf, 2] = meeting(maxima, places[leaf] >> low_bit, places[leaf + 1] >> low_bit)
    stack[len(places) - 1, 2] = 1 << 62
    top = size = 0
    for leaf in range(len(places)):
        codes[size], size, joint = leaf, size + 1, stack[leaf, 2]
        while top and stack[top - 1, 0] < joint:  # open nodes below the next joint are complete
            top -= 1
            codes[size], sources[size], size = -stack[top, 1], stack[top, 0], size + 1
        if top and stack[top - 1, 0] == joint:
            stack[top - 1, 1] += 1
        else:
            stack[top, 0], stack[top, 1], top = joint, 2, top + 1
    return size


@kernel
def induce_one(maxima: Array, places: Array, stack: Array, codes: Array, sources: Array) -> int:
    return induce(maxima, places, 0, stack, codes, sources)


@kernel
def root_paths(parents: Array, lengths: Array, out: Array) -> None:
    """Each node's distance from the root, as a sum and its rounding error, and its known lengths.

    With the error kept, the difference of two distances is as exact as a direct sum.
    """
    out[len(parents) - 1, :] = 0.0
    for node in range(len(parents) - 2, -1, -1):
        above, is_known = out[parents[node]], not math.isnan(lengths[node])
        length = lengths[node] if is_known else 0.0
        total = above[0] + length
        part = total - above[0]
        out[node, 0], out[node, 2] = total, above[2] + is_known
        out[node, 1] = above[1] + ((above[0] - (total - part)) + (length - part))
