"""Compiled code for what becomes of the splits when taxa are dropped, and for the score's change.

Splits that become equal form a group, which is in every tree that held any of them. A drop can
change only two kinds of split, so only those are visited: splits with a dropped taxon on their
stored side, and splits whose stored side is so near half of the taxa that it may become the larger.
"""

from typing import NamedTuple

from cpu_fallback import simd
from cpu_fallback.bit_sets import add_bits, count_bits, has_bit, lowest_member, set_bit, weigh_bits
from cpu_fallback.hash_slots import clear_table
from cpu_fallback.jit import Array, helper, kernel, uint64
from gpuphylo.analysis.rogues._objective import Objective, split_score
from gpuphylo.analysis.rogues._tree_sets import add_trees, fetch_blocks, weigh_common
from gpuphylo.splits._hashing import AHEAD, enter, first_slot, probe


class Splits(NamedTuple):
    """The splits of the unpruned trees. One that a drop has removed has size and fingerprint 0."""

    sides: Array
    """For each split, the bit set of the taxa on its stored side, dropped ones included."""
    splits_with_taxon: Array
    """For each taxon, the bit set of the splits that have it on their stored side."""
    keys: Array
    """Each taxon's 128-bit key."""
    kept: Array
    """The bit set of the taxa that are left."""
    fingerprints: Array
    """The XOR of the keys of a side's remaining taxa. A last row has that of all remaining taxa."""
    sizes: Array
    """The number of a side's remaining taxa."""
    tree_bits: Array
    """For each split, the bit set of the trees that hold it."""
    occupied: Array
    """For each split, the blocks of that set which are not empty. See `_tree_sets`."""
    weights: Array
    """How many trees each one counts as (int32). Empty if each counts once."""
    counts: Array
    in_best_tree: Array
    slots: Array
    """The hash table of the fingerprints."""


class Scratch(NamedTuple):
    """One thread's working memory. `regroup` leaves its findings here."""

    touched: Array
    """The bit set of the splits that the drop may change."""
    listed: Array
    """Those splits, and any others that they merge with."""
    leaders: Array
    """For each listed split, the first split of its group, or -1 if it becomes trivial."""
    next_members: Array
    """Links each group's splits in a list, which ends with -1."""
    fingerprints: Array
    """As in `Splits`, after the drop. Only the touched splits' rows and the last are filled."""
    sizes: Array
    slots: Array
    canonical: Array
    """A leader's fingerprint after the drop, taken from the smaller side."""
    union: Array
    gone: Array
    """The bit set of the dropped taxa."""
    greedy: Array
    """Rows of working memory for `_greedy`."""


@kernel
def index_splits(splits: Splits, numbers: Array) -> None:
    """Add these splits to the hash table. Their outdated entries stay, but match nothing."""
    for k, split in enumerate(numbers):
        later = numbers[min(k + AHEAD, len(numbers) - 1)]
        simd.prefetch(splits.slots, first_slot(splits.slots, splits.fingerprints[later, 1]))
        if splits.sizes[split]:
            high, low = splits.fingerprints[split, 0], splits.fingerprints[split, 1]
            found, slot = probe(splits.slots, splits.fingerprints, high, low)
            if found < 0:
                enter(splits.slots, slot, low, split)


@helper
def _list_touched(splits: Splits, scratch: Scratch) -> int:
    """List the touched splits that still exist, and copy their fingerprints and sizes."""
    count = 0
    for word in range(len(scratch.touched)):
        bits = scratch.touched[word]
        while bits:
            split = lowest_member(word, bits)
            bits &= bits - uint64(1)
            scratch.fingerprints[split, 0] = splits.fingerprints[split, 0]
            scratch.fingerprints[split, 1] = splits.fingerprints[split, 1]
            scratch.sizes[split] = splits.sizes[split]
            scratch.listed[count] = split
            count += splits.sizes[split] > 0
    return count


@helper
def _take_out(splits: Splits, taxon: int, scratch: Scratch) -> None:
    """Remove a taxon from the copied sides that have it, and from the set of all taxa."""
    high = splits.keys[taxon, 0]
    low = splits.keys[taxon, 1]
    scratch.fingerprints[-1, 0] ^= high
    scratch.fingerprints[-1, 1] ^= low
    for word in range(len(scratch.touched)):
        bits = splits.splits_with_taxon[taxon, word]
        while bits:
            split = lowest_member(word, bits)
            bits &= bits - uint64(1)
            scratch.fingerprints[split, 0] ^= high
            scratch.fingerprints[split, 1] ^= low
            scratch.sizes[split] -= 1


@helper
def _after_drop(splits: Splits, near_half: Array, dropped: Array, scratch: Scratch) -> int:
    """Work out the sides of the splits that the drop may change. Returns how many it lists."""
    scratch.gone[:] = 0
    for word in range(len(near_half)):
        scratch.touched[word] = near_half[word]
    for taxon in dropped:
        if taxon >= 0:
            set_bit(scratch.gone, taxon)
            add_bits(scratch.touched, splits.splits_with_taxon[taxon])
    count = _list_touched(splits, scratch)
    scratch.fingerprints[-1, 0] = splits.fingerprints[-1, 0]
    scratch.fingerprints[-1, 1] = splits.fingerprints[-1, 1]
    for word in range(len(scratch.gone)):
        bits = scratch.gone[word]
        while bits:
            _take_out(splits, lowest_member(word, bits), scratch)
            bits &= bits - uint64(1)
    return count


@helper
def _untouched(splits: Splits, touched: Array, high: int, low: int) -> int:
    found = probe(splits.slots, splits.fingerprints, high, low)[0]
    return found if found >= 0 and not has_bit(touched, found) else -1


@kernel
def regroup(
    splits: Splits, near_half: Array, taxa_left: int, dropped: Array, scratch: Scratch
) -> int:
    """Find the groups that a drop would make, without making it. Returns how many splits it lists.

    `dropped` may be padded with -1. `near_half` is the bit set of the splits with about half of
    the taxa on their side. `next_members` must be -1 throughout, and `forget` restores that.
    """
    touched_count = _after_drop(splits, near_half, dropped, scratch)
    taxa_left -= count_bits(scratch.gone)
    all_high = scratch.fingerprints[-1, 0]
    all_low = scratch.fingerprints[-1, 1]
    slots = scratch.slots[: clear_table(scratch.slots, 2 + 2 * touched_count)]
    count = touched_count
    for row in range(touched_count):
        later = scratch.listed[min(row + AHEAD, touched_count - 1)]
        simd.prefetch(splits.slots, first_slot(splits.slots, scratch.fingerprints[later, 1]))
        split = scratch.listed[row]
        high = scratch.fingerprints[split, 0]
        low = scratch.fingerprints[split, 1]
        size = scratch.sizes[split]
        scratch.leaders[split] = -1
        if min(size, taxa_left - size) < 2:
            continue
        if 2 * size > taxa_left or (2 * size == taxa_left and high ^ all_high < high):
            high, low = high ^ all_high, low ^ all_low
        leader = _untouched(splits, scratch.touched, high, low)
        if leader < 0:
            leader, slot = probe(slots, scratch.canonical, high, low)
            if leader < 0:
                leader = split
                scratch.canonical[split, 0] = high
                scratch.canonical[split, 1] = low
                enter(slots, slot, low, split)
        elif scratch.next_members[leader] < 0:
            scratch.listed[count] = leader
            scratch.leaders[leader] = leader
            count = count + 1
        scratch.leaders[split] = leader
        if leader != split:
            scratch.next_members[split] = scratch.next_members[leader]
            scratch.next_members[leader] = split
    return count


@helper
def forget(scratch: Scratch, count: int) -> None:
    for split in scratch.listed[:count]:
        scratch.next_members[split] = -1


@helper
def group_facts(splits: Splits, scratch: Scratch, leader: int) -> tuple[int, bool, int]:
    """The sum of a group's counts, whether the best tree has it, and its lowest member."""
    total = 0
    in_best_tree = False
    lowest = leader
    member = leader
    while member >= 0:
        total = total + splits.counts[member]
        in_best_tree = in_best_tree or splits.in_best_tree[member]
        lowest = min(lowest, member)
        member = scratch.next_members[member]
    return total, in_best_tree, lowest


@helper
def unite(splits: Splits, scratch: Scratch, leader: int) -> int:
    """Put the trees that hold any split of a group in `scratch.union`, and return their number."""
    union = scratch.union
    member = leader
    union[:] = 0
    while member >= 0:
        add_bits(union, splits.tree_bits[member])
        member = scratch.next_members[member]
    return weigh_bits(union, splits.weights)


@kernel
def tally(splits: Splits, objective: Objective) -> tuple[int, int]:
    """The summed counts of the splits that the objective keeps, and their number."""
    total = 0
    number = 0
    for split in range(len(splits.counts)):
        count = splits.counts[split]
        is_frequent = count > objective.threshold
        is_kept = splits.in_best_tree[split] if objective.by_best_tree else is_frequent
        total += count * is_kept
        number += is_kept
    return total, number


@kernel
def gains_of(
    splits: Splits,
    near_half: Array,
    taxa_left: int,
    dropsets: Array,
    objective: Objective,
    scratch: Scratch,
    out: Array,
) -> None:
    """The exact change of the score for each row of `dropsets`."""
    for row in range(len(out)):
        count = regroup(splits, near_half, taxa_left, dropsets[row], scratch)
        gain = 0
        for split in scratch.listed[:count]:
            gain -= split_score(splits.counts[split], splits.in_best_tree[split], objective)
            if scratch.leaders[split] == split:
                total, in_best_tree, _ = group_facts(splits, scratch, split)
                if scratch.next_members[split] >= 0 and split_score(total, in_best_tree, objective):
                    total = unite(splits, scratch, split)
                gain += split_score(total, in_best_tree, objective)
        forget(scratch, count)
        out[row] = gain


@helper
def count_either(splits: Splits, a: int, b: int) -> int:
    """The number of trees that hold either split."""
    blocks = splits.occupied[a] & splits.occupied[b]
    both = weigh_common(splits.tree_bits[a], splits.tree_bits[b], blocks, splits.weights)
    return splits.counts[a] + splits.counts[b] - both


@helper
def _absorb(splits: Splits, split: int, other: int) -> None:
    splits.counts[split] = count_either(splits, split, other)
    add_trees(splits.tree_bits[split], splits.tree_bits[other], splits.occupied[other])
    splits.occupied[split] |= splits.occupied[other]


@helper
def _fetch_for_absorbing(splits: Splits, a: int, b: int) -> None:
    """Start to bring what `_absorb` will read into the cache. The earlier split takes the later."""
    blocks = splits.occupied[max(a, b)]
    fetch_blocks(splits.tree_bits[a], blocks)
    fetch_blocks(splits.tree_bits[b], blocks)


@kernel
def merge(splits: Splits, count: int, scratch: Scratch, targets: Array, anchors: Array) -> None:
    """Make the drop that `regroup` has prepared. Each group takes the number of its earliest split.

    `targets` gets the number that each listed split now has, or -1. For each group, `anchors` gets
    the member whose side has not changed, or -1.
    """
    for split in scratch.listed[:count]:
        if has_bit(scratch.touched, split):
            splits.fingerprints[split, 0] = scratch.fingerprints[split, 0]
            splits.fingerprints[split, 1] = scratch.fingerprints[split, 1]
            splits.sizes[split] = scratch.sizes[split]
        targets[split] = -1
        if scratch.leaders[split] >= 0 and scratch.leaders[split] != split:
            _fetch_for_absorbing(splits, split, scratch.leaders[split])
    for leader in scratch.listed[:count]:
        if scratch.leaders[leader] == leader and scratch.next_members[leader] < 0:
            anchors[leader] = -1 if has_bit(scratch.touched, leader) else leader
            targets[leader] = leader
        elif scratch.leaders[leader] == leader:
            _, in_best_tree, lowest = group_facts(splits, scratch, leader)
            splits.in_best_tree[lowest] = in_best_tree
            anchors[lowest] = -1 if has_bit(scratch.touched, leader) else leader
            member = leader
            while member >= 0:
                if member != lowest:
                    _absorb(splits, lowest, member)
                targets[member] = lowest
                member = scratch.next_members[member]
    for split in scratch.listed[:count]:
        if targets[split] != split:
            splits.sizes[split] = splits.counts[split] = 0
            splits.fingerprints[split, 0] = splits.fingerprints[split, 1] = 0
            splits.in_best_tree[split] = False
    splits.fingerprints[-1, 0] = scratch.fingerprints[-1, 0]
    splits.fingerprints[-1, 1] = scratch.fingerprints[-1, 1]
    for word in range(len(scratch.gone)):
        splits.kept[word] &= ~scratch.gone[word]
    forget(scratch, count)
