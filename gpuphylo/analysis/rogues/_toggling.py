"""Compiled code to drop one taxon or put it back, visiting only the splits that it changes.

Splits that are equal on the kept taxa form a group, which is stored as a circular list, or ring.
One taxon, the anchor, is never dropped. Each split is represented by its side without the anchor,
so toggling a taxon changes only the sides that contain it.

The leaves and the empty side are included as splits that every tree holds. A split that becomes
trivial then merges with one of them and adds nothing to the score, which saves a special case.
"""

from typing import NamedTuple

from cpu_fallback.bit_sets import (
    add_bits,
    clear_bit,
    has_bit,
    lowest_member,
    set_bit,
    weigh_bits,
)
from cpu_fallback.hash_slots import first_slot
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from gpuphylo.analysis.rogues._objective import Objective, split_score

_WITHOUT = 0
_WITH = 1
_ALL = 2


class SplitData(NamedTuple):
    """The splits of the unpruned trees. They never change, so threads share them."""

    splits_with_taxon: Array
    """For each taxon, the bit set of the splits that have it on their stored side."""
    keys: Array
    tree_bits: Array
    weights: Array
    counts: Array
    in_best_tree: Array
    objective: Objective
    full_score: int
    """The score of a split that every tree holds."""


class Groups(NamedTuple):
    """The groups under one set of dropped taxa. One split of each, its leader, stands for it.

    `fingerprints`, `totals`, `scores` and `chain` are valid only at the leaders.
    """

    anchor: int
    dropped: Array
    leaders: Array
    is_leader: Array
    """A bit set."""
    ring: Array
    """Each split's successor in its group."""
    fingerprints: Array
    totals: Array
    """The sum of the members' counts. The group cannot be in more trees than that."""
    scores: Array
    buckets: Array
    """The hash table of the leaders. It is chained, since entries are removed all the time."""
    chain: Array
    side: Array
    """Working memory: the bit set of the splits whose side has the taxon being toggled."""
    waiting: Array
    """Working memory: those of them that are still to be visited."""
    union: Array


@helper
def _bucket(groups: Groups, key: int) -> int:
    return int64(first_slot(groups.buckets, key))


@helper
def _find(groups: Groups, key: int) -> int:
    leader = groups.buckets[_bucket(groups, key)]
    while leader >= 0 and groups.fingerprints[leader] != key:
        leader = groups.chain[leader]
    return leader


@helper
def _enter(groups: Groups, leader: int, key: int) -> None:
    bucket = _bucket(groups, key)
    groups.fingerprints[leader] = key
    groups.chain[leader] = groups.buckets[bucket]
    groups.buckets[bucket] = leader
    set_bit(groups.is_leader, leader)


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
    clear_bit(groups.is_leader, leader)


@helper
def _splice(ring: Array, a: int, b: int) -> None:
    """Join two rings; a second call parts them again."""
    ring[a], ring[b] = ring[b], ring[a]


@helper
def _group_score(data: SplitData, groups: Groups, leader: int, part: int) -> int:
    """The score of a group, or of only its splits with or without the taxon being toggled."""
    total = largest = 0
    member = leader
    in_best_tree = False
    while True:
        if part in (_ALL, int64(has_bit(groups.side, member))):
            total = total + data.counts[member]
            largest = max(largest, data.counts[member])
            in_best_tree = in_best_tree or data.in_best_tree[member]
            if split_score(largest, in_best_tree, data.objective) == data.full_score:
                return data.full_score
        member = groups.ring[member]
        if member == leader:
            break
    at_most = split_score(total, in_best_tree, data.objective)
    if at_most == split_score(largest, in_best_tree, data.objective):
        return at_most
    union = groups.union
    union[:] = 0
    while True:
        if part in (_ALL, int64(has_bit(groups.side, member))):
            add_bits(union, data.tree_bits[member])
        member = groups.ring[member]
        if member == leader:
            break
    return split_score(weigh_bits(union, data.weights), in_best_tree, data.objective)


@helper
def _merged_score(data: SplitData, groups: Groups, a: int, b: int) -> int:
    if data.objective.by_best_tree:
        if not (data.in_best_tree[a] or data.in_best_tree[b]):
            return 0
    elif groups.totals[a] + groups.totals[b] <= data.objective.threshold:
        return 0
    if max(groups.scores[a], groups.scores[b]) == data.full_score:
        return data.full_score
    _splice(groups.ring, a, b)
    score = _group_score(data, groups, a, _ALL)
    _splice(groups.ring, a, b)
    return score


@helper
def _outranks(data: SplitData, a: int, b: int) -> bool:
    """A group is led by its split of the best tree, if it has one, or by its most frequent."""
    if data.in_best_tree[a] != data.in_best_tree[b]:
        return data.in_best_tree[a]
    return data.counts[a] > data.counts[b]


@helper
def _join(data: SplitData, groups: Groups, moved: int, resting: int, score: int) -> None:
    """Merge two groups. `moved` has been taken out of the hash table, and `resting` is in it."""
    winner = resting
    loser = moved
    if _outranks(data, moved, resting):
        winner = moved
        loser = resting
        _remove(groups, resting)
        _enter(groups, moved, groups.fingerprints[resting])
    member = loser
    while groups.leaders[member] != winner:
        groups.leaders[member] = winner
        member = groups.ring[member]
    _splice(groups.ring, winner, loser)
    groups.totals[winner] += groups.totals[loser]
    groups.scores[winner] = score


@helper
def _drop(data: SplitData, groups: Groups, taxon: int, carry_out: bool) -> int:
    gain = (
        data.full_score
    )  # offsets the loss of its leaf, which is about to merge with the empty side
    for word in range(len(groups.side)):
        groups.waiting[word] = groups.side[word] & groups.is_leader[word]
    for word in range(len(groups.side)):
        bits = groups.waiting[word]
        while bits:
            leader = lowest_member(word, bits)
            bits &= bits - uint64(1)
            key = groups.fingerprints[leader] ^ data.keys[taxon]
            match = _find(groups, key)
            if carry_out:
                _remove(groups, leader)
                if match < 0:
                    _enter(groups, leader, key)
            if match >= 0:
                score = _merged_score(data, groups, leader, match)
                gain += score - groups.scores[leader] - groups.scores[match]
                if carry_out:
                    _join(data, groups, leader, match, score)
    return gain


@helper
def _make_group(data: SplitData, groups: Groups, first: int, key: int, had_score: bool) -> int:
    """Make the ring of `first` a group with a leader of its own. Returns the group's score."""
    leader = first
    total = data.counts[first]
    member = groups.ring[first]
    while member != first:
        leader = member if _outranks(data, member, leader) else leader
        total = total + data.counts[member]
        member = groups.ring[member]
    while True:
        groups.leaders[member] = leader
        member = groups.ring[member]
        if member == first:
            break
    _enter(groups, leader, key)
    groups.totals[leader] = total
    groups.scores[leader] = _group_score(data, groups, leader, _ALL) if had_score else 0
    return groups.scores[leader]


@helper
def _divide(data: SplitData, groups: Groups, leader: int, taxon: int) -> int:
    """Divide a group into its splits with and without the taxon. Returns the gain."""
    key = groups.fingerprints[leader]
    before = groups.scores[leader]
    _remove(groups, leader)
    if groups.ring[leader] == leader:
        _enter(groups, leader, key ^ data.keys[taxon])
        return 0
    inside = -1
    outside = -1
    member = leader
    while True:
        following = groups.ring[member]
        groups.ring[member] = member
        if has_bit(groups.side, member):
            clear_bit(groups.waiting, member)
            inside = member if inside < 0 else inside
            _splice(groups.ring, inside, member)
        else:
            outside = member if outside < 0 else outside
            _splice(groups.ring, outside, member)
        member = following
        if member == leader:
            break
    if outside < 0:
        _enter(groups, leader, key ^ data.keys[taxon])
        return 0
    after = _make_group(data, groups, inside, key ^ data.keys[taxon], before > 0)
    return after + _make_group(data, groups, outside, key, before > 0) - before


@helper
def _gain_of_dividing(data: SplitData, groups: Groups, leader: int) -> int:
    member = leader
    is_mixed = False
    while True:
        clear_bit(groups.waiting, member)
        is_mixed |= not has_bit(groups.side, member)
        member = groups.ring[member]
        if member == leader:
            break
    if not is_mixed:
        return 0
    after = 0
    for part in (_WITH, _WITHOUT):
        after += _group_score(data, groups, leader, part)
    return after - groups.scores[leader]


@helper
def _put_back(data: SplitData, groups: Groups, taxon: int, carry_out: bool) -> int:
    gain = -data.full_score  # offsets the gain of its leaf, which is about to leave the empty side
    for word in range(len(groups.side)):
        groups.waiting[word] = groups.side[word]
    for word in range(len(groups.side)):
        bits = groups.waiting[word]
        while bits:
            leader = groups.leaders[lowest_member(word, bits)]
            if carry_out:
                gain += _divide(data, groups, leader, taxon)
            elif groups.scores[leader]:
                gain += _gain_of_dividing(data, groups, leader)
            bits &= (bits - uint64(1)) & groups.waiting[word]
    return gain


@helper
def _find_side(data: SplitData, groups: Groups, taxon: int) -> None:
    """The taxon is on the side without the anchor wherever a split separates the two."""
    with_taxon = data.splits_with_taxon[taxon]
    with_anchor = data.splits_with_taxon[groups.anchor]
    for word in range(len(groups.side)):
        groups.side[word] = with_taxon[word] ^ with_anchor[word]


@kernel
def gain_if_dropped(data: SplitData, groups: Groups, taxon: int) -> int:
    """How much higher the score is without the taxon than with it."""
    _find_side(data, groups, taxon)
    if groups.dropped[taxon]:
        return -_put_back(data, groups, taxon, False)
    return _drop(data, groups, taxon, False)


@kernel
def toggle(data: SplitData, groups: Groups, taxon: int) -> int:
    """Drop the taxon, or put it back if it is dropped. Returns the gain."""
    _find_side(data, groups, taxon)
    groups.dropped[taxon] = not groups.dropped[taxon]
    if groups.dropped[taxon]:
        return _drop(data, groups, taxon, True)
    return _put_back(data, groups, taxon, True)


@kernel
def start_groups(data: SplitData, groups: Groups) -> None:
    """With no taxon dropped, each split is a group. `fingerprints` must be set."""
    groups.buckets[:] = -1
    for split in range(len(data.counts)):
        groups.leaders[split] = groups.ring[split] = split
        groups.totals[split] = data.counts[split]
        groups.scores[split] = split_score(
            data.counts[split], data.in_best_tree[split], data.objective
        )
        is_real = data.in_best_tree[split]
        for word in data.tree_bits[split]:  # a split of trees that weigh 0 has no count
            is_real |= word != 0
        if is_real:
            _enter(groups, split, groups.fingerprints[split])
