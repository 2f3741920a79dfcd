"""Answers from a tile of distances, so that the tile itself need not be kept."""

import math

import numpy as np

from cpu_fallback.jit import Array, helper, int32, int64, kernel, uint32, uint64

_STRIDE = 64
_WINDOW = 248  # with a power of two, the rows of `pairs` would compete for the same cache lines
_FEWEST_CELLS_TO_PAIR = 1 << 17


@helper
def _add_to_sums(row: Array, column_sums: Array) -> tuple[int, int, int]:
    """Returns the row's sum, its least value and its largest."""
    total = uint64(0)
    low = int32(2**31 - 1)
    high = int32(0)
    for j in range(len(row)):
        total += uint64(uint32(row[j]))
        column_sums[j] += uint64(uint32(row[j]))
        low, high = min(low, row[j]), max(high, row[j])
    return total, low, high


@helper
def _count(values: Array, counts: Array) -> None:
    # Four loads before four stores: a load may have to wait for each earlier store's address.
    for group in range(len(values) >> 2):
        at = uint64(4 * group)
        a, b = values[at], values[at + uint64(1)]
        c, d = values[at + uint64(2)], values[at + uint64(3)]
        for value in (a, b, c, d):
            counts[uint32(value)] += 1
    for value in values[len(values) & -4 :]:
        counts[uint32(value)] += 1


def empty_pairs(cells: int) -> Array:
    """Most distances lie close together. Two of them are then counted at once, in this table."""
    return np.zeros(_WINDOW**2 if _FEWEST_CELLS_TO_PAIR <= cells < 2**32 else 0, np.uint32)


@helper
def tally_row(
    row: Array, base: int, pairs: Array, codes: Array, histogram: Array, column_sums: Array
) -> tuple[int, int]:
    """Returns the row's sum, and `base`: the least distance in `pairs`, which starts as -1."""
    total, low, high = _add_to_sums(row, column_sums)
    if base < 0 and len(row):
        base = max(int64(total) // len(row) - _WINDOW // 2, 0)
    half = len(row) >> 1 if len(pairs) and base <= low and high < base + _WINDOW else 0
    left, right = row[:half], row[half : 2 * half]
    for j in range(half):
        codes[j] = (left[j] - base) * _WINDOW + right[j] - base
    _count(codes[:half], pairs)
    _count(row[2 * half :], histogram)
    return total, base


@helper
def add_pairs(pairs: Array, base: int, histogram: Array) -> None:
    width = min(_WINDOW, len(histogram) - base) if len(pairs) and base >= 0 else 0
    for a in range(width):
        counts = pairs[a * _WINDOW :][:width]
        seconds = histogram[base:]
        firsts = uint64(0)
        for b in range(width):
            firsts += counts[b]
            seconds[b] += counts[b]
        histogram[base + a] += firsts


@kernel
def _tally_counts(
    values: Array, diagonal: int, pairs: Array, codes: Array, outputs: tuple[Array, Array, Array]
) -> None:
    histogram, by_row, by_column = outputs
    base = -1
    for i in range(values.shape[0]):
        first = min(max(i + diagonal + 1, 0), values.shape[1])
        row = values[i][first:]
        by_row[0, i], base = tally_row(row, base, pairs, codes, histogram, by_column[0][first:])
    add_pairs(pairs, base, histogram)


@kernel
def _tally(
    values: Array,
    diagonal: int,
    unit: float,
    bin_width: float,
    row_counts: Array,
    column_counts: Array,
    outputs: tuple[Array, Array, Array],
) -> None:
    histogram, by_row, by_column = outputs
    for i in range(values.shape[0]):
        in_row = uint64(row_counts[i] if len(row_counts) else 1)
        for j in range(max(i + diagonal + 1, 0), values.shape[1]):
            value = np.float64(values[i, j])
            which = int64(math.isnan(value))
            amount = uint64(1) if which else uint64(np.rint(value / unit))
            in_column = uint64(column_counts[j] if len(row_counts) else 1)
            by_row[which, i] += amount * in_column
            by_column[which, j] += amount * in_row
            if not which:
                bin_number = uint64(min(value / bin_width + 1e-9, len(histogram) - 1))
                histogram[bin_number] += in_row * in_column


def summarise_tile(
    values: Array,
    diagonal: int,
    unit: float,
    bin_width: float,
    row_counts: Array,
    column_counts: Array,
    histogram: Array,
    by_row: Array,
    by_column: Array,
) -> None:
    """Tally the cells (i, j) with j > i + `diagonal` into three uint64 arrays.

    Sums are in whole `unit`s, so they do not depend on the tiling. `by_row` (2, rows) and
    `by_column` get the sums, and below them the counts of NaN. The last bin takes all that is
    beyond it. For int32 values `unit` and `bin_width` are 1, and no value is beyond.

    The counts (int64) say how many trees each row and each column stands for. If they are empty,
    each stands for one.
    """
    outputs = histogram, by_row, by_column
    for output in outputs:
        output.fill(0)
    if values.dtype != np.int32 or len(row_counts):
        return _tally(values, diagonal, unit, bin_width, row_counts, column_counts, outputs)
    pairs = empty_pairs(values.size)
    return _tally_counts(values, diagonal, pairs, np.empty(values.shape[1], np.uint16), outputs)


@helper
def insert(best: Array, indices: Array, value: float, index: int) -> float:
    """Into a sorted list, after any equal value. Returns the list's last value."""
    at = len(best) - 1
    while at and best[at - 1] > value:
        best[at] = best[at - 1]
        indices[at] = indices[at - 1]
        at -= 1
    best[at] = value
    indices[at] = index
    return best[len(best) - 1]


@kernel
def _nearest_tile(
    values: Array, diagonal: int, limits: Array, by_column: bool, distances: Array, indices: Array
) -> None:
    for i in range(values.shape[0]):
        for first in range(max(i + diagonal + 1, 0), values.shape[1], _STRIDE):
            # With no early exit these scans vectorise, and they seldom find anything.
            part = values[i][first : first + _STRIDE]
            any_better = False
            if by_column:
                column_limits = limits[first:]
                for j in range(len(part)):
                    any_better |= part[j] < column_limits[j]
            else:
                limit = limits[i]
                for j in range(len(part)):
                    any_better |= part[j] < limit
            for j in range(first, first + len(part) if any_better else 0):
                line, index = (j, i) if by_column else (i, j)
                if values[i, j] < limits[line]:
                    last = insert(distances[line], indices[line], values[i, j], index)
                    limits[line] = min(limits[line], last)


@helper
def whole_limit(limit: float) -> float:
    """A whole number is below the one just if it is below the other."""
    return np.ceil(min(limit, 2.0**31 - 1))


@kernel
def _start_lists(
    limits: Array, is_whole: bool, own_limits: Array, distances: Array, indices: Array
) -> None:
    for line, limit in enumerate(limits):
        own_limits[line] = whole_limit(limit) if is_whole else limit
        for k in range(distances.shape[1]):
            distances[line, k] = np.inf
            indices[line, k] = -1


def nearest_tile(
    values: Array, diagonal: int, limits: Array, by_column: bool, distances: Array, indices: Array
) -> None:
    """The smallest cells of each row, or each column, ascending, and where in it they are (int64).

    Only cells (i, j) with j > i + `diagonal` count, and only those below their line's limit. Ties
    go to the first. Entries that stay unfilled get infinity and -1.
    """
    is_whole = values.dtype == np.int32  # compared as integers, twice as many fit a vector
    own_limits = np.empty(len(limits), np.int32 if is_whole else np.float64)
    _start_lists(limits, is_whole, own_limits, distances, indices)
    _nearest_tile(values, diagonal, own_limits, by_column, distances, indices)


def cells_within(values: Array, diagonal: int, radius: float, cells: Array, count: Array) -> None:
    """The flat positions of the cells (i, j) with j > i + `diagonal` that are at most `radius`.

    They go to the start of `cells`, in any order, and their number to `count[0]`. Both are int32.
    For whole values, the radius is one that their type holds.
    """
    found = np.flatnonzero(values <= values.dtype.type(radius))
    rows, columns = np.divmod(found, values.shape[1])
    found = found[columns > rows + diagonal]
    cells[: len(found)] = found
    count[0] = len(found)
