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
    histogram: Array,
    by_row: Array,
    by_column: Array,
) -> None:
    """Tally the cells (i, j) with j > i + `diagonal` into three uint64 arrays.

    Sums are in whole `unit`s, so they do not depend on the tiling. `by_row` (2, rows) and
    `by_column` get the sums, and below them the counts of NaN. The last bin takes all that is
    beyond it. For int32 values `unit` and `bin_width` are 1, and no value is beyond.
    """
    histogram[:], by_row[:], by_column[:] = 0, 0, 0
    for i in range(values.shape[0]):
        first = min(max(i + diagonal + 1, 0), values.shape[1])
        if isinstance(values[0, 0], np.int32):
            by_row[0, i] = _add_counts(values[i][first:], histogram, by_column[0][first:])
            continue
        for j in range(first, values.shape[1]):
            value = np.float64(values[i, j])
            which = int64(math.isnan(value))
            amount = uint64(1) if which else uint64(np.rint(value / unit))
            by_row[which, i] += amount
            by_column[which, j] += amount
            if not which:
                histogram[uint64(min(value / bin_width + 1e-9, len(histogram) - 1))] += uint64(1)


@kernel
def nearest_tile(values: Array, diagonal: int, distances: Array, places: Array) -> None:
    """Each row's smallest cells, ascending, and their columns (int64); ties go to the first.

    The cells (i, i + `diagonal`) and NaN are left out. Unfilled places get infinity and -1.
    """
    last = distances.shape[1] - 1
    distances[:], places[:] = np.inf, -1
    for i in range(values.shape[0]):
        best, columns = distances[i], places[i]
        for first in range(0, values.shape[1], _STRIDE):
            part, worst, any_better = values[i][first : first + _STRIDE], best[last], False
            for j in range(len(part)):  # with no early exit this vectorises, and seldom finds one
                any_better |= part[j] < worst
            for j in range(len(part) if any_better else 0):
                if part[j] < best[last] and first + j != i + diagonal:
                    at = last
                    while at and best[at - 1] > part[j]:
                        best[at], columns[at] = best[at - 1], columns[at - 1]
                        at -= 1
                    best[at], columns[at] = part[j], first + j
