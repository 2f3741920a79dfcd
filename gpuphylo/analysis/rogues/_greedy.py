"""Compiled score of the greedy consensus after a drop.

The consensus has to be built again for each drop, but most earlier findings still hold. Two splits
that were compatible stay compatible. Two that conflicted on a quartet of taxa still conflict, as
long as all four are kept.
"""

from typing import NamedTuple

from cpu_fallback.bit_sets import count_bits, has_bit, lowest_member
from cpu_fallback.jit import Array, helper, kernel, uint64
from gpuphylo.analysis.rogues._merging import Scratch, Splits, forget, group_facts, regroup, unite


class Findings(NamedTuple):
    """Which splits the greedy consensus took when it was last built, and why not the rest."""

    trees: int
    is_accepted: Array
    rivals: Array
    """The split that kept it out, or -1."""
    quartets: Array
    """Four taxa on which the two conflict."""


@helper
def _conflict(a: Array, b: Array, kept: Array) -> bool:
    both = uint64(0)
    for word in range(len(kept)):
        both |= a[word] & b[word] & kept[word]
    if not both:
        return False
    only_a = only_b = neither = uint64(0)
    for word in range(len(kept)):
        in_a = a[word] & kept[word]
        out_a = ~a[word] & kept[word]
        only_a |= in_a & ~b[word]
        only_b |= out_a & b[word]
        neither |= out_a & ~b[word]
    return only_a != 0 and only_b != 0 and neither != 0


@helper
def _find_quartet(a: Array, b: Array, kept: Array, out: Array) -> None:
    for corner in range(4):
        flip_a = -uint64(corner & 1)
        flip_b = -uint64(corner >> 1)
        for word in range(len(kept)):
            bits = (a[word] ^ flip_a) & (b[word] ^ flip_b) & kept[word]
            if bits:
                out[corner] = lowest_member(word, bits)
                break


@helper
def _still_conflicts(known: Findings, split: int, kept: Array) -> bool:
    are_kept = True
    for corner in range(4):
        are_kept &= has_bit(kept, known.quartets[split, corner])
    return are_kept


@helper
def _first_conflict(splits: Splits, split: int, others: Array, kept: Array) -> int:
    """One of `others` that conflicts with the split, or -1. The rare ones at the end go first."""
    for index in range(len(others) - 1, -1, -1):
        if _conflict(splits.sides[split], splits.sides[others[index]], kept):
            return others[index]
    return -1


@helper
def _count_after(splits: Splits, listed: int, scratch: Scratch, counts: Array) -> None:
    """Fill `counts` as they would be after the drop. A group's count goes to its earliest split."""
    for split in range(len(splits.counts)):
        counts[split] = splits.counts[split]
    for split in scratch.listed[:listed]:
        counts[split] = 0
    for split in scratch.listed[:listed]:
        if scratch.leaders[split] == split:
            count = splits.counts[split]
            if scratch.next_members[split] >= 0:
                count = unite(splits, scratch, split)
            counts[group_facts(splits, scratch, split)[2]] = count
    forget(scratch, listed)


@helper
def _sort_falling(counts: Array, trees: int, starts: Array, order: Array) -> int:
    """A counting sort, which keeps earlier splits first. Returns how many are in any tree."""
    starts[: trees + 2] = 0
    for split in range(len(order)):
        starts[trees - counts[split] + 1] += 1
    for rarity in range(trees):
        starts[rarity + 1] += starts[rarity]
    for split in range(len(order)):
        order[starts[trees - counts[split]]] = split
        starts[trees - counts[split]] += 1
    return starts[trees - 1]


@helper
def _build(
    splits: Splits, counts: Array, kept: Array, known: Findings, scratch: Scratch, learn: bool
) -> tuple[int, int]:
    """The summed counts and the number of the greedy splits. With `learn`, `known` is updated."""
    sides = splits.sides
    order = scratch.greedy[1, : len(splits.counts)]
    accepted = scratch.greedy[2]
    newcomers = scratch.greedy[3]
    is_accepted = scratch.greedy[4]
    size = 0
    new = 0
    total = 0
    most = count_bits(kept) - 3
    for split in order[: _sort_falling(counts, known.trees, scratch.greedy[5], order)]:
        if size == most and not learn:
            break
        if 2 * counts[split] <= known.trees:
            rival = known.rivals[split]
            has_rival = rival >= 0 and is_accepted[rival] != 0
            if has_rival and _still_conflicts(known, split, kept):
                continue
            if not (has_rival and _conflict(sides[split], sides[rival], kept)):
                others = newcomers[:new] if known.is_accepted[split] else accepted[:size]
                rival = _first_conflict(splits, split, others, kept)
            if rival >= 0:
                if learn:
                    known.rivals[split] = rival
                    _find_quartet(sides[split], sides[rival], kept, known.quartets[split])
                continue
        if not known.is_accepted[split]:
            newcomers[new] = split
            new = new + 1
        accepted[size] = split
        is_accepted[split] = 1
        size = size + 1
        total = total + counts[split]
    if learn:
        for split in range(len(splits.counts)):
            known.is_accepted[split] = is_accepted[split]
    for split in accepted[:size]:
        is_accepted[split] = 0
    return total, size


@kernel
def renew_findings(splits: Splits, known: Findings, scratch: Scratch) -> tuple[int, int]:
    """Returns the summed counts, and the number, of the greedy splits."""
    return _build(splits, splits.counts, splits.kept, known, scratch, True)


@kernel
def greedy_scores(
    splits: Splits,
    near_half: Array,
    taxa_left: int,
    dropsets: Array,
    known: Findings,
    scratch: Scratch,
    out: Array,
) -> None:
    """Row r of `out` gets the summed counts, and the number, of the greedy splits after drop r."""
    counts = scratch.greedy[0]
    kept = scratch.gone
    for row in range(len(out)):
        _count_after(
            splits, regroup(splits, near_half, taxa_left, dropsets[row], scratch), scratch, counts
        )
        for word in range(len(kept)):
            kept[word] = splits.kept[word] & ~scratch.gone[word]
        out[row, 0], out[row, 1] = _build(splits, counts, kept, known, scratch, False)
