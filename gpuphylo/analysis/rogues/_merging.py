"""Compiled: what becomes of the splits when a set of taxa is dropped, and what that is worth.

Splits that then coincide form a group, whose trees are the union of theirs. Only splits with a
dropped taxon on their stored side, and `wide` ones, whose stored side is near half of all taxa,
can change, so only those are looked at.
"""

from typing import NamedTuple

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from gpuphylo.splits._hashing import enter, probe


class Splits(NamedTuple):
    """A row for each split of the unpruned trees. One that has gone has size and print 0."""

    sides: Array
    """Bits of the taxa on one side, dropped ones included."""
    members: Array
    """`sides` transposed."""
    keys: Array
    kept: Array
    """Bits of the taxa that are left."""
    fingerprints: Array
    """The XOR of the keys of the side's remaining taxa; the last row is that of all of them."""
    sizes: Array
    tree_bits: Array
    """Bits of the trees."""
    counts: Array
    in_tree: Array
    """Whether the given best tree has it."""
    slots: Array


class Objective(NamedTuple):
    """What a split adds to the score: its count, or `flat`, if it is in more than `least` trees."""

    least: int
    flat: int
    by_tree: bool
    greedy: bool


class Scratch(NamedTuple):
    touched: Array
    listed: Array
    leaders: Array
    """For each listed split, the first of its group, or -1 if it becomes trivial."""
    next_members: Array
    fingerprints: Array
    sizes: Array
    slots: Array
    canonical: Array
    union: Array
    gone: Array
    """Bits of the dropped taxa."""
    greedy: Array


@helper
def has_bit(bits: Array, index: int) -> bool:
    return (bits[index >> 6] >> uint64(index & 63)) & uint64(1) != 0


@helper
def split_score(count: int, in_tree: bool, worth: Objective) -> int:
    if worth.by_tree:
        return count * in_tree
    return (worth.flat if worth.flat else count) if count > worth.least else 0


@kernel
def index_splits(splits: Splits, numbers: Array) -> None:
    """Enter these under their present fingerprints. An outdated entry matches nothing."""
    for split in numbers:
        if splits.sizes[split]:
            high, low = splits.fingerprints[split, 0], splits.fingerprints[split, 1]
            found, slot = probe(splits.slots, splits.fingerprints, high, low)
            if found < 0:
                enter(splits.slots, slot, low, split)


@helper
def _without(splits: Splits, row: int, side: Array, gone: Array) -> tuple[int, int, int]:
    """A fingerprint without the dropped taxa of its side, and how many those are."""
    high, low, lost = splits.fingerprints[row, 0], splits.fingerprints[row, 1], 0
    for word in range(len(gone)):
        bits = side[word] & gone[word]
        while bits:
            taxon = 64 * word + int64(simd.trailing_zeros(bits))
            high, low, lost = high ^ splits.keys[taxon, 0], low ^ splits.keys[taxon, 1], lost + 1
            bits &= bits - uint64(1)
    return high, low, lost


@helper
def _untouched(splits: Splits, touched: Array, high: int, low: int) -> int:
    found = probe(splits.slots, splits.fingerprints, high, low)[0]
    return found if found >= 0 and not has_bit(touched, found) else -1


@kernel
def regroup(splits: Splits, wide: Array, left: int, dropped: Array, work: Scratch) -> int:
    """List the splits that change or gain members, and link their groups. Returns their number.

    `dropped` may be padded with -1. `next_members` must be -1 throughout; `forget` restores that.
    """
    work.gone[:] = 0
    for word in range(len(wide)):
        work.touched[word] = wide[word]
    for taxon in dropped:
        if taxon >= 0:
            work.gone[taxon >> 6] |= uint64(1) << uint64(taxon & 63)
            for word in range(len(wide)):
                work.touched[word] |= splits.members[taxon, word]
    all_high, all_low, lost = _without(splits, len(splits.sizes), splits.kept, work.gone)
    left, room = left - lost, 2
    for word in work.touched:
        room += 2 * int64(simd.popcount(word))
    slots = work.slots[: 1 << (64 - int64(simd.leading_zeros(room)))]
    slots[:] = 0
    count = 0
    for word in range(len(wide)):
        bits = work.touched[word]
        while bits:
            split = 64 * word + int64(simd.trailing_zeros(bits))
            bits &= bits - uint64(1)
            if not splits.sizes[split]:
                continue
            high, low, lost = _without(splits, split, splits.sides[split], work.gone)
            size = splits.sizes[split] - lost
            work.fingerprints[split, 0], work.fingerprints[split, 1], work.sizes[split] = (
                high,
                low,
                size,
            )
            work.listed[count], work.leaders[split], count = split, -1, count + 1
            if min(size, left - size) < 2:
                continue
            if 2 * size > left or (2 * size == left and high ^ all_high < high):
                high, low = high ^ all_high, low ^ all_low
            leader = _untouched(splits, work.touched, high, low)
            if leader < 0:
                leader, slot = probe(slots, work.canonical, high, low)
                if leader < 0:
                    leader, work.canonical[split, 0], work.canonical[split, 1] = split, high, low
                    enter(slots, slot, low, split)
            elif work.next_members[leader] < 0:
                work.listed[count], work.leaders[leader], count = leader, leader, count + 1
            work.leaders[split] = leader
            if leader != split:
                work.next_members[split] = work.next_members[leader]
                work.next_members[leader] = split
    return count


@helper
def forget(work: Scratch, count: int) -> None:
    for split in work.listed[:count]:
        work.next_members[split] = -1


@helper
def group_facts(splits: Splits, work: Scratch, leader: int) -> tuple[int, bool, int]:
    """The sum of a group's counts, whether the best tree has it, and its lowest member."""
    total, in_tree, lowest, member = 0, False, leader, leader
    while member >= 0:
        total, in_tree = total + splits.counts[member], in_tree or splits.in_tree[member]
        lowest, member = min(lowest, member), work.next_members[member]
    return total, in_tree, lowest


@helper
def unite(splits: Splits, work: Scratch, leader: int) -> int:
    """`work.union` gets a group's trees. Returns their number."""
    union, member, count = work.union, leader, 0
    union[:] = 0
    while member >= 0:
        own = splits.tree_bits[member]
        for word in range(len(union)):
            union[word] |= own[word]
        member = work.next_members[member]
    for word in range(len(union)):
        count += int64(simd.popcount(union[word]))
    return count


@kernel
def gains_of(
    splits: Splits,
    wide: Array,
    left: int,
    dropsets: Array,
    worth: Objective,
    work: Scratch,
    out: Array,
) -> None:
    """The exact change of the score for each row of `dropsets`."""
    for row in range(len(out)):
        count, gain = regroup(splits, wide, left, dropsets[row], work), 0
        for split in work.listed[:count]:
            gain -= split_score(splits.counts[split], splits.in_tree[split], worth)
            if work.leaders[split] == split:
                total, in_tree, _ = group_facts(splits, work, split)
                if work.next_members[split] >= 0 and split_score(total, in_tree, worth):
                    total = unite(splits, work, split)
                gain += split_score(total, in_tree, worth)
        forget(work, count)
        out[row] = gain


@kernel
def merge(splits: Splits, count: int, work: Scratch, targets: Array, anchors: Array) -> None:
    """Carry out what `regroup` found. A group lives on in its lowest member, its earliest split.

    `targets` gets where each listed split went, or -1; `anchors` gets each group's member
    whose side did not change, or -1.
    """
    for split in work.listed[:count]:
        if has_bit(work.touched, split):
            splits.fingerprints[split, 0] = work.fingerprints[split, 0]
            splits.fingerprints[split, 1] = work.fingerprints[split, 1]
            splits.sizes[split] = work.sizes[split]
        targets[split] = -1
    for leader in work.listed[:count]:
        if work.leaders[leader] == leader:
            _, in_tree, lowest = group_facts(splits, work, leader)
            splits.counts[lowest], splits.in_tree[lowest] = unite(splits, work, leader), in_tree
            for word in range(len(work.union)):
                splits.tree_bits[lowest, word] = work.union[word]
            anchors[lowest], member = -1 if has_bit(work.touched, leader) else leader, leader
            while member >= 0:
                targets[member], member = lowest, work.next_members[member]
    for split in work.listed[:count]:
        if targets[split] != split:
            splits.sizes[split] = splits.counts[split] = 0
            splits.fingerprints[split, 0] = splits.fingerprints[split, 1] = 0
            splits.in_tree[split] = False
    last = len(splits.sizes)
    splits.fingerprints[last, 0], splits.fingerprints[last, 1], _ = _without(
        splits, last, splits.kept, work.gone
    )
    for word in range(len(work.gone)):
        splits.kept[word] &= ~work.gone[word]
    forget(work, count)
