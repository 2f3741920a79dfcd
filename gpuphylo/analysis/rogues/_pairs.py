"""Compiled search for pairs of splits that differ in a few taxa, which dropping those would merge.

A split's signature has one of 64 bits flipped for each taxon of its side. Sides that differ in k
taxa differ in at most k bits, so one vector comparison rules out nearly all pairs.
"""

from cpu_fallback import simd
from cpu_fallback.bit_sets import lowest_member, set_bit, weigh_word
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from cpu_fallback.target import VECTOR_BYTES
from gpuphylo.analysis.rogues._merging import Splits, count_either
from gpuphylo.analysis.rogues._objective import Objective, split_score
from gpuphylo.analysis.rogues._tree_sets import fetch_blocks, occupied_blocks

_PAIRS_AHEAD = 4
LANES = VECTOR_BYTES // 2  # four vectors at a time


@kernel
def describe_splits(splits: Splits, first: int, stop: int, signatures: Array) -> None:
    """Fill `splits_with_taxon` and `sizes`, which start as 0, and what else follows from the bits.

    Threads must not share a word of `splits_with_taxon`, so `first` is a multiple of 64.
    """
    for split in range(first, stop):
        splits.occupied[split] = occupied_blocks(splits.tree_bits[split])
        high = low = signature = uint64(0)
        for word in range(len(splits.kept)):
            bits = splits.sides[split, word]
            splits.sizes[split] += simd.popcount(bits)
            while bits:
                taxon = lowest_member(word, bits)
                high, low = high ^ splits.keys[taxon, 0], low ^ splits.keys[taxon, 1]
                signature ^= uint64(1) << (splits.keys[taxon, 0] & uint64(63))
                set_bit(splits.splits_with_taxon[taxon], split)
                bits &= bits - uint64(1)
        splits.fingerprints[split, 0] = high
        splits.fingerprints[split, 1] = low
        signatures[split] = signature


@kernel
def flip_signatures(chosen: Array, bit: int, signatures: Array) -> None:
    """`chosen` is a bit set of splits."""
    for word in range(len(chosen)):
        bits = chosen[word]
        while bits:
            signatures[lowest_member(word, bits)] ^= bit
            bits &= bits - uint64(1)


@kernel
def list_members(chosen: Array, signatures: Array, splits: Array, own_signatures: Array) -> int:
    """List the splits in the bit set `chosen`, with their signatures. Returns their number."""
    count = 0
    for word in range(len(chosen)):
        bits = chosen[word]
        while bits:
            split = lowest_member(word, bits)
            bits &= bits - uint64(1)
            splits[uint64(count)] = split
            own_signatures[uint64(count)] = signatures[uint64(split)]
            count += 1
    return count


@kernel
def flag_fresh(
    changed: Array, anchors: Array, was_important: Array, is_important: Array, fresh: Array
) -> None:
    """A split can form a new pair only if its side has changed or it has become important."""
    for split in changed:
        anchor = anchors[split]
        fresh[split] |= anchor < 0 or (is_important[split] and not was_important[anchor])


@kernel
def set_aside(
    is_outdated: Array, targets: Array, pairs: Array, dropsets: Array, values: Array, out: Array
) -> int:
    """Move the pairs that have an outdated split to `out`, with the splits' new numbers.

    The other rows close up. Returns how many those are.
    """
    kept = 0
    for pair in range(len(pairs)):
        a, b = uint32(pairs[pair, 0]), uint32(pairs[pair, 1])
        if is_outdated[a] | is_outdated[b]:
            out[pair - kept, 0] = targets[a]
            out[pair - kept, 1] = targets[b]
            continue
        row = uint64(kept)
        for k in range(2):
            pairs[row, k] = pairs[pair, k]
            values[row, k] = values[pair, k]
        for k in range(dropsets.shape[1]):
            dropsets[row, k] = dropsets[pair, k]
        kept += 1
    return kept


@kernel
def encode_pairs(pairs: Array, out: Array) -> int:
    """One number for each pair of two splits that both remain. Returns how many those are."""
    count = 0
    for pair in range(len(pairs)):
        low = min(pairs[pair, 0], pairs[pair, 1])
        high = max(pairs[pair, 0], pairs[pair, 1])
        out[uint64(count)] = int64(low) << 32 | high
        count += (low >= 0) & (low != high)
    return count


@kernel
def drop_repeats(ascending: Array) -> int:
    """In place. Returns how many numbers are left. None may be negative."""
    count = 0
    last = -1
    for number in ascending:
        ascending[uint64(count)] = number
        count += number != last
        last = number
    return count


@helper
def _differing(splits: Splits, a: int, b: int) -> int:
    side_a = splits.sides[a]
    side_b = splits.sides[b]
    count = 0
    for word in range(len(splits.kept)):
        count += int64(simd.popcount((side_a[word] ^ side_b[word]) & splits.kept[word]))
    return count


@kernel
def find_pairs(
    splits: Splits,
    taxa_left: int,
    dropset_size: int,
    queries: Array,
    signatures: Array,
    others: Array,
    other_signatures: Array,
    out: Array,
) -> int:
    """Pair each of `queries` with the `others` that differ from it in at most `dropset_size` taxa.

    `other_signatures` is padded by `LANES`. Returns the number of pairs, of which `out` gets as
    many as it has room for.
    """
    count = 0
    for k, query in enumerate(queries):
        signature = signatures[k]
        for first in range(0, len(others), LANES):
            flips = simd.load(other_signatures, first, LANES) ^ signature
            if dropset_size == 1:  # below AVX-512, counting bits takes many instructions
                hits = simd.lane_bits(simd.equals(flips & (flips - 1), 0))
            else:
                hits = simd.lane_bits(simd.at_most(simd.popcount(flips), dropset_size))
            while hits:
                index = first + int64(simd.trailing_zeros(hits))
                hits &= hits - uint64(1)
                if index < len(others) and others[index] != query:
                    apart = _differing(splits, query, others[index])
                    if min(apart, taxa_left - apart) <= dropset_size:
                        if count < len(out):
                            out[count, 0] = query
                            out[count, 1] = others[index]
                        count += 1
    return count


@helper
def _list_taxa(a: Array, b: Array, flip: bool, kept: Array, out: Array) -> None:
    """The kept taxa in just one of `a` and `b`, or with `flip` all the others."""
    count = 0
    mask = ~uint64(0) if flip else uint64(0)
    for word in range(len(kept)):
        bits = (a[word] ^ b[word] ^ mask) & kept[word]
        while bits:
            out[count] = lowest_member(word, bits)
            count = count + 1
            bits &= bits - uint64(1)


@helper
def _union_count(splits: Splits, a: int, b: int, c: int) -> int:
    x = splits.tree_bits[a]
    y = splits.tree_bits[b]
    z = splits.tree_bits[c]
    count = 0
    for word in range(len(x)):
        count += weigh_word(word, x[word] | y[word] | z[word], splits.weights)
    return count


@kernel
def count_unions(splits: Splits, pairs: Array, out: Array) -> None:
    """For each column of `pairs`, the trees that hold either split."""
    for k in range(len(out)):
        out[k] = count_either(splits, pairs[0, k], pairs[1, k])


@helper
def _fetch_pair(splits: Splits, pair: Array, objective: Objective) -> None:
    """Start to bring what `describe_pairs` will read into the cache."""
    blocks = splits.occupied[pair[0]] & splits.occupied[pair[1]]
    if not split_score(splits.counts[pair[0]] + splits.counts[pair[1]], False, objective):
        blocks = uint64(0)
    for split in pair:
        simd.prefetch(splits.sides[split], 0)
        fetch_blocks(splits.tree_bits[split], blocks)


@kernel
def describe_pairs(
    splits: Splits,
    taxa_left: int,
    pairs: Array,
    objective: Objective,
    dropsets: Array,
    values: Array,
) -> None:
    """For each pair, find the taxa whose drop would merge it, and what that would bring.

    The taxa go into `dropsets`, which must start as -1. A row of `values` gets the score of the
    merged split, and how much more that is than the two had.
    """
    for pair in range(len(pairs)):
        _fetch_pair(splits, pairs[min(pair + _PAIRS_AHEAD, len(pairs) - 1)], objective)
        a, b = pairs[pair, 0], pairs[pair, 1]
        flip = 2 * _differing(splits, a, b) > taxa_left
        _list_taxa(splits.sides[a], splits.sides[b], flip, splits.kept, dropsets[pair])
        in_best_tree = splits.in_best_tree[a] or splits.in_best_tree[b]
        merged = 0
        if split_score(splits.counts[a] + splits.counts[b], in_best_tree, objective):
            merged = split_score(count_either(splits, a, b), in_best_tree, objective)
        values[pair, 0] = merged
        for split in (a, b):
            merged -= split_score(splits.counts[split], splits.in_best_tree[split], objective)
        values[pair, 1] = merged


@kernel
def add_pair_gains(dropsets: Array, values: Array, gains: Array) -> None:
    """Add to each taxon's gain that of the pairs which dropping it alone would merge."""
    for pair in range(len(values)):
        gains[uint32(dropsets[pair, 0])] += values[pair, 1] * (dropsets[pair, 1] < 0)


@kernel
def subtract_cherries(
    splits: Splits, important: Array, taxa_left: int, objective: Objective, two: Array, gains: Array
) -> None:
    """A split with two taxa on one side becomes trivial if either of them is dropped."""
    for split in important:
        value = split_score(splits.counts[split], splits.in_best_tree[split], objective)
        size = splits.sizes[split]
        if value and size in (2, taxa_left - 2):
            _list_taxa(splits.sides[split], splits.kept, size == 2, splits.kept, two)
            gains[two[0]] -= value
            gains[two[1]] -= value


@kernel
def find_triples(splits: Splits, centred_pairs: Array, threshold: int, out: Array) -> int:
    """Find two pairs with a split in common, whose three splits cover over `threshold` trees.

    A row of `centred_pairs` is a pair, with the common split first. The rows are sorted by that
    split, and then by the falling count of the other. Returns the number of rows written to `out`.
    """
    count = 0
    for first in range(len(centred_pairs)):
        centre = centred_pairs[first, 0]
        b = centred_pairs[first, 1]
        for second in range(first + 1, len(centred_pairs)):
            c = centred_pairs[second, 1]
            if (
                centred_pairs[second, 0] != centre
                or splits.counts[centre] + splits.counts[b] + splits.counts[c] <= threshold
            ):
                break
            if count < len(out) and _union_count(splits, centre, b, c) > threshold:
                out[count, 0] = first
                out[count, 1] = second
                count = count + 1
    return count
