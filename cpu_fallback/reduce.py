"""Answers from a tile of distances, so that the tile itself need not be kept."""

import math

import numpy as np

from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64

_STRIDE = 64


@helper
def _add_counts(row: Array, histogram: Array, column_sums: Array) -> int:
    total = 0
    for j in range(len(row)):
        total += row[j]
        column_sums[j] += uint64(row[j])
    # Four loads before four stores: a load may have to wait for each earlier store's address.
    for group in range(len(row) >> 2):
        a, b, c, d = row[4 * group], row[4 * group + 1], row[4 * group + 2], row[4 * group + 3]
        for value in (a, b, c, d):
            histogram[uint32(value)] += uint64(1)
    for value in row[len(row) & -4 :]:
        histogram[uint32(value)] += uint64(1)
    return total


@kernel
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
    histogram[:], by_row[:], by_column[:] = 0, 0, 0
    for i in range(values.shape[0]):
        first = min(max(i + diagonal + 1, 0), values.shape[1])
        if isinstance(values[0, 0], np.int32):  # noqa: SIM102 (numba prunes this branch by type)
            if not len(row_counts):
                by_row[0, i] = _add_counts(values[i][first:], histogram, by_column[0][first:])
                continue
        in_row = uint64(row_counts[i] if len(row_counts) else 1)
        for j in range(first, values.shape[1]):
            value = np.float64(values[i, j])
            which = int64(math.isnan(value))
            amount = uint64(1) if which else uint64(np.rint(value / unit))
            in_column = uint64(column_counts[j] if len(row_counts) else 1)
            by_row[which, i] += amount * in_column
            by_column[which, j] += amount * in_row
            if not which:
                bin_number = uint64(min(value / bin_width + 1e-9, len(histogram) - 1))
                histogram[bin_number] += in_row * in_column


@helper
def _insert(best: Array, indices: Array, value: float, index: int) -> float:
    """Into a sorted list, after any equal value. Returns the list's last value."""
    at = len(best) - 1
    while at and best[at - 1] > value:
        best[at], indices[at] = best[at - 1], indices[at - 1]
        at -= 1
    best[at], indices[at] = value, index
    return best[len(best) - 1]


@kernel
def _nearest_tile(
    values: Array, diagonal: int, limits: Array, by_column: bool, distances: Array, indices: Array
) -> None:
    for i in range(values.shape[0]):
        for first in range(max(i + diagonal + 1, 0), values.shape[1], _STRIDE):
            # With no early exit these scans vectorise, and they seldom find anything.
            part, any_better = values[i][first : first + _STRIDE], False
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
                    last = _insert(distances[line], indices[line], values[i, j], index)
                    limits[line] = min(limits[line], last)


def nearest_tile(
    values: Array, diagonal: int, limits: Array, by_column: bool, distances: Array, indices: Array
) -> None:
    """The smallest cells of each row, or each column, ascending, and where in it they are (int64).

    Only cells (i, j) with j > i + `diagonal` count, and only those below their line's limit. Ties
    go to the first. Entries that stay unfilled get infinity and -1.
    """
    distances[:], indices[:] = np.inf, -1
    _nearest_tile(values, diagonal, limits.copy(), by_column, distances, indices)
