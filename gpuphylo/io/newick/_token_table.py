"""The compiled hash table that numbers leaf tokens, exactly as they were typed.

It lasts from block to block, so Python unquotes, translates and matches each distinct token once.
A slot points at a record in the pool: the word `size << 32 | number`, and then the token, padded
with zeros to whole pairs of words.
"""

import numpy as np

from cpu_fallback.hash_slots import first_slot, next_slot
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from cpu_fallback.pipeline import advance, look_ahead
from gpuphylo.io.newick._tokens import COMMA, LINE_FEED
from gpuphylo.runtime.decimals import eight_bytes

# Places in `used`.
TOKENS = 0
WORDS = 1
TOKEN_END = b",\n"
"""In no token: a comma needs quotes, and quotes allow no line break."""

_PAIR = 16
_KEPT_BYTES = (255 * np.tri(_PAIR + 1, _PAIR, -1, np.uint8)).view(np.uint64)

Table = tuple[Array, Array, Array]
"""The slots, the pool, and for each token the last tree in which it was seen."""


@helper
def _word_pair(text: Array, at: int, count: int) -> tuple[int, int]:
    """With zeros after `count` bytes."""
    kept = _KEPT_BYTES[uint64(min(count, _PAIR))]
    return eight_bytes(text, at) & kept[0], eight_bytes(text, at + 8) & kept[1]


@helper
def _mixed(digest: int, pair: tuple[int, int]) -> int:
    digest = (digest + pair[0]) * uint64(0x9E3779B97F4A7C15) + pair[1] * uint64(0xC2B2AE3D27D4EB4F)
    return digest ^ (digest >> uint64(32))


@helper
def _is_at(pool: Array, at: int, pair: tuple[int, int]) -> bool:
    return pool[uint64(at)] == pair[0] and pool[uint64(at + 1)] == pair[1]


@helper
def _record_words(size: int) -> int:
    return 1 + 2 * ((size + _PAIR - 1) // _PAIR)


@helper
def _add_token(text: Array, start: int, size: int, table: Table, slot: int, used: Array) -> int:
    slots, pool, _ = table
    number = used[TOKENS]
    record = used[WORDS]
    if 4 * number >= len(slots) or record + _record_words(size) > len(pool):
        return -1
    slots[slot] = record
    pool[record] = (size << 32) | number
    for done in range(0, size, _PAIR):
        at = record + 1 + (done >> 3)
        pool[at], pool[at + 1] = _word_pair(text, start + done, size - done)
    used[TOKENS] += 1
    used[WORDS] += _record_words(size)
    return number


@helper
def token_number(text: Array, start: int, size: int, table: Table, used: Array) -> int:
    """Find or add a token; -1 if the table is full."""
    slots, pool, _ = table
    head = _word_pair(text, start, size)
    digest = _mixed(uint64(0), head)
    done = _PAIR
    while done < size:
        digest = _mixed(digest, _word_pair(text, start + done, size - done))
        done += _PAIR
    slot = first_slot(slots, (digest * uint64(0x94D049BB133111EB)) >> uint64(32))
    while slots[slot]:
        record = int64(slots[slot])
        header = pool[uint64(record)]
        is_same = header >> uint64(32) == uint64(size) and _is_at(pool, record + 1, head)
        done = _PAIR
        while is_same and done < size:
            pair = _word_pair(text, start + done, size - done)
            is_same = _is_at(pool, record + 1 + (done >> 3), pair)
            done += _PAIR
        if is_same:
            return int64(uint32(header))
        slot = next_slot(slots, slot)
    return _add_token(text, start, size, table, slot, used)


@helper
def was_seen_in(tree: int, table: Table, token: int) -> bool:
    """From now on it was. Each tree that this table meets must have another number above 0."""
    last_trees = table[2]
    last = last_trees[uint32(token)]
    last_trees[uint32(token)] = tree
    return last == tree


@helper
def has_repeat(tree: int, table: Table, tokens: Array) -> bool:
    """`was_seen_in` for all of a tree's tokens, which is quicker than for each as it is found."""
    found = False
    ahead = look_ahead(tokens)
    for leaf in range(len(tokens)):
        token, ahead = advance(tokens, leaf, ahead)
        found |= was_seen_in(tree, table, token)
    return found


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
        word += _record_words(size)
        at += size + 2
    return at
