"""Compiled unions of the sets of trees that hold splits.

Most splits are in few trees, so their bit sets are nearly empty, and reading those from memory
would set the pace of a search. A set is therefore cut into at most 64 blocks, and one word says
which of them are occupied.
"""

from cpu_fallback import simd
from cpu_fallback.bit_sets import add_bits, lowest_member, weigh_word
from cpu_fallback.jit import Array, helper, uint64

_WORDS_PER_CACHE_LINE = 8


@helper
def _block_words(words: int) -> int:
    return max(-(-words // 64), _WORDS_PER_CACHE_LINE)


@helper
def occupied_blocks(trees: Array) -> int:
    step = _block_words(len(trees))
    occupied = uint64(0)
    for block in range(-(-len(trees) // step)):
        found = uint64(0)
        for word in trees[block * step : (block + 1) * step]:
            found |= word
        occupied |= uint64(found != 0) << uint64(block)
    return occupied


@helper
def fetch_blocks(trees: Array, blocks: int) -> None:
    """Start to bring these blocks into the cache."""
    step = _block_words(len(trees))
    while blocks:
        first = step * lowest_member(0, blocks)
        simd.prefetch(trees, first)
        simd.prefetch(trees, min(first + step, len(trees)) - 1)
        blocks &= blocks - uint64(1)


@helper
def weigh_common(a: Array, b: Array, blocks: int, weights: Array) -> int:
    """The summed weights of the trees in both sets. `blocks` are those that both occupy."""
    step = _block_words(len(a))
    total = 0
    while blocks:
        first = step * lowest_member(0, blocks)
        blocks &= blocks - uint64(1)
        for word in range(uint64(first), uint64(min(first + step, len(a)))):
            total += weigh_word(word, a[word] & b[word], weights)
    return total


@helper
def add_trees(trees: Array, others: Array, blocks: int) -> None:
    """`blocks` are those that `others` occupies."""
    step = _block_words(len(trees))
    while blocks:
        first = step * lowest_member(0, blocks)
        blocks &= blocks - uint64(1)
        add_bits(trees[first : first + step], others[first : first + step])
