"""Compiled fingerprints of splits, and the hash table that numbers them.

A fingerprint has two words, `high` and `low`. A slot holds the upper half of `low`, which settles
most comparisons without a second cache miss, and below that the split's number plus 1.

One thread adds splits while others look them up. A thread that misses a split just being added
leaves it to the adding thread. That one takes the trees in order, so the numbers of the splits
never depend on timing.
"""

from cpu_fallback import simd
from cpu_fallback.hash_slots import first_slot, next_slot
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from cpu_fallback.pipeline import advance, look_ahead

_TAG = uint64(0xFFFFFFFF00000000)
_AHEAD = 16  # lookups miss the cache, so their slots are fetched this early


@kernel
def fingerprint_clades(
    offsets: Array, nodes: Array, keys: Array, rooted: bool, stack: Array, out: Array
) -> None:
    """Write to `out` the fingerprint of each inner node but the roots. It needs one spare row.

    Row t + 1 of `keys` is the key of taxon t, and row 0 is zero. `keys`, `stack` and `out` are flat
    arrays with two words a row.

    A clade's fingerprint is the XOR of its taxa's keys. That equals the XOR of all keys so far,
    taken at the clade's end and at its start, which the stack remembers. Leaves and inner nodes
    come in no predictable order, so both take the same steps, selected by masks.
    """
    count = 0
    for tree in range(len(offsets) - 1):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        first = count
        top = 0
        running = simd.splat(uint64(0), 2)
        codes = look_ahead(tree_nodes)
        for node in range(len(tree_nodes)):
            code, codes = advance(tree_nodes, node, codes)
            inner = code >> 63  # -1 or 0
            top += code & inner
            # An inner node must keep its first child's start, so its store goes above the top.
            simd.store(stack, 2 * (top - inner), running)
            running ^= simd.load(keys, 2 * ((code + 1) & ~inner), 2)
            simd.store(out, 2 * count, running ^ simd.load(stack, 2 * top, 2))
            top = top + 1
            count = count - inner
        count = max(count - 1, first)
        if not rooted:
            # A split's fingerprint is the smaller of those of its two sides. The two differ in the
            # top bit of the XOR of all keys, so the smaller is the one that lacks that bit.
            bit = uint64(63) - simd.leading_zeros(simd.first(running) | uint64(1))
            for entry in range(first, count):
                side = simd.load(out, 2 * entry, 2)
                flip = uint64(0) - ((simd.first(side) >> bit) & uint64(1))
                simd.store(out, 2 * entry, side ^ (running & flip))


@helper
def probe(slots: Array, known: Array, high: int, low: int) -> tuple[int, int]:
    """The split's number, or -1 and the free slot where it belongs."""
    slot = first_slot(slots, low)
    while True:
        content = slots[slot]
        if content == 0:
            return -1, slot
        number = uint64(uint32(content)) - uint64(1)
        if (content ^ low) & _TAG == 0 and known[number, 0] == high and known[number, 1] == low:
            return int64(number), slot
        slot = next_slot(slots, slot)


@helper
def enter(slots: Array, slot: int, low: int, number: int) -> None:
    slots[slot] = (low & _TAG) | uint64(number + 1)


@helper
def _fetch_ahead(slots: Array, fingerprints: Array, entry: int) -> None:
    low = fingerprints[uint64(min(entry + _AHEAD, len(fingerprints) - 1)), 1]
    simd.prefetch(slots, first_slot(slots, low))


@kernel
def look_up(slots: Array, known: Array, fingerprints: Array, numbers: Array) -> int:
    """`numbers` gets each fingerprint's split, or -1. Returns how many were not found."""
    missing = 0
    for entry in range(len(fingerprints)):
        _fetch_ahead(slots, fingerprints, entry)
        numbers[entry] = probe(slots, known, fingerprints[entry, 0], fingerprints[entry, 1])[0]
        missing += numbers[entry] < 0
    return missing


@kernel
def add_missing(
    slots: Array, known: Array, counts: Array, size: int, fingerprints: Array, numbers: Array
) -> int:
    """Number what `look_up` missed, count every entry, and return the table's new size."""
    for entry in range(len(fingerprints)):
        _fetch_ahead(slots, fingerprints, entry)
        if numbers[entry] < 0:
            high, low = fingerprints[entry, 0], fingerprints[entry, 1]
            number, slot = probe(slots, known, high, low)
            if number < 0:
                number = size
                size = size + 1
                known[number, 0] = high
                known[number, 1] = low
                enter(slots, slot, low, number)
            numbers[entry] = number
    for entry in range(len(fingerprints)):
        counts[uint32(numbers[entry])] += 1
    return size


@kernel
def rebuild(slots: Array, known: Array) -> None:
    """Fill empty slots from distinct fingerprints."""
    for number in range(len(known)):
        _fetch_ahead(slots, known, number)
        slot = first_slot(slots, known[number, 1])
        while slots[slot]:
            slot = next_slot(slots, slot)
        enter(slots, slot, known[number, 1], number)
