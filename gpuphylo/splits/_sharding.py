"""The compiled steps by which threads add many new splits at once.

The candidates stand in the table's rows after the known splits, in order of appearance, so each has
a provisional number. Each shard enters its own. Then the repeats are squeezed out.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from gpuphylo.splits._hashing import (
    AHEAD,
    SHARDS,
    TAG,
    first_slot,
    likely_number,
    next_slot,
    place_among,
)

_REPEAT = uint64(0xFFFFFFFFFFFFFFFF)


@kernel
def sort_by_shard(fingerprints: Array, first: int, ends: Array, contents: Array) -> None:
    """`contents` gets what each candidate's slot would hold, and `ends` where each shard's end."""
    ends[:] = 0
    for low in fingerprints[:, 1]:
        ends[place_among(SHARDS, low)] += 1
    start = 0
    for shard in range(SHARDS):
        count = ends[shard]
        ends[shard] = start
        start += count
    for entry in range(len(fingerprints)):
        low = fingerprints[entry, 1]
        contents[ends[place_among(SHARDS, low)]] = (low & TAG) | uint64(first + entry + 1)
        ends[place_among(SHARDS, low)] += 1


@helper
def _fetch_ahead(slots: Array, known: Array, contents: Array, at: int) -> None:
    """A candidate's slot, and then both fingerprints if it may repeat the split that is there."""
    last = len(contents) - 1
    simd.prefetch(slots, first_slot(slots, contents[uint64(min(at + 2 * AHEAD, last))]))
    content = contents[uint64(min(at + AHEAD, last))]
    other = likely_number(slots, content)
    simd.prefetch(known, 2 * other)
    simd.prefetch(known, 2 * (int64(uint32(content)) - 1) * (other > 0))


@kernel
def enter_shard(
    slots: Array, known: Array, size: int, starts: Array, stops: Array, contents: Array, same: Array
) -> None:
    """`same` gets the number of what each repeat repeats.

    The content of each new split becomes `slot << 32 | its place in same`.
    """
    for part in range(len(starts)):
        for at in range(starts[part], stops[part]):
            _fetch_ahead(slots, known, contents[: stops[part]], at)
            content = contents[at]
            own = int64(uint32(content)) - 1
            slot = first_slot(slots, content)
            while slots[slot]:
                other = int64(uint32(slots[slot])) - 1
                is_alike = (slots[slot] ^ content) & TAG == 0
                if (
                    is_alike
                    and known[other, 0] == known[own, 0]
                    and known[other, 1] == known[own, 1]
                ):
                    same[own - size] = other
                    break
                slot = next_slot(slots, slot)
            if slots[slot]:
                contents[at] = _REPEAT
            else:
                slots[slot] = content
                contents[at] = slot << uint64(32) | uint64(own - size)


@kernel
def squeeze(known: Array, size: int, same: Array) -> int:
    """`same`, which is -1 for a new split, gets the final numbers. Returns the table's size."""
    end = size
    for entry in range(len(same)):
        known[uint64(end), 0] = known[uint64(size + entry), 0]
        known[uint64(end), 1] = known[uint64(size + entry), 1]
        earlier = int64(same[entry])
        is_new = earlier >> 63  # masks, since none of this can be predicted
        is_known = (earlier - size) >> 63
        repeated = int64(same[uint64((earlier - size) & ~is_known)])
        number = (repeated & ~is_known) | (earlier & is_known)
        same[entry] = (number & ~is_new) | (end & is_new)
        end -= is_new
    return end


@kernel
def renumber_shard(
    slots: Array, starts: Array, stops: Array, places: Array, numbers: Array
) -> None:
    for part in range(len(starts)):
        count = 0
        new = places[starts[part] : stops[part]]
        for place in new:
            new[uint64(count)] = place
            count += place != _REPEAT
        for k in range(count):
            ahead = new[uint64(min(k + 2 * AHEAD, count - 1))]
            simd.prefetch(slots, ahead >> uint64(32))
            simd.prefetch(numbers, uint32(ahead))
            slot = new[k] >> uint64(32)
            slots[slot] = (slots[slot] & TAG) | uint64(numbers[uint32(new[k])] + 1)
