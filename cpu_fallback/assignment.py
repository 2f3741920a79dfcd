"""The exact assignment problem, by shortest augmenting paths (Jonker and Volgenant 1987).

Costs are int32 of at most 2**28, or int64 of at most 2**60. Each column has a price, and an
assigned row always holds a column where its cost minus the price is least.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from cpu_fallback.target import VECTOR_BYTES

LANES = VECTOR_BYTES // 4


class Scratch(NamedTuple):
    costs: Array
    """The caller fills this, with the rows `stride(size)` apart. Between them any cost will do."""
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


def scratch_for(costs: Array) -> Scratch:
    """`costs` is a square of the largest size, which must be a multiple of `LANES`."""
    padded = len(costs) + 1
    dtype = costs.dtype.type
    return Scratch(
        costs.reshape(-1),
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
    distance = simd.least(least)
    first = 0
    found = uint64(0)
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
    costs = scratch.costs
    prices = scratch.prices
    row_of = scratch.row_of
    steps = scratch.steps
    _start_search(scratch, width)
    row = free_row
    offset = 0
    count = 0
    distance = 0
    while row >= 0:
        column, distance = _relax(scratch, row, offset, width)
        steps[count, 0] = row
        steps[count, 1] = offset
        steps[count, 2] = column
        steps[count, 3] = distance
        count = count + 1
        row = row_of[uint64(column)]
        scratch.distances[uint64(column)] = scratch.far
        scratch.open_prices[uint64(column)] = -scratch.far
        offset = distance - costs[uint64(max(row, 0) * width + column)] + prices[uint64(column)]
    # Finding the path again is quicker than noting each column's row in every step.
    step = count - 1
    while step >= 0:
        column = steps[step, 2]
        via = 0
        wanted = steps[step, 3] + prices[column]
        while costs[uint64(steps[via, 0] * width + column)] + steps[via, 1] != wanted:
            via += 1
        row_of[column] = steps[via, 0]
        step = via - 1
    for step in range(count):
        prices[uint64(steps[step, 2])] += steps[step, 3] - distance


@helper
def _first_at(scratch: Scratch, row: int, width: int, value: int, start: int) -> int:
    """The first column from `start` on where the row's cost less the price has that value."""
    for j in range(start & -LANES, width, LANES):
        net = simd.load(scratch.costs, row * width + j, LANES) - simd.load(scratch.prices, j, LANES)
        found = simd.lane_bits(simd.equals(net, value)) >> uint64(max(start - j, 0))
        if found:
            return max(j, start) + int64(simd.trailing_zeros(found))
    return -1


@helper
def _bid(scratch: Scratch, row: int, width: int, premium: int) -> int:
    """Give a row its best column, at the price that makes its second best as good, less `premium`.

    Returns the row that loses the column, or -1.
    """
    bests = seconds = (simd.load(scratch.prices, 0, LANES) & 0) + scratch.far
    for j in range(0, width, LANES):
        net = simd.load(scratch.costs, row * width + j, LANES) - simd.load(scratch.prices, j, LANES)
        seconds = simd.minimum(seconds, simd.maximum(bests, net))
        bests = simd.minimum(bests, net)
    least = simd.least(bests)
    is_best = simd.equals(bests, least)
    next_least = simd.least(bests ^ ((bests ^ seconds) & is_best))
    next_least = least if simd.popcount(simd.lane_bits(is_best)) > 1 else next_least
    best = _first_at(scratch, row, width, least, 0)
    if next_least == least and scratch.row_of[best] >= 0:
        best = _first_at(scratch, row, width, least, best + 1)
    scratch.prices[uint64(best)] -= next_least - least + premium
    loser = scratch.row_of[uint64(best)]
    scratch.row_of[uint64(best)] = row
    return loser


@helper
def _free_all(scratch: Scratch, size: int) -> None:
    for k in range(size):
        scratch.row_of[k] = -1
        scratch.free_rows[k] = k


@helper
def _bid_once_each(scratch: Scratch, free: int, width: int, premium: int) -> int:
    """Every free row bids. Returns how many are free then."""
    left = 0
    for k in range(free):
        loser = scratch.free_rows[k]
        if left + free - k > 2:  # while two columns are free, no price can fall far
            loser = _bid(scratch, loser, width, premium)
        scratch.free_rows[left] = loser
        left += loser >= 0
    return left


@helper
def _estimate_prices(scratch: Scratch, size: int, width: int) -> None:
    """Auctions with ever smaller premiums (Bertsekas 1988) leave the searches little to do."""
    prices = scratch.prices[:size]
    premium = 0
    for price in prices:
        premium += price // (8 * size)
    for _ in range(_AUCTIONS):
        _free_all(scratch, size)
        free = size
        bids = 0
        while free > size // 50 and bids < 16 * size:
            bids += free
            free = _bid_once_each(scratch, free, width, premium)
        lowest = prices[0]
        for price in prices:
            lowest = min(lowest, price)
        for k in range(size):  # back into the range of the costs, so that nothing overflows
            prices[k] = min(prices[k] - lowest, scratch.far >> 2)
        premium >>= 2


_BIDDING_ROUNDS = 2
_AUCTIONS = 6
_FEWEST_FOR_AUCTIONS = 300


@kernel
def least_total(scratch: Scratch, size: int) -> int:
    """The least total cost of pairing each of `size` rows with a column of its own."""
    costs = scratch.costs
    prices = scratch.prices
    width = stride(size)
    for j in range(0, width, LANES):
        least = simd.load(costs, j, LANES)
        for row in range(1, size):
            least = simd.minimum(least, simd.load(costs, row * width + j, LANES))
        simd.store(prices, j, least)
    prices[size:width] = -scratch.far
    if size >= _FEWEST_FOR_AUCTIONS:
        _estimate_prices(scratch, size, width)
    _free_all(scratch, size)
    free = size
    for _ in range(_BIDDING_ROUNDS):
        free = _bid_once_each(scratch, free, width, 0)
    for k in range(free):
        _augment(scratch, scratch.free_rows[k], width)
    total = 0
    for column in range(size):
        total += costs[uint64(scratch.row_of[column] * width + column)]
    return total
