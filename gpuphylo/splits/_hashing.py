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
RUN = 1024
"""So many fingerprints are looked up at a time."""
AHEAD = 16  # lookups miss the cache, so their slots are fetched this early


@helper
def _fingerprint_tree(nodes: Array, keys: Array, rooted: bool, stack: Array, out: Array) -> int:
    """Returns the number of its splits.

    A clade's fingerprint is the XOR of its taxa's keys. That equals the XOR of all keys so far,
    taken at the clade's end and at its start, which the stack remembers. Leaves and inner nodes
    come in no predictable order, so both take the same steps, selected by masks.
    """
    count = 0
    top = 0
    running = simd.splat(uint64(0), 2)
    codes = look_ahead(nodes)
    for node in range(len(nodes)):
        code, codes = advance(nodes, node, codes)
        inner = code >> 63  # -1 or 0
        top += code & inner
        # An inner node must keep its first child's start, so its store goes above the top.
        simd.store(stack, 2 * (top - inner), running)
        running ^= simd.load(keys, 2 * ((code + 1) & ~inner), 2)
        simd.store(out, 2 * count, running ^ simd.load(stack, 2 * top, 2))
        top = top + 1
        count = count - inner
    count = max(count - 1, 0)
    if not rooted:
        # A split's fingerprint is the smaller of those of its two sides. The two differ in the
        # top bit of the XOR of all keys, so the smaller is the one that lacks that bit.
        bit = uint64(63) - simd.leading_zeros(simd.first(running) | uint64(1))
        for entry in range(count):
            side = simd.load(out, 2 * entry, 2)
            flip = uint64(0) - ((simd.first(side) >> bit) & uint64(1))
            simd.store(out, 2 * entry, side ^ (running & flip))
    return count


@kernel
def fingerprint_clades(
    offsets: Array, nodes: Array, keys: Array, rooted: bool, stack: Array, out: Array
) -> None:
    """Write to `out` the fingerprint of each inner node but the roots. It needs a spare row.

    Row t + 1 of `keys` is the key of taxon t, and row 0 is zero. `stack` has two words a node.
    """
    count = 0
    for tree in range(len(offsets) - 1):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        count += _fingerprint_tree(tree_nodes, keys, rooted, stack, out[count:])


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
def _likely_number(slots: Array, low: int) -> int:
    """That of the split in its first slot, or -1 if that is another. It takes no branch."""
    content = slots[first_slot(slots, low)]
    return int64(uint32(content)) * ((content ^ low) & TAG == 0) - 1


@helper
def _look_up_run(
    slots: Array, known: Array, fingerprints: Array, numbers: Array, missed: Array
) -> int:
    """`missed` gets the entries that were not found. Returns how many those are.

    Most splits are in their first slot. Loops with no branch find those, and the rest are searched.
    """
    for entry in range(len(fingerprints)):
        numbers[entry] = _likely_number(slots, fingerprints[entry, 1])
    unsure = 0
    for entry in range(len(fingerprints)):
        number = uint64(max(numbers[entry], 0))
        high = known[number, 0] ^ fingerprints[entry, 0]
        low = known[number, 1] ^ fingerprints[entry, 1]
        missed[uint64(unsure)] = entry
        unsure += (high | low != 0) | (numbers[entry] < 0)
    missing = 0
    for k in range(unsure):
        at = uint32(missed[k])
        numbers[at] = probe(slots, known, fingerprints[at, 0], fingerprints[at, 1])[0]
        missed[uint64(missing)] = at
        missing += numbers[at] < 0
    return missing


@kernel
def look_up(slots: Array, known: Array, fingerprints: Array, numbers: Array, room: Array) -> None:
    """`numbers` gets each fingerprint's split, or -1. `room` has `RUN` entries."""
    for start in range(0, len(fingerprints), RUN):
        _look_up_run(slots, known, fingerprints[start : start + RUN], numbers[start:], room)


@kernel
def look_up_clades(
    trees: tuple[Array, Array],
    keys: Array,
    stack: Array,
    table: tuple[Array, Array],
    numbers: Array,
    entries: Array,
    missed: Array,
) -> int:
    """`fingerprint_clades` and `look_up` in turns, so that fingerprints never leave the cache.

    `entries` and `missed` get those that were not found. Returns how many those are.
    """
    offsets, nodes = trees
    slots, known = table
    done = 0
    missing = 0
    count = 0
    for tree in range(len(offsets) - 1):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        count += _fingerprint_tree(tree_nodes, keys, True, stack, missed[missing + count :])
        if count < RUN // 4 and tree < len(offsets) - 2:
            continue
        fingerprints = missed[missing : missing + count]
        for start in range(0, count, RUN):
            run = fingerprints[start : start + RUN]
            own = entries[missing:]
            for k in range(_look_up_run(slots, known, run, numbers[done + start :], own)):
                simd.store(missed, 2 * missing, simd.load(run, 2 * int64(own[k]), 2))
                own[k] += done + start
                missing += 1
        done += count
        count = 0
    return missing


@helper
def _fetch_ahead(slots: Array, known: Array, fingerprints: Array, entry: int) -> None:
    """First a split's slot, and when that has come, the fingerprint to which it points."""
    last = len(fingerprints) - 1
    far = fingerprints[uint64(min(entry + 2 * AHEAD, last)), 1]
    simd.prefetch(slots, first_slot(slots, far))
    if len(slots) > _CACHED_SLOTS:
        near = fingerprints[uint64(min(entry + AHEAD, last)), 1]
        simd.prefetch(known, 2 * max(_likely_number(slots, near), 0))


@kernel
def add_missing(
    table: tuple[Array, Array], size: int, fingerprints: Array, entries: Array, numbers: Array
) -> int:
    """`numbers[entries]` gets each fingerprint's split, which may be new. Returns the table's size.

    Empty `entries` stand for 0, 1, 2 and so on.
    """
    slots, known = table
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
        numbers[uint64(entries[entry] if len(entries) else entry)] = number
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
    """Enter the splits of some shards of a smaller table."""
    for content in old:
        if content:
            slot = first_slot(slots, content)
            while slots[slot]:
                slot = next_slot(slots, slot)
            slots[slot] = content
