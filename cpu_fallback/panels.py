"""The loop nest shared by every kernel that pairs each row of one matrix with each of another.

As in a matrix product, a panel of `b` is transposed into scratch so that one vector holds the same
column of several rows. Four rows of `a` then meet two vectors of `b` in eight registers. Each
pair's terms are added in column order, so a floating-point sum never depends on the tiling.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, uint64

DEPTH = 256
"""Columns in a panel, which then fits the L1 cache."""


def panel_scratch(dtype: type, lanes: int) -> Array:
    return simd.aligned_zeros((DEPTH * 2 * lanes,), dtype)


def sums_scratch(rows: int, dtype: type, lanes: int) -> Array:
    """Running sums of `rows` rows against one panel, with rows padded to fours."""
    return simd.aligned_zeros(((rows + 3) * 2 * lanes,), dtype)


@helper
def fill_panel(b: Array, left: int, first: int, depth: int, width: int, panel: Array) -> None:
    """Transpose `width` rows of `b` from `left`; past its end, the last row repeats."""
    for lane in range(width):
        row = b[min(left + lane, b.shape[0] - 1)][first : first + depth]
        for k in range(depth):
            panel[uint64(k * width + lane)] = row[k]


def block_adder(term: simd.Operation, lanes: int) -> simd.Operation:
    """A helper that applies `total = term(total, scalar of a, vector of b)` over one panel."""

    @helper
    def add_block(a: Array, rows: int, first: int, depth: int, panel: Array, sums: Array) -> None:
        for top in range(0, rows, 4):
            a0 = a[top][first:]
            a1 = a[min(top + 1, rows - 1)][first:]
            a2 = a[min(top + 2, rows - 1)][first:]
            a3 = a[min(top + 3, rows - 1)][first:]
            at = top * 2 * lanes
            s0 = simd.load(sums, at, lanes)
            t0 = simd.load(sums, at + lanes, lanes)
            s1 = simd.load(sums, at + 2 * lanes, lanes)
            t1 = simd.load(sums, at + 3 * lanes, lanes)
            s2 = simd.load(sums, at + 4 * lanes, lanes)
            t2 = simd.load(sums, at + 5 * lanes, lanes)
            s3 = simd.load(sums, at + 6 * lanes, lanes)
            t3 = simd.load(sums, at + 7 * lanes, lanes)
            for k in range(depth):
                u = simd.load(panel, 2 * k * lanes, lanes)
                v = simd.load(panel, (2 * k + 1) * lanes, lanes)
                s0 = term(s0, a0[k], u)
                t0 = term(t0, a0[k], v)
                s1 = term(s1, a1[k], u)
                t1 = term(t1, a1[k], v)
                s2 = term(s2, a2[k], u)
                t2 = term(t2, a2[k], v)
                s3 = term(s3, a3[k], u)
                t3 = term(t3, a3[k], v)
            totals = (s0, t0, s1, t1, s2, t2, s3, t3)
            for k in range(8):
                simd.store(sums, at + k * lanes, totals[k])

    return add_block
