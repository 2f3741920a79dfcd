"""The compiled steps of `bulk.py`.

`pool` has the fingerprints of many parts, each part sorted by shard. For each row of the pool,
`earlier` gets the row where the same fingerprint first appears. In that first row it holds
`~number`, and `NEW` until the number is known.
"""

from cpu_fallback import simd
from cpu_fallback.hash_slots import clear_table, first_slot, next_slot
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from gpuphylo.splits._hashing import AHEAD

NEW = -1
_MIXER = uint64(0x9E3779B97F4A7C15)


@helper
def _shard_of(shards: int, high: int, low: int) -> int:
    return simd.multiply_high((high ^ low) * _MIXER, uint64(shards))


@kernel
def sort_by_shard(fingerprints: Array, ends: Array, places: Array, out: Array) -> None:
    """`places` gets each one's row of `out`. `ends` starts as zeros, and gets the shards' ends."""
    for entry in range(len(fingerprints)):
        places[entry] = _shard_of(len(ends), fingerprints[entry, 0], fingerprints[entry, 1])
    for shard in places:
        ends[uint32(shard)] += 1
    start = 0
    for shard in range(len(ends)):
        count = ends[shard]
        ends[shard] = start
        start += count
    for entry in range(len(places)):
        shard = uint32(places[entry])
        places[entry] = ends[shard]
        ends[shard] += 1
    for entry in range(len(places)):
        simd.store(out, 2 * int64(places[entry]), simd.load(fingerprints, 2 * entry, 2))


@helper
def _slot_of(slots: Array, pool: Array, row: int) -> int:
    return first_slot(slots, (pool[row, 1] * _MIXER) >> uint64(32))


@helper
def _are_equal(pool: Array, row: int, other: int) -> bool:
    return (pool[row, 0] ^ pool[other, 0]) | (pool[row, 1] ^ pool[other, 1]) == 0


@helper
def _first_row(pool: Array, slots: Array, row: int) -> int:
    """The first with this row's fingerprint. Rows that find their slot taken move on in order."""
    slot = _slot_of(slots, pool, row)
    while not _are_equal(pool, row, uint64(slots[slot] - 1)):
        slot = next_slot(slots, slot)
        if not slots[slot]:
            slots[slot] = row + uint64(1)
    return int64(slots[slot] - 1)


@kernel
def find_repeats(pool: Array, cuts: Array, room: Array, earlier: Array, new: Array) -> None:
    """Shard s of part p is the rows `cuts[s, p] : cuts[s + 1, p]`. `new[p]` counts new splits.

    A backward pass leaves each slot to its earliest row, with no test. So the forward pass seldom
    has to search, whether a split is new or not, and its branches are predictable.
    """
    for shard in range(len(cuts) - 1):
        rows = 0
        for part in range(len(new)):
            rows += cuts[shard + 1, part] - cuts[shard, part]
        slots = room[: clear_table(room, 4 * rows + 1)]
        for part in range(len(new) - 1, -1, -1):
            stop = cuts[shard + 1, part]
            to_next_part = cuts[shard + 1, max(part - 1, 0)] - stop
            for row in range(stop - 1, cuts[shard, part] - 1, -1):
                simd.prefetch(pool, 2 * max(row + to_next_part, 0))
                slots[_slot_of(slots, pool, uint64(row))] = row + 1
        for part in range(len(new)):
            count = 0
            for row in range(cuts[shard, part], cuts[shard + 1, part]):
                first = _first_row(pool, slots, uint64(row))
                is_new = ~((first - row) >> 63)
                earlier[uint64(row)] = first | is_new
                count -= is_new
            new[part] += count


@kernel
def number_new(pool: Array, places: Array, first: int, earlier: Array, distinct: Array) -> None:
    """For one part. `distinct` gets its new splits, which are numbered from `first`."""
    count = 0
    for entry in range(len(places)):
        if count == len(distinct):
            break
        ahead = uint32(places[uint64(min(entry + 4 * AHEAD, len(places) - 1))])
        simd.prefetch(pool, 2 * ahead)
        simd.prefetch(earlier, ahead)
        row = int64(places[entry])
        simd.store(distinct, 2 * count, simd.load(pool, 2 * row, 2))
        is_new = int64(earlier[uint64(row)]) >> 63  # a mask, since this cannot be predicted
        earlier[uint64(row)] -= (first + count) & is_new
        count -= is_new


@kernel
def to_numbers(earlier: Array, start: int, places: Array, numbers: Array) -> None:
    """The places of the part that begins at `start` become numbers. `numbers` is scratch."""
    own = earlier[start : start + len(places)]
    for row in range(len(own)):
        numbers[row] = max(own[row], 0)
    for row in range(len(own)):
        numbers[row] = earlier[uint32(numbers[row])]
    for row in range(len(own)):
        numbers[row] = ~(own[row] if own[row] < 0 else numbers[row])
    for entry in range(len(places)):
        places[entry] = numbers[uint32(places[entry])]
