"""Compiled sets of the splits of one or two small trees, by 64-bit XOR fingerprints.

A set is a power-of-two array of fingerprints, with 0 for a free slot. With the few splits of a
pair of trees, 64 bits make a collision less likely than 1 in 10**9 even at 50,000 taxa.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, uint64
from cpu_fallback.pipeline import advance, look_ahead


@helper
def clear_for(slots: Array, entries: int) -> int:
    """Clear the start of `slots`, two to four for each entry, and return how many."""
    size = 1 << (65 - int64(simd.leading_zeros(entries)))
    slots[:size] = 0
    return size


@helper
def slot_of(slots: Array, fingerprint: int) -> int:
    """Where the fingerprint is, or else the free slot where it belongs."""
    mask = uint64(len(slots) - 1)
    slot = fingerprint & mask
    while slots[slot] != 0 and slots[slot] != fingerprint:
        slot = (slot + uint64(1)) & mask
    return slot


@helper
def split_fingerprint(side: int, everyone: int, rooted: bool) -> int:
    return side if rooted else min(side, side ^ everyone)


@helper
def clades_of(
    codes: Array, keys: Array, stack: Array, fingerprints: Array, sizes: Array, leaves: bool
) -> int:
    """The fingerprint and size below each inner node, and each leaf too if asked, in postorder.

    `keys[code + 1]` is a leaf's key, 0 if it does not count; `keys[0]` is 0. Returns their number.
    """
    top = count = size = 0
    running, ahead = uint64(0), look_ahead(codes)
    for node in range(len(codes)):
        code, ahead = advance(codes, node, ahead)
        inner = code >> 63  # -1 or 0; a branch on it could not be predicted
        top += code & inner
        key = keys[uint64((code + 1) & ~inner)]
        stack[uint64(top - inner), 0], stack[uint64(top - inner), 1] = running, size
        running, size = running ^ key, size + (key != 0)
        fingerprints[uint64(count)] = running ^ stack[uint64(top), 0]
        sizes[uint64(count)] = size - int64(stack[uint64(top), 1])
        top, count = top + 1, count + (leaves | (inner != 0))
    return count
