"""Compiled sets of small integers. Member k is bit k % 64 of word k // 64 of a uint64 array."""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, uint64


@helper
def has_bit(bits: Array, member: int) -> bool:
    return (bits[member >> 6] >> uint64(member & 63)) & uint64(1) != 0


@helper
def set_bit(bits: Array, member: int) -> None:
    bits[member >> 6] |= uint64(1) << uint64(member & 63)


@helper
def clear_bit(bits: Array, member: int) -> None:
    bits[member >> 6] &= ~(uint64(1) << uint64(member & 63))


@helper
def add_bits(bits: Array, others: Array) -> None:
    for word in range(len(bits)):
        bits[word] |= others[word]


@helper
def count_bits(bits: Array) -> int:
    count = 0
    for word in range(len(bits)):
        count += int64(simd.popcount(bits[word]))
    return count


@helper
def lowest_member(word_index: int, word: int) -> int:
    """The lowest member in one word of a set, which must not be 0."""
    return 64 * word_index + int64(simd.trailing_zeros(word))
