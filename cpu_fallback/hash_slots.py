"""What the compiled hash tables share: a power of two of slots, probed one after another.

The tables differ in what a slot holds, since each is laid out for the cache misses of its own use.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, uint64


@helper
def first_slot(slots: Array, hash_value: int) -> int:
    return uint64(hash_value) & uint64(len(slots) - 1)


@helper
def next_slot(slots: Array, slot: int) -> int:
    return (slot + uint64(1)) & uint64(len(slots) - 1)


@helper
def clear_table(room: Array, least_slots: int) -> int:
    """Empty a table of over `least_slots` slots at the start of `room`, and return its length."""
    size = 1 << (64 - int64(simd.leading_zeros(least_slots)))
    room[:size] = 0
    return size


def table_size(least_slots: int) -> int:
    """The length of the table that `clear_table` makes, for allocating one in Python."""
    return 1 << least_slots.bit_length()
