"""Compiled parsimony, 64 sites to a word. A node's sets are (states, words): a plane a state."""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64


@helper
def _join_two(a: Array, b: Array, common: Array) -> int:
    """Fitch's rule, into `a`: the shared states, or else all of them and one change."""
    common[:] = 0
    for state in range(a.shape[0]):
        for word in range(len(common)):
            common[word] |= a[state, word] & b[state, word]
    for state in range(a.shape[0]):
        for word in range(len(common)):
            x, y = a[state, word], b[state, word]
            a[state, word] = (x & y) | ((x | y) & ~common[word])
    changes = 0
    for word in range(len(common)):
        changes += int64(simd.popcount(~common[word]))
    return changes


@helper
def _join_many(children: Array, counts: Array) -> int:
    """Hartigan's rule, into the first child: the states that most children allow.

    `counts[state, bit]` holds one binary digit of 64 sites' counts.
    """
    size, states, words = children.shape
    digits = 64 - int64(simd.leading_zeros(size))
    changes = 0
    for word in range(words):
        counts[:, :digits] = 0
        for child in range(size):
            for state in range(states):
                carry = children[child, state, word]
                for bit in range(digits):
                    counts[state, bit], carry = (
                        counts[state, bit] ^ carry,
                        counts[state, bit] & carry,
                    )
        children[0, :, word] = ~uint64(0)
        changes += 64 * size
        for bit in range(digits - 1, -1, -1):  # the maximum, from its highest digit down
            reached = uint64(0)
            for state in range(states):
                reached |= children[0, state, word] & counts[state, bit]
            for state in range(states):
                children[0, state, word] &= counts[state, bit] | ~reached
            changes -= int64(simd.popcount(reached)) << bit
    return changes


@kernel
def add_changes(
    offsets: Array,
    nodes: Array,
    leaves: Array,
    stack: Array,
    common: Array,
    counts: Array,
    out: Array,
) -> None:
    """Add to `out` each tree's least number of changes. Padding sites allow every state."""
    for tree in range(len(out)):
        top = 0
        for code in nodes[offsets[tree] : offsets[tree + 1]]:
            top += min(code, 0)
            if code >= 0:
                for state in range(leaves.shape[1]):
                    for word in range(leaves.shape[2]):
                        stack[top, state, word] = leaves[code, state, word]
            elif code == -2:
                out[tree] += _join_two(stack[top], stack[top + 1], common)
            else:
                out[tree] += _join_many(stack[top : top - code], counts)
            top += 1
