"""The exact assignment problem, by shortest augmenting paths (Jonker and Volgenant 1987).

Costs are int32 of at most 2**28, or int64 of at most 2**60. Each column has a price, and an
assigned row always holds a column where its cost minus the price is least.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, uint64
from cpu_fallback.target import VECTOR_BYTES

LANES = VECTOR_BYTES // 4


class Scratch(NamedTuple):
    costs: Array
    """The caller fills this, with the rows `stride(size)` apart."""
    prices: Array
    open_prices: Array
    """The prices, but so low for the columns that a search has passed that they cannot win."""
    distances: Array
    row_of: Array
    """Each column's row, or -1."""
    free_rows: Array
    steps: Array
    """For each step of a search: its row, that row's offset, its nearest column, their distance."""
    far: int
    """Beyond any distance."""


def scratch_for(most: int, dtype: type) -> Scratch:
    padded = -(-most // LANES) * LANES + 1
    return Scratch(
        simd.aligned_zeros((most * padded,), dtype),
        simd.aligned_zeros((padded,), dtype),
        simd.aligned_zeros((padded,), dtype),
        simd.aligned_zeros((padded,), dtype),
        np.empty(padded, np.int64),
        np.empty(padded, np.int64),
        np.empty((padded, 4), np.int64),
        1 << (8 * np.dtype(dtype).itemsize - 2),
    )


@helper
def stride(size: int) -> int:
    return (size + LANES - 1) & -LANES


@helper
def _start_search(scratch: Scratch, width: int) -> None:
    for j in range(0, width, LANES):
        prices = simd.load(scratch.prices, j, LANES)
        simd.store(scratch.open_prices, j, prices)
        simd.store(scratch.distances, j, (prices & 0) + scratch.far)


@helper
def _relax(scratch: Scratch, row: int, offset: int, width: int) -> tuple[int, int]:
    """Shorten the distances by way of one row. Returns the nearest open column and its distance."""
    least = simd.load(scratch.distances, 0, LANES)
    for j in range(0, width, LANES):
        costs = simd.load(scratch.costs, row * width + j, LANES)
        by_row = costs - simd.load(scratch.open_prices, j, LANES) + offset
        distances = simd.minimum(simd.load(scratch.distances, j, LANES), by_row)
        simd.store(scratch.distances, j, distances)
        least = simd.minimum(least, distances)
    distance, first, found = simd.least(least), 0, uint64(0)
    while True:  # 64 columns at a time, because an earlier exit would be mispredicted
        for j in range(first, min(first + 64, width), LANES):
            is_least = simd.equals(simd.load(scratch.distances, j, LANES), distance)
            found |= simd.lane_bits(is_least) << uint64(j - first)
        if found:
            return first + int64(simd.trailing_zeros(found)), int64(distance)
        first += 64


@helper
def _augment(scratch: Scratch, free_row: int, width: int) -> None:
    """Assign one more row, by Dijkstra's search for the nearest free column."""
    costs, prices, row_of, steps = scratch.costs, scratch.prices, scratch.row_of, scratch.steps
    _start_search(scratch, width)
    row, offset, count, distance = free_row, 0, 0, 0
    while row >= 0:
        column, distance = _relax(scratch, row, offset, width)
        steps[count, 0] = row
        steps[count, 1] = offset
        steps[count, 2] = column
        steps[count, 3] = distance
        count, row = count + 1, row_of[uint64(column)]
        scratch.distances[uint64(column)] = scratch.far
        scratch.open_prices[uint64(column)] = -scratch.far
        offset = distance - costs[uint64(max(row, 0) * width + column)] + prices[uint64(column)]
    # Finding the path again is quicker than noting each column's row in every step.
    step = count - 1
    while step >= 0:
        column, via = steps[step, 2], 0
        wanted = steps[step, 3] + prices[column]
        while costs[uint64(steps[via, 0] * width + column)] + steps[via, 1] != wanted:
            via += 1
        row_of[column], step = steps[via, 0], via - 1
    for step in range(count):
        prices[uint64(steps[step, 2])] += steps[step, 3] - distance


@helper
def _bid(scratch: Scratch, row: int, width: int) -> int:
    """Give a row its best column, at the price that makes its second best as good.

    Returns the row that loses the column, or -1.
    """
    _start_search(scratch, width)
    best, least = _relax(scratch, row, 0, width)
    scratch.distances[uint64(best)], scratch.open_prices[uint64(best)] = scratch.far, -scratch.far
    second, next_least = _relax(scratch, row, 0, width)
    if next_least == least and scratch.row_of[best] >= 0:
        best = second
    scratch.prices[uint64(best)] -= next_least - least
    loser, scratch.row_of[uint64(best)] = scratch.row_of[uint64(best)], row
    return loser


_BIDDING_ROUNDS = 2


@helper
def least_total(scratch: Scratch, size: int) -> int:
    """The least total cost of pairing each of `size` rows with a column of its own."""
    costs, prices, width = scratch.costs, scratch.prices, stride(size)
    for j in range(0, width, LANES):
        least = simd.load(costs, j, LANES)
        for row in range(1, size):
            least = simd.minimum(least, simd.load(costs, row * width + j, LANES))
        simd.store(prices, j, least)
    prices[size:width], scratch.row_of[:size] = -scratch.far, -1
    for row in range(size):
        scratch.free_rows[row] = row
    free = size
    for _ in range(_BIDDING_ROUNDS if size > 2 else 0):
        bidders, free = free, 0
        for k in range(bidders):
            if free + bidders - k > 2:  # while two columns are free, no price can fall far
                scratch.free_rows[free] = loser = _bid(scratch, scratch.free_rows[k], width)
            else:
                scratch.free_rows[free] = loser = scratch.free_rows[k]
            free += loser >= 0
    for k in range(free):
        _augment(scratch, scratch.free_rows[k], width)
    total = 0
    for column in range(size):
        total += costs[uint64(scratch.row_of[column] * width + column)]
    return total
