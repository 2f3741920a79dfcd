"""Compiled: dropping a taxon and putting it back, at a cost that only its own splits set.

Splits that are equal on the kept taxa form a group, held as a ring. A split is known by the side
that lacks the anchor, a taxon that stays, so a toggle changes only the sides with that taxon.
The leaves and the empty side count as splits of every tree: one that turns trivial joins their
group and so adds nothing, with no case of its own.
"""

from typing import NamedTuple

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from gpuphylo.analysis.rogues._merging import Objective, has_bit, split_score

_WITHOUT, _WITH, _ALL = 0, 1, 2


class SplitData(NamedTuple):
    """What never changes; threads share it."""

    members: Array
    """For each taxon, bits of the splits that have it on their stored side."""
    keys: Array
    tree_bits: Array
    counts: Array
    in_tree: Array
    worth: Objective
    full: int
    """The worth of a split that every tree holds."""


class Groups(NamedTuple):
    """`fingerprints`, `totals`, `worths` and `chain` hold for a group's leader."""

    anchor: int
    dropped: Array
    leaders: Array
    is_leader: Array
    """Bits."""
    ring: Array
    fingerprints: Array
    totals: Array
    """The sum of the members' counts, which their union cannot exceed."""
    worths: Array
    buckets: Array
    chain: Array
    side: Array
    """Scratch: bits of the splits that the taxon at hand is in."""
    waiting: Array
    """Scratch: those of them that are not yet dealt with."""
    union: Array


@helper
def _bucket(groups: Groups, key: int) -> int:
    return int64(key & uint64(len(groups.buckets) - 1))


@helper
def _find(groups: Groups, key: int) -> int:
    leader = groups.buckets[_bucket(groups, key)]
    while leader >= 0 and groups.fingerprints[leader] != key:
        leader = groups.chain[leader]
    return leader


@helper
def _enter(groups: Groups, leader: int, key: int) -> None:
    bucket = _bucket(groups, key)
    groups.fingerprints[leader], groups.chain[leader] = key, groups.buckets[bucket]
    groups.buckets[bucket] = leader
    groups.is_leader[leader >> 6] |= uint64(1) << uint64(leader & 63)


@helper
def _remove(groups: Groups, leader: int) -> None:
    bucket = _bucket(groups, groups.fingerprints[leader])
    before = groups.buckets[bucket]
    if before == leader:
        groups.buckets[bucket] = groups.chain[leader]
    else:
        while groups.chain[before] != leader:
            before = groups.chain[before]
        groups.chain[before] = groups.chain[leader]
    _clear(groups.is_leader, leader)


@helper
def _clear(bits: Array, index: int) -> None:
    bits[index >> 6] &= ~(uint64(1) << uint64(index & 63))


@helper
def _splice(ring: Array, a: int, b: int) -> None:
    """Join two rings; a second call parts them again."""
    ring[a], ring[b] = ring[b], ring[a]


@helper
def _worth(land: SplitData, groups: Groups, leader: int, part: int) -> int:
    """The worth of a ring, or of its members with or without the taxon at hand."""
    total = largest = 0
    member, in_tree = leader, False
    while True:
        if part in (_ALL, int64(has_bit(groups.side, member))):
            total, largest = total + land.counts[member], max(largest, land.counts[member])
            in_tree = in_tree or land.in_tree[member]
            if split_score(largest, in_tree, land.worth) == land.full:
                return land.full
        member = groups.ring[member]
        if member == leader:
            break
    at_most = split_score(total, in_tree, land.worth)
    if at_most == split_score(largest, in_tree, land.worth):
        return at_most
    union, count = groups.union, 0
    union[:] = 0
    while True:
        if part in (_ALL, int64(has_bit(groups.side, member))):
            own = land.tree_bits[member]
            for word in range(len(union)):
                union[word] |= own[word]
        member = groups.ring[member]
        if member == leader:
            break
    for word in range(len(union)):
        count += int64(simd.popcount(union[word]))
    return split_score(count, in_tree, land.worth)


@helper
def _merged_worth(land: SplitData, groups: Groups, a: int, b: int) -> int:
    if land.worth.by_tree:
        if not (land.in_tree[a] or land.in_tree[b]):
            return 0
    elif groups.totals[a] + groups.totals[b] <= land.worth.least:
        return 0
    if max(groups.worths[a], groups.worths[b]) == land.full:
        return land.full
    _splice(groups.ring, a, b)
    worth = _worth(land, groups, a, _ALL)
    _splice(groups.ring, a, b)
    return worth


@helper
def _outranks(land: SplitData, a: int, b: int) -> bool:
    """A group is led by its split of the best tree, if it has one, or by its most frequent."""
    if land.in_tree[a] != land.in_tree[b]:
        return land.in_tree[a]
    return land.counts[a] > land.counts[b]


@helper
def _join(land: SplitData, groups: Groups, moved: int, resting: int, worth: int) -> None:
    """`moved` has left the table."""
    winner, loser = resting, moved
    if _outranks(land, moved, resting):
        winner, loser = moved, resting
        _remove(groups, resting)
        _enter(groups, moved, groups.fingerprints[resting])
    member = loser
    while groups.leaders[member] != winner:
        groups.leaders[member], member = winner, groups.ring[member]
    _splice(groups.ring, winner, loser)
    groups.totals[winner] += groups.totals[loser]
    groups.worths[winner] = worth


@helper
def _drop(land: SplitData, groups: Groups, taxon: int, carry_out: bool) -> int:
    gain = land.full  # its leaf joins the empty side, which is no loss
    for word in range(len(groups.side)):
        groups.waiting[word] = groups.side[word] & groups.is_leader[word]
    for word in range(len(groups.side)):
        bits = groups.waiting[word]
        while bits:
            leader = 64 * word + int64(simd.trailing_zeros(bits))
            bits &= bits - uint64(1)
            key = groups.fingerprints[leader] ^ land.keys[taxon]
            twin = _find(groups, key)
            if carry_out:
                _remove(groups, leader)
                if twin < 0:
                    _enter(groups, leader, key)
            if twin >= 0:
                worth = _merged_worth(land, groups, leader, twin)
                gain += worth - groups.worths[leader] - groups.worths[twin]
                if carry_out:
                    _join(land, groups, leader, twin, worth)
    return gain


@helper
def _found(land: SplitData, groups: Groups, first: int, key: int, had_worth: bool) -> int:
    """Make a group of the ring of `first`. Returns its worth."""
    leader, total, member = first, land.counts[first], groups.ring[first]
    while member != first:
        leader = member if _outranks(land, member, leader) else leader
        total, member = total + land.counts[member], groups.ring[member]
    while True:
        groups.leaders[member], member = leader, groups.ring[member]
        if member == first:
            break
    _enter(groups, leader, key)
    groups.totals[leader] = total
    groups.worths[leader] = _worth(land, groups, leader, _ALL) if had_worth else 0
    return groups.worths[leader]


@helper
def _part(land: SplitData, groups: Groups, leader: int, taxon: int) -> int:
    """Part a group into its members with and without the taxon. Returns the gain."""
    key, before = groups.fingerprints[leader], groups.worths[leader]
    _remove(groups, leader)
    if groups.ring[leader] == leader:
        _enter(groups, leader, key ^ land.keys[taxon])
        return 0
    inside, outside, member = -1, -1, leader
    while True:
        following, groups.ring[member] = groups.ring[member], member
        if has_bit(groups.side, member):
            _clear(groups.waiting, member)
            inside = member if inside < 0 else inside
            _splice(groups.ring, inside, member)
        else:
            outside = member if outside < 0 else outside
            _splice(groups.ring, outside, member)
        member = following
        if member == leader:
            break
    if outside < 0:
        _enter(groups, leader, key ^ land.keys[taxon])
        return 0
    after = _found(land, groups, inside, key ^ land.keys[taxon], before > 0)
    return after + _found(land, groups, outside, key, before > 0) - before


@helper
def _gain_of_parting(land: SplitData, groups: Groups, leader: int) -> int:
    member, is_mixed = leader, False
    while True:
        _clear(groups.waiting, member)
        is_mixed |= not has_bit(groups.side, member)
        member = groups.ring[member]
        if member == leader:
            break
    if not is_mixed:
        return 0
    after = 0
    for part in (_WITH, _WITHOUT):
        after += _worth(land, groups, leader, part)
    return after - groups.worths[leader]


@helper
def _put_back(land: SplitData, groups: Groups, taxon: int, carry_out: bool) -> int:
    gain = -land.full  # its leaf parts from the empty side, which is no gain
    for word in range(len(groups.side)):
        groups.waiting[word] = groups.side[word]
    for word in range(len(groups.side)):
        bits = groups.waiting[word]
        while bits:
            leader = groups.leaders[64 * word + int64(simd.trailing_zeros(bits))]
            if carry_out:
                gain += _part(land, groups, leader, taxon)
            elif groups.worths[leader]:
                gain += _gain_of_parting(land, groups, leader)
            bits &= (bits - uint64(1)) & groups.waiting[word]
    return gain


@helper
def _find_side(land: SplitData, groups: Groups, taxon: int) -> None:
    own, anchors = land.members[taxon], land.members[groups.anchor]
    for word in range(len(groups.side)):
        groups.side[word] = own[word] ^ anchors[word]


@kernel
def gain_if_dropped(land: SplitData, groups: Groups, taxon: int) -> int:
    """How much higher the score is without the taxon than with it."""
    _find_side(land, groups, taxon)
    if groups.dropped[taxon]:
        return -_put_back(land, groups, taxon, False)
    return _drop(land, groups, taxon, False)


@kernel
def toggle(land: SplitData, groups: Groups, taxon: int) -> int:
    """Drop the taxon, or put it back if it is dropped. Returns the gain."""
    _find_side(land, groups, taxon)
    groups.dropped[taxon] = not groups.dropped[taxon]
    if groups.dropped[taxon]:
        return _drop(land, groups, taxon, True)
    return _put_back(land, groups, taxon, True)


@kernel
def start_groups(land: SplitData, groups: Groups) -> None:
    """With no taxon dropped, each split is a group. `fingerprints` must be set."""
    groups.buckets[:] = -1
    for split in range(len(land.counts)):
        groups.leaders[split] = groups.ring[split] = split
        groups.totals[split] = land.counts[split]
        groups.worths[split] = split_score(land.counts[split], land.in_tree[split], land.worth)
        if land.counts[split] or land.in_tree[split]:
            _enter(groups, split, groups.fingerprints[split])
