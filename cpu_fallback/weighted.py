"""Tiles of weighted RF (a sum of |a - b|) and of the branch score (the root of a sum of
squares).
"""

import math

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, kernel
from cpu_fallback.panels import DEPTH, block_adder, fill_panel, panel_scratch, sums_scratch
from cpu_fallback.simd import Vec
from cpu_fallback.target import VECTOR_BYTES

LANES = VECTOR_BYTES // 8
WIDTH = 2 * LANES
CANCELLATION = 2.0**-12
"""A sum that is a smaller share of its terms has lost digits, and is added up again directly."""


@helper
def _add_gap(total: Vec, weight: float, weights: Vec) -> Vec:
    return total + simd.absolute(weights - weight)


@helper
def _add_square(total: Vec, weight: float, weights: Vec) -> Vec:
    gap = weights - weight
    return simd.multiply_add(gap, gap, total)


_add_gaps = block_adder(_add_gap, LANES)
_add_squares = block_adder(_add_square, LANES)


@helper
def _merge_rare(
    columns: Array, weights: Array, p: int, p_stop: int, q: int, q_stop: int, squared: bool
) -> float:
    """The rare part of one pair's sum, from its two sorted lists, with no subtraction of totals."""
    total = 0.0
    while p < p_stop or q < q_stop:
        take_p = q == q_stop or (p < p_stop and columns[p] <= columns[q])
        take_q = p == p_stop or (q < q_stop and columns[q] <= columns[p])
        gap = (weights[p] if take_p else 0.0) - (weights[q] if take_q else 0.0)
        total += gap * gap if squared else abs(gap)
        p += take_p
        q += take_q
    return total


@kernel
def _weighted_tile(
    a: Array,
    b: Array,
    rare: Array,
    totals_a: Array,
    totals_b: Array,
    offsets_a: Array,
    offsets_b: Array,
    columns: Array,
    weights: Array,
    squared: bool,
    upper: bool,
    panel: Array,
    sums: Array,
    out: Array,
) -> None:
    for left in range(0, b.shape[0], WIDTH):
        rows = min(a.shape[0], left + WIDTH) if upper else a.shape[0]
        sums[:] = 0.0
        for first in range(0, a.shape[1], DEPTH):
            depth = min(DEPTH, a.shape[1] - first)
            fill_panel(b, left, first, depth, WIDTH, panel)
            if squared:
                _add_squares(a, rows, first, depth, panel, sums)
            else:
                _add_gaps(a, rows, first, depth, panel, sums)
        for i in range(rows):
            for j in range(left, min(left + WIDTH, b.shape[0])):
                dense = sums[i * WIDTH + j - left]
                both = totals_a[i] + totals_b[j]
                total = dense + (both - rare[i, j])
                if total < both * CANCELLATION:
                    p = offsets_a[i]
                    p_stop = offsets_a[i + 1]
                    q = offsets_b[j]
                    q_stop = offsets_b[j + 1]
                    total = dense + _merge_rare(columns, weights, p, p_stop, q, q_stop, squared)
                out[i, j] = math.sqrt(total) if squared else total


def weighted_tile(
    a: Array,
    b: Array,
    rare: Array,
    totals_a: Array,
    totals_b: Array,
    offsets_a: Array,
    offsets_b: Array,
    columns: Array,
    weights: Array,
    squared: bool,
    upper: bool,
    out: Array,
) -> None:
    """`out` gets wRF, or KF if `squared`, between the rows of `a` and `b` (float64).

    `totals` are each tree's summed rare weights or their squares, and `rare` comes from
    `rare_weighted`. The offsets point into the sorted rare `columns` and their `weights`.
    With `upper`, cells below the diagonal are left undefined.
    """
    panel = panel_scratch(np.float64, LANES)
    sums = sums_scratch(len(a), np.float64, LANES)
    lists = (offsets_a, offsets_b, columns, weights)
    _weighted_tile(a, b, rare, totals_a, totals_b, *lists, squared, upper, panel, sums, out)
