"""Compiled: the score of the greedy consensus after a drop.

No shortcut gives it, so it is rebuilt. But most verdicts on the splits stand: two that fit each
other still do, and two that conflict still do while the four taxa that show it are kept.
"""

from typing import NamedTuple

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from gpuphylo.analysis.rogues._merging import (
    Scratch,
    Splits,
    forget,
    group_facts,
    has_bit,
    regroup,
    unite,
)


class Verdicts(NamedTuple):
    """How each split fared in the greedy consensus of these taxa, or of more of them."""

    trees: int
    is_accepted: Array
    rivals: Array
    """The split that kept it out, or -1."""
    witnesses: Array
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
        in_a, out_a = a[word] & kept[word], ~a[word] & kept[word]
        only_a |= in_a & ~b[word]
        only_b |= out_a & b[word]
        neither |= out_a & ~b[word]
    return only_a != 0 and only_b != 0 and neither != 0


@helper
def _find_witnesses(a: Array, b: Array, kept: Array, out: Array) -> None:
    for corner in range(4):
        flip_a, flip_b = -uint64(corner & 1), -uint64(corner >> 1)
        for word in range(len(kept)):
            bits = (a[word] ^ flip_a) & (b[word] ^ flip_b) & kept[word]
            if bits:
                out[corner] = 64 * word + int64(simd.trailing_zeros(bits))
                break


@helper
def _still_conflicts(known: Verdicts, split: int, kept: Array) -> bool:
    are_kept = True
    for corner in range(4):
        are_kept &= has_bit(kept, known.witnesses[split, corner])
    return are_kept


@helper
def _first_conflict(splits: Splits, split: int, others: Array, kept: Array) -> int:
    """The rarest splits, which come last, are the likeliest rivals."""
    for place in range(len(others) - 1, -1, -1):
        if _conflict(splits.sides[split], splits.sides[others[place]], kept):
            return others[place]
    return -1


@helper
def _count_after(splits: Splits, listed: int, work: Scratch, counts: Array) -> None:
    """A group's count goes to its earliest split."""
    for split in range(len(splits.counts)):
        counts[split] = splits.counts[split]
    for split in work.listed[:listed]:
        counts[split] = 0
    for split in work.listed[:listed]:
        if work.leaders[split] == split:
            count = splits.counts[split]
            if work.next_members[split] >= 0:
                count = unite(splits, work, split)
            counts[group_facts(splits, work, split)[2]] = count
    forget(work, listed)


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
    splits: Splits, counts: Array, kept: Array, known: Verdicts, work: Scratch, learn: bool
) -> tuple[int, int]:
    """The summed counts and the number of the greedy splits. `learn` renews the verdicts."""
    sides = splits.sides
    order = work.greedy[1, : len(splits.counts)]
    accepted = work.greedy[2]
    newcomers = work.greedy[3]
    is_accepted, size, new, total, most = work.greedy[4], 0, 0, 0, -3
    for word in kept:
        most += int64(simd.popcount(word))
    for split in order[: _sort_falling(counts, known.trees, work.greedy[5], order)]:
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
                    _find_witnesses(sides[split], sides[rival], kept, known.witnesses[split])
                continue
        if not known.is_accepted[split]:
            newcomers[new], new = split, new + 1
        accepted[size], is_accepted[split] = split, 1
        size, total = size + 1, total + counts[split]
    if learn:
        for split in range(len(splits.counts)):
            known.is_accepted[split] = is_accepted[split]
    for split in accepted[:size]:
        is_accepted[split] = 0
    return total, size


@kernel
def renew_verdicts(splits: Splits, known: Verdicts, work: Scratch) -> tuple[int, int]:
    """Returns the summed counts, and the number, of the greedy splits."""
    return _build(splits, splits.counts, splits.kept, known, work, True)


@kernel
def greedy_scores(
    splits: Splits,
    wide: Array,
    left: int,
    dropsets: Array,
    known: Verdicts,
    work: Scratch,
    out: Array,
) -> None:
    """Row r of `out` gets the summed counts, and the number, of the greedy splits after drop r."""
    counts, kept = work.greedy[0], work.gone
    for row in range(len(out)):
        _count_after(splits, regroup(splits, wide, left, dropsets[row], work), work, counts)
        for word in range(len(kept)):
            kept[word] = splits.kept[word] & ~work.gone[word]
        out[row, 0], out[row, 1] = _build(splits, counts, kept, known, work, False)
