"""Compiled: pairs of splits that a few taxa keep apart, and the dropsets that they suggest.

A split's signature has one of 64 bits flipped for each taxon of its side. Sides that differ in k
taxa differ in at most k bits, so one vector comparison rules out nearly all pairs.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from cpu_fallback.target import VECTOR_BYTES
from gpuphylo.analysis.rogues._merging import Objective, Splits, split_score

LANES = VECTOR_BYTES // 2  # four vectors at a time


@kernel
def describe_sides(splits: Splits, signatures: Array) -> None:
    """Fill `members`, `fingerprints`, `sizes` and the signatures, which must start as 0."""
    for split in range(len(splits.sizes)):
        high = low = signature = uint64(0)
        for word in range(len(splits.kept)):
            bits = splits.sides[split, word]
            splits.sizes[split] += simd.popcount(bits)
            while bits:
                taxon = 64 * word + int64(simd.trailing_zeros(bits))
                high, low = high ^ splits.keys[taxon, 0], low ^ splits.keys[taxon, 1]
                signature ^= uint64(1) << (splits.keys[taxon, 0] & uint64(63))
                splits.members[taxon, split >> 6] |= uint64(1) << uint64(split & 63)
                bits &= bits - uint64(1)
        splits.fingerprints[split, 0], splits.fingerprints[split, 1], signatures[split] = (
            high,
            low,
            signature,
        )


@helper
def _differing(splits: Splits, a: int, b: int) -> int:
    side_a, side_b, count = splits.sides[a], splits.sides[b], 0
    for word in range(len(splits.kept)):
        count += int64(simd.popcount((side_a[word] ^ side_b[word]) & splits.kept[word]))
    return count


@kernel
def find_pairs(
    splits: Splits,
    left: int,
    reach: int,
    queries: Array,
    marks: Array,
    others: Array,
    other_marks: Array,
    out: Array,
) -> int:
    """Pairs of a query and another split that at most `reach` taxa keep apart.

    The marks are their signatures, and `other_marks` is padded by `LANES`. Returns the number of
    pairs, of which `out` gets as many as it has room for.
    """
    count = 0
    for k, query in enumerate(queries):
        mark = marks[k]
        for first in range(0, len(others), LANES):
            flips = simd.load(other_marks, first, LANES) ^ mark
            if reach == 1:  # below AVX-512, counting bits takes many instructions
                hits = simd.lane_bits(simd.equals(flips & (flips - 1), 0))
            else:
                hits = simd.lane_bits(simd.at_most(simd.popcount(flips), reach))
            while hits:
                place = first + int64(simd.trailing_zeros(hits))
                hits &= hits - uint64(1)
                if place < len(others) and others[place] != query:
                    apart = _differing(splits, query, others[place])
                    if min(apart, left - apart) <= reach:
                        if count < len(out):
                            out[count, 0], out[count, 1] = query, others[place]
                        count += 1
    return count


@helper
def _list_taxa(a: Array, b: Array, flip: bool, kept: Array, out: Array) -> None:
    """The kept taxa in just one of `a` and `b`, or with `flip` all the others."""
    count, mask = 0, ~uint64(0) if flip else uint64(0)
    for word in range(len(kept)):
        bits = (a[word] ^ b[word] ^ mask) & kept[word]
        while bits:
            out[count], count = 64 * word + int64(simd.trailing_zeros(bits)), count + 1
            bits &= bits - uint64(1)


@helper
def _union_count(splits: Splits, a: int, b: int, c: int) -> int:
    x, y, z, count = splits.tree_bits[a], splits.tree_bits[b], splits.tree_bits[c], 0
    for word in range(len(x)):
        count += int64(simd.popcount(x[word] | y[word] | z[word]))
    return count


@kernel
def describe_pairs(
    splits: Splits, left: int, pairs: Array, worth: Objective, dropsets: Array, values: Array
) -> None:
    """Each pair's dropset, into rows of -1; the worth of its merged split, and the gain by that."""
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        flip = 2 * _differing(splits, a, b) > left
        _list_taxa(splits.sides[a], splits.sides[b], flip, splits.kept, dropsets[pair])
        in_tree, merged = splits.in_tree[a] or splits.in_tree[b], 0
        if split_score(splits.counts[a] + splits.counts[b], in_tree, worth):
            merged = split_score(_union_count(splits, a, b, b), in_tree, worth)
        values[pair, 0] = merged
        for split in (a, b):
            merged -= split_score(splits.counts[split], splits.in_tree[split], worth)
        values[pair, 1] = merged


@kernel
def subtract_cherries(
    splits: Splits, left: int, worth: Objective, two: Array, gains: Array
) -> None:
    """A split with a side of two is lost with either of them."""
    for split in range(len(splits.sizes)):
        value = split_score(splits.counts[split], splits.in_tree[split], worth)
        size = splits.sizes[split]
        if value and size in (2, left - 2):
            _list_taxa(splits.sides[split], splits.kept, size == 2, splits.kept, two)
            gains[two[0]] -= value
            gains[two[1]] -= value


@kernel
def find_triples(splits: Splits, arms: Array, least: int, out: Array) -> int:
    """Two rows of `arms` (centre, other) whose three splits together are in over `least` trees.

    `arms` is sorted by centre and then by falling count. Stops when `out` is full.
    """
    count = 0
    for first in range(len(arms)):
        centre, b = arms[first, 0], arms[first, 1]
        for second in range(first + 1, len(arms)):
            c = arms[second, 1]
            if (
                arms[second, 0] != centre
                or splits.counts[centre] + splits.counts[b] + splits.counts[c] <= least
            ):
                break
            if count < len(out) and _union_count(splits, centre, b, c) > least:
                out[count, 0], out[count, 1], count = first, second, count + 1
    return count
