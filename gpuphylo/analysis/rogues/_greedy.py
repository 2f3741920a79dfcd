"""Compiled: the score of the greedy consensus after a drop. No shortcut gives it, so it is
rebuilt.
"""

from cpu_fallback.jit import Array, helper, kernel, uint64
from gpuphylo.analysis.rogues._merging import Scratch, Splits, forget, group_facts, regroup, unite


@helper
def _conflict(a: Array, b: Array, kept: Array) -> bool:
    both = only_a = only_b = neither = uint64(0)
    for word in range(len(kept)):
        in_a, out_a = a[word] & kept[word], ~a[word] & kept[word]
        both, only_a = both | (in_a & b[word]), only_a | (in_a & ~b[word])
        only_b, neither = only_b | (out_a & b[word]), neither | (out_a & ~b[word])
    return both != 0 and only_a != 0 and only_b != 0 and neither != 0


@kernel
def greedy_scores(
    splits: Splits, wide: Array, left: int, dropsets: Array, trees: int, work: Scratch, out: Array
) -> None:
    """Row r of `out` gets the summed counts, and the number, of the greedy splits after drop r."""
    counts, order, accepted, rivals = work.greedy[0], work.greedy[1], work.greedy[2], work.greedy[3]
    is_accepted, starts = work.greedy[4], work.greedy[5]
    for row in range(len(out)):
        listed = regroup(splits, wide, left, dropsets[row], work)
        for split in range(len(splits.counts)):
            counts[split] = splits.counts[split]
        for split in work.listed[:listed]:
            counts[split] = 0
        for split in work.listed[:listed]:
            if work.leaders[split] == split:
                counts[group_facts(splits, work, split)[2]] = unite(splits, work, split)
        forget(work, listed)
        most, kept = left - 3, work.gone
        for taxon in dropsets[row]:
            most -= taxon >= 0
        for word in range(len(kept)):
            kept[word] = splits.kept[word] & ~kept[word]

        starts[: trees + 2] = (
            0  # a counting sort by falling count, which keeps earlier splits first
        )
        for split in range(len(splits.counts)):
            starts[trees - counts[split] + 1] += 1
        for rarity in range(trees):
            starts[rarity + 1] += starts[rarity]
        for split in range(len(splits.counts)):
            order[starts[trees - counts[split]]] = split
            starts[trees - counts[split]] += 1

        size = total = 0
        for split in order[: starts[trees - 1]]:
            if size == most:
                break
            side, fits = splits.sides[split], True
            if 2 * counts[split] <= trees:
                # What kept a split out last time nearly always does so again.
                fits = not (
                    is_accepted[rivals[split]]
                    and _conflict(side, splits.sides[rivals[split]], kept)
                )
                for place in range(size - 1 if fits else -1, -1, -1):
                    if _conflict(side, splits.sides[accepted[place]], kept):
                        fits, rivals[split] = False, accepted[place]
                        break
            if fits:
                accepted[size], is_accepted[split] = split, 1
                size, total = size + 1, total + counts[split]
        for split in accepted[:size]:
            is_accepted[split] = 0
        out[row, 0], out[row, 1] = total, size
