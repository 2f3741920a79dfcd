"""Compiled sets of the splits of one or two small trees, by 64-bit XOR fingerprints.

A set is a power-of-two array of fingerprints, with 0 for a free slot. With the few splits of a
pair of trees, 64 bits make a collision less likely than 1 in 10**9 even at 50,000 taxa.
"""

from cpu_fallback.hash_slots import clear_table, first_slot, next_slot
from cpu_fallback.jit import Array, helper, int64, uint64
from cpu_fallback.pipeline import advance, look_ahead


@helper
def clear_set(room: Array, entries: int) -> int:
    """Empty two to four slots for each entry at the start of `room`, and return how many."""
    return clear_table(room, 2 * entries)


@helper
def slot_of(slots: Array, fingerprint: int) -> int:
    """The slot that holds the fingerprint, or else the free slot where it belongs."""
    slot = first_slot(slots, fingerprint)
    while slots[slot] != 0 and slots[slot] != fingerprint:
        slot = next_slot(slots, slot)
    return slot


@helper
def split_fingerprint(side: int, everyone: int, rooted: bool) -> int:
    """`everyone` is the fingerprint of all the taxa. Unrooted, either side gives the same."""
    return side if rooted else min(side, side ^ everyone)


@helper
def clades_of(
    codes: Array, keys: Array, stack: Array, fingerprints: Array, sizes: Array, leaves: bool
) -> int:
    """Write the fingerprint and the size of each inner node's clade, and return how many there are.

    They come in postorder, and include the leaves if `leaves` is set. `keys[code + 1]` is a leaf's
    key, or 0 if the leaf is to be ignored. `keys[0]` is 0.
    """
    top = count = size = 0
    running = uint64(0)
    ahead = look_ahead(codes)
    for node in range(len(codes)):
        code, ahead = advance(codes, node, ahead)
        inner = code >> 63  # -1 or 0; a branch on it could not be predicted
        top += code & inner
        key = keys[uint64((code + 1) & ~inner)]
        stack[uint64(top - inner), 0] = running
        stack[uint64(top - inner), 1] = size
        running = running ^ key
        size = size + (key != 0)
        fingerprints[uint64(count)] = running ^ stack[uint64(top), 0]
        sizes[uint64(count)] = size - int64(stack[uint64(top), 1])
        top = top + 1
        count = count + (leaves | (inner != 0))
    return count
