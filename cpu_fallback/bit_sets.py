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


@helper
def weigh_word(word_index: int, word: int, weights: Array) -> int:
    """The summed weights of the members in one word of a set. With no weights, each counts 1."""
    if not len(weights):
        return int64(simd.popcount(word))
    total = 0
    while word:
        total += weights[lowest_member(word_index, word)]
        word &= word - uint64(1)
    return total


@helper
def weigh_bits(bits: Array, weights: Array) -> int:
    if not len(weights):
        return count_bits(bits)
    total = 0
    for word in range(len(bits)):
        total += weigh_word(word, bits[word], weights)
    return total
