"""Compiled fingerprints of splits, and the hash table that numbers them.

A fingerprint has two words, `high` and `low`. A slot holds the upper half of `low`, and below that
the split's number plus 1. That half also says where the split belongs, so a table can be enlarged
in one sweep. A large table is cut into shards that no search leaves, so a thread can own one.

Splits are added in the trees' order, while other threads look them up. A thread that misses a
split just being added leaves it to the adding, so the splits' numbers never depend on timing.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from cpu_fallback.pipeline import advance, look_ahead

TAG = uint64(0xFFFFFFFF00000000)
SHARDS = 64
LEAST_SHARDED_SLOTS = 1 << 16
_CACHED_SLOTS = 1 << 19
AHEAD = 16  # lookups miss the cache, so their slots are fetched this early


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
def place_among(count: int, low: int) -> int:
    """XORs of a few keys can crowd into half of the shards. A product spreads them."""
    spread = uint32((low >> uint64(32)) * uint64(0x9E3779B1))
    return (uint64(spread) * uint64(count)) >> uint64(32)


@helper
def first_slot(slots: Array, low: int) -> int:
    return place_among(len(slots), low)


@helper
def next_slot(slots: Array, slot: int) -> int:
    within = uint64((len(slots) // SHARDS if len(slots) >= LEAST_SHARDED_SLOTS else len(slots)) - 1)
    return (slot & ~within) | ((slot + uint64(1)) & within)


@helper
def probe(slots: Array, known: Array, high: int, low: int) -> tuple[int, int]:
    """The split's number, or -1 and the free slot where it belongs."""
    slot = first_slot(slots, low)
    while True:
        content = slots[slot]
        if content == 0:
            return -1, slot
        number = uint64(uint32(content)) - uint64(1)
        if (content ^ low) & TAG == 0 and known[number, 0] == high and known[number, 1] == low:
            return int64(number), slot
        slot = next_slot(slots, slot)


@helper
def enter(slots: Array, slot: int, low: int, number: int) -> None:
    slots[slot] = (low & TAG) | uint64(number + 1)


@helper
def likely_number(slots: Array, low: int) -> int:
    """That of the split in its first slot, or 0 if that is another. It takes no branch."""
    content = slots[first_slot(slots, low)]
    is_alike = ((content ^ low) & TAG == 0) & (content != 0)
    return (int64(uint32(content)) - 1) * is_alike


@helper
def _fetch_ahead(slots: Array, known: Array, fingerprints: Array, entry: int) -> None:
    """First a split's slot, and when that has come, the fingerprint to which it points."""
    last = len(fingerprints) - 1
    far = fingerprints[uint64(min(entry + 2 * AHEAD, last)), 1]
    simd.prefetch(slots, first_slot(slots, far))
    if len(slots) > _CACHED_SLOTS:
        near = fingerprints[uint64(min(entry + AHEAD, last)), 1]
        simd.prefetch(known, 2 * likely_number(slots, near))


@kernel
def look_up(slots: Array, known: Array, fingerprints: Array, numbers: Array) -> int:
    """`numbers` gets each fingerprint's split, or -1. Returns how many were not found."""
    missing = 0
    for entry in range(len(fingerprints)):
        _fetch_ahead(slots, known, fingerprints, entry)
        number = probe(slots, known, fingerprints[entry, 0], fingerprints[entry, 1])[0]
        numbers[entry] = number
        missing += numbers[entry] < 0
    return missing


@kernel
def add_missing(slots: Array, known: Array, size: int, fingerprints: Array, numbers: Array) -> int:
    """`numbers` gets each fingerprint's split, which may be new. Returns the table's size."""
    for entry in range(len(fingerprints)):
        _fetch_ahead(slots, known, fingerprints, entry)
        high, low = fingerprints[entry, 0], fingerprints[entry, 1]
        number, slot = probe(slots, known, high, low)
        if number < 0:
            number = size
            size = size + 1
            known[number, 0] = high
            known[number, 1] = low
            enter(slots, slot, low, number)
        numbers[entry] = number
    return size


@kernel
def enter_distinct(slots: Array, known: Array) -> None:
    for number in range(len(known)):
        simd.prefetch(slots, first_slot(slots, known[min(number + 2 * AHEAD, len(known) - 1), 1]))
        slot = first_slot(slots, known[number, 1])
        while slots[slot]:
            slot = next_slot(slots, slot)
        enter(slots, slot, known[number, 1], number)


@kernel
def count_splits(numbers: Array, counts: Array) -> None:
    for number in numbers:
        counts[uint32(number)] += 1


@kernel
def move_slots(old: Array, slots: Array) -> None:
    """Enter the splits of a smaller table, or of one of its shards."""
    for content in old:
        if content:
            slot = first_slot(slots, content)
            while slots[slot]:
                slot = next_slot(slots, slot)
            slots[slot] = content
