"""The compiled hash table that numbers leaf tokens, exactly as they were typed.

It lasts from block to block, so Python unquotes, translates and matches each distinct token once.
"""

import numpy as np

from cpu_fallback.hash_slots import first_slot, next_slot
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from gpuphylo.io.newick._tokens import COMMA, LINE_FEED
from gpuphylo.runtime.decimals import eight_bytes

# Places in `used`.
TOKENS = 0
WORDS = 1
TOKEN_END = b",\n"
"""In no token: a comma needs quotes, and quotes allow no line break."""

_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


@helper
def _token_word(text: Array, start: int, size: int, index: int) -> int:
    """Eight bytes of a token, with zeros past its end."""
    return (
        eight_bytes(text, start + 8 * index) & _LOW_BYTES[uint64(min(max(size - 8 * index, 0), 8))]
    )


@helper
def token_number(text: Array, start: int, size: int, slots: Array, pool: Array, used: Array) -> int:
    """Find or add a token; -1 if the table is full.

    A slot points at a record in `pool`: size << 32 | number, then the token in two words or more.
    """
    words = max((size + 7) >> 3, 2)
    first = _token_word(text, start, size, 0)
    second = _token_word(text, start, size, 1)
    digest = first * uint64(0x9E3779B97F4A7C15) + second * uint64(0xC2B2AE3D27D4EB4F)
    for k in range(2, words):
        digest = (digest ^ (digest >> uint64(29))) * uint64(0x165667B19E3779F9)
        digest += _token_word(text, start, size, k)
    digest = (digest ^ (digest >> uint64(32))) * uint64(0x94D049BB133111EB)
    slot = first_slot(slots, digest >> uint64(32))
    while slots[slot]:
        record = uint64(slots[slot])
        if pool[record + uint64(1)] == first and pool[record + uint64(2)] == second:
            same = int64(pool[record] >> uint64(32)) == size
            for k in range(2, words):
                same = same and pool[record + uint64(k + 1)] == _token_word(text, start, size, k)
            if same:
                return int64(uint32(pool[record]))
        slot = next_slot(slots, slot)
    number = used[TOKENS]
    at = used[WORDS]
    if 4 * number >= len(slots) or at + words >= len(pool):
        return -1
    slots[slot] = at
    pool[at] = (size << 32) | number
    for k in range(words):
        pool[at + 1 + k] = _token_word(text, start, size, k)
    used[TOKENS] = number + 1
    used[WORDS] = at + words + 1
    return number


@kernel
def list_tokens(records: Array, as_bytes: Array, out: Array) -> int:
    """Write out the tokens of these pool records, each followed by TOKEN_END. Returns the size."""
    word = at = 0
    while word < len(records):
        size = int64(records[word] >> uint64(32))
        for k in range(size):
            out[at + k] = as_bytes[8 * word + 8 + k]
        out[at + size] = COMMA
        out[at + size + 1] = LINE_FEED
        word = word + 1 + max((size + 7) >> 3, 2)
        at = at + size + 2
    return at
