"""Compiled rearrangements of incidence lists."""

import math

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, int64, kernel, uint32, uint64

FLAGS_AT_ONCE = 64
_CACHED_CODES = 1 << 18  # a longer table of codes misses the cache, and so is fetched early
_AHEAD = uint64(256)


@kernel
def reduce_rows(
    offsets: Array,
    splits: Array,
    codes: Array,
    flipped_codes: Array,
    dense_width: int,
    is_seen: Array,
    dense: Array,
    rare: Array,
    sizes: Array,
) -> None:
    """Sort each tree's splits into dense and rare columns, complementing the flipped ones.

    A split's code says where it goes. Below `dense_width` it is a dense column, and from there on
    a rare column. A code of -1 means neither. A code of -2 - f is the flipped split f, which a tree
    lists if it lacks the split. `is_seen` (uint8) starts as 0, with a place for each flipped split
    and `FLAGS_AT_ONCE` more. Row t of `sizes` gets the tree's dense, rare and total counts.

    Each code is stored in both lists, and only the right list's end advances. A branch here would
    be mispredicted all the time.
    """
    is_large = len(codes) > _CACHED_CODES
    last = uint64(offsets[-1] - 1)
    dense_end = rare_end = 0
    for tree in range(len(offsets) - 1):
        dense_start = dense_end
        rare_start = rare_end
        for entry in range(uint64(offsets[tree]), uint64(offsets[tree + 1])):
            if is_large:
                simd.prefetch(codes, uint32(splits[min(entry + _AHEAD, last)]))
            code = int64(codes[uint32(splits[entry])])
            dense[uint64(dense_end)] = code
            rare[uint64(rare_end)] = code - dense_width
            dense_end += uint64(code) < uint64(dense_width)
            rare_end += code >= dense_width
            is_seen[uint64(max(-1 - code, 0))] = 1
        size = offsets[tree + 1] - offsets[tree] - len(flipped_codes)
        for first in range(0, len(flipped_codes), FLAGS_AT_ONCE):
            lacking = simd.lane_bits(simd.equals(simd.load(is_seen, first + 1, FLAGS_AT_ONCE), 0))
            lacking &= ~uint64(0) >> uint64(max(first + FLAGS_AT_ONCE - len(flipped_codes), 0))
            simd.store(is_seen, first + 1, simd.splat(np.uint8(0), FLAGS_AT_ONCE))
            while lacking:
                code = int64(flipped_codes[uint64(first) + simd.trailing_zeros(lacking)])
                dense[uint64(dense_end)] = code
                rare[uint64(rare_end)] = code - dense_width
                dense_end += uint64(code) < uint64(dense_width)
                rare_end += code >= dense_width
                lacking = lacking & (lacking - uint64(1))
                size = size + 2
        sizes[tree, 0] = dense_end - dense_start
        sizes[tree, 1] = rare_end - rare_start
        sizes[tree, 2] = size


@kernel
def transpose_lists(
    offsets: Array,
    values: Array,
    first_row: int,
    weights: Array,
    cursors: Array,
    rows: Array,
    moved: Array,
) -> None:
    """A counting sort by value. `cursors` starts as each value's offset; `weights` may be empty."""
    for row in range(len(offsets) - 1):
        for entry in range(uint64(offsets[row]), uint64(offsets[row + 1])):
            value = uint32(values[entry])
            at = uint64(cursors[value])
            cursors[value] += 1
            rows[at] = first_row + row
            if len(weights):
                moved[at] = weights[entry]


@kernel
def spread_weights(
    offsets: Array,
    nodes: Array,
    weights: Array,
    splits: Array,
    codes: Array,
    leaf_columns: int,
    factor: float,
    dense: Array,
    rare: Array,
    rare_weights: Array,
    sizes: Array,
) -> None:
    """Put each branch's weight in its tree's row of `dense`, or append it to the rare lists.

    `splits` starts at the first tree's. Leaves take the first `leaf_columns` columns, if any.
    `sizes` gets each tree's number of rare splits.
    """
    entry = end = 0
    for tree in range(len(offsets) - 1):
        start = end
        for node in range(offsets[tree], offsets[tree + 1] - 1):
            column = int64(nodes[node])
            if column < 0:
                column = codes[splits[entry]] + leaf_columns
                entry = entry + 1
            elif not leaf_columns:
                continue
            weight = 0.0 if math.isnan(weights[node]) else weights[node] * factor
            if column < dense.shape[1]:
                dense[tree, column] = weight
            else:
                rare[end] = column - dense.shape[1]
                rare_weights[end] = weight
                end += 1
        sizes[tree] = end - start


@kernel
def sum_lengths(
    offsets: Array,
    nodes: Array,
    lengths: Array,
    splits: Array,
    taxa: int,
    weights: Array,
    out: Array,
) -> int:
    """Add to each branch's row of `out` its weighted length and its weight in each tree.

    A leaf's branch has its taxon's number, and the splits' numbers follow those. Returns how many
    branches had no length.
    """
    entry = lacking = 0
    for tree in range(len(offsets) - 1):
        for node in range(offsets[tree], offsets[tree + 1] - 1):
            branch = int64(nodes[node])
            if branch < 0:
                branch = taxa + splits[entry]
                entry = entry + 1
            if math.isnan(lengths[node]):
                lacking += 1
            else:
                out[branch, 0] += lengths[node] * weights[tree]
                out[branch, 1] += weights[tree]
    return lacking


@kernel
def sum_rows(offsets: Array, weights: Array, squared: bool, out: Array) -> None:
    for row in range(len(out)):
        total = 0.0
        for weight in weights[offsets[row] : offsets[row + 1]]:
            total += weight * weight if squared else abs(weight)
        out[row] = total


@kernel
def add_to_splits(offsets: Array, splits: Array, trees: Array, amounts: Array, out: Array) -> None:
    """Add `amounts[k]` to each split of the tree `trees[k]`."""
    for k, tree in enumerate(trees):
        for split in splits[offsets[tree] : offsets[tree + 1]]:
            out[uint32(split)] += amounts[k]


@kernel
def sum_over_splits(offsets: Array, splits: Array, values: Array, out: Array) -> None:
    """Add to `out[t]` the value of each split of tree t."""
    for tree in range(len(out)):
        total = out[tree]
        for split in splits[offsets[tree] : offsets[tree + 1]]:
            total += values[uint32(split)]
        out[tree] = total
