"""AND-popcount by table look-up, for CPUs with no instruction that counts a vector's bits.

This is the method of the Four Russians. Take a block of rows of `b`, and four bits of each. For all
16 values that a row of `a` can have in those bits, a table holds the counts for the whole block, as
one byte for each row of `b`. A row of `a` then needs one vector addition for every four bits.
"""

import math
from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from cpu_fallback.target import LEVEL, VECTOR_BYTES

SUITS_THIS_CPU = not LEVEL.has_popcount and VECTOR_BYTES <= 32
BLOCK = 4 * VECTOR_BYTES
"""Rows of `b` in a table."""
_NIBBLES = 8  # the tables for 32 bits fit the L1 cache together
# A part of a row is 32 bits. Counts start in bytes, and move to wider types before they overflow.
_PARTS_PER_BYTE = 255 // 32
_PARTS_PER_SHORT = _PARTS_PER_BYTE * (65535 // 255)
_MOST_ROWS = 1024  # of `a` at a time, so that their counts stay in the L2 cache
_LEAST_WORK = 1 << 22  # smaller jobs are not worth the time that compiling this kernel takes
_COST_RATIO = 0.6  # of a look-up to direct counting
_ROWS_TO_FILL = 50  # filling a table takes as long as looking up this many rows


class _Scratch(NamedTuple):
    column_bytes: Array
    """The current part of each row of the block, byte by byte."""
    tables: Array
    sums: Array
    """uint8, with `BLOCK` counts for each row of `a`."""
    totals: Array
    """The same in uint16."""


@helper
def _fill_tables(b: Array, left: int, part: int, column_bytes: Array, tables: Array) -> None:
    """The tables for one 32-bit part of the rows from `left`. Past the end, the last repeats."""
    for j in range(BLOCK):
        bits = b[uint64(min(left + j, len(b) - 1)), uint64(part)]
        for byte in range(4):
            column_bytes[uint64(byte * BLOCK + j)] = bits >> (8 * byte)
    for nibble in range(_NIBBLES):
        for lane in range(0, BLOCK, VECTOR_BYTES):
            bits = simd.load(column_bytes, (nibble >> 1) * BLOCK + lane, VECTOR_BYTES)
            start = nibble * 16 * BLOCK + lane  # the entry for the value 0, which stays zero
            for bit in range(4):
                is_set = (bits >> (4 * (nibble & 1) + bit)) & 1
                for lower in range(1 << bit):
                    counts = simd.load(tables, start + lower * BLOCK, VECTOR_BYTES) + is_set
                    simd.store(tables, start + (lower + (1 << bit)) * BLOCK, counts)


@helper
def _add_entries(parts: Array, tables: Array, sums: Array) -> None:
    """Add to each row's `BLOCK` bytes of `sums` the entries for the nibbles of its part."""
    step = VECTOR_BYTES
    for i in range(len(parts)):
        bits = uint64(parts[i])
        at = i * BLOCK
        s0 = simd.load(sums, at, step)
        s1 = simd.load(sums, at + step, step)
        s2 = simd.load(sums, at + 2 * step, step)
        s3 = simd.load(sums, at + 3 * step, step)
        for nibble in range(_NIBBLES):
            entry = (16 * nibble + int64((bits >> uint64(4 * nibble)) & uint64(15))) * BLOCK
            s0 += simd.load(tables, entry, step)
            s1 += simd.load(tables, entry + step, step)
            s2 += simd.load(tables, entry + 2 * step, step)
            s3 += simd.load(tables, entry + 3 * step, step)
        totals = (s0, s1, s2, s3)
        for k in range(4):
            simd.store(sums, at + k * step, totals[k])


@helper
def _move_to_totals(sums: Array, totals: Array) -> None:
    for at in range(0, len(sums), VECTOR_BYTES):
        wide = simd.convert(simd.load(sums, at, VECTOR_BYTES), np.uint16)
        simd.store(totals, at, wide + simd.load(totals, at, VECTOR_BYTES))
        simd.store(sums, at, simd.splat(np.uint8(0), VECTOR_BYTES))


@helper
def _move_to_result(totals: Array, left: int, accumulate: bool, out: Array) -> None:
    for i in range(len(totals) // BLOCK):
        row = out[i][left : left + BLOCK]
        counts = totals[i * BLOCK :]
        for j in range(len(row)):
            row[j] = row[j] + counts[j] if accumulate else counts[j]
    totals[:] = 0


@kernel
def _count_shared(a_parts: Array, b: Array, scratch: _Scratch, out: Array) -> None:
    parts = len(a_parts)
    for left in range(0, len(b), BLOCK):
        for part in range(parts):
            _fill_tables(b, left, part, scratch.column_bytes, scratch.tables)
            _add_entries(a_parts[part], scratch.tables, scratch.sums)
            done = part + 1
            if done % _PARTS_PER_BYTE == 0 or done == parts:
                _move_to_totals(scratch.sums, scratch.totals)
            if done % _PARTS_PER_SHORT == 0 or done == parts:
                _move_to_result(scratch.totals, left, done > _PARTS_PER_SHORT, out)


def is_quicker(rows: int, columns: int, words: int) -> bool:
    """Whether tables beat direct counting for a tile. The costs are AVX2's; SSE2 gains more."""
    if not SUITS_THIS_CPU or rows * columns * words < _LEAST_WORK:
        return False
    padded = math.ceil(columns / BLOCK) * BLOCK
    return _COST_RATIO * (rows + _ROWS_TO_FILL) * padded < rows * columns


def count_shared(a: Array, b: Array, out: Array) -> None:
    """`out[i, j]` (int32) gets the number of bits set in both `a[i]` and `b[j]`."""
    height = math.ceil(len(a) / math.ceil(len(a) / _MOST_ROWS))
    for top in range(0, len(a), height):
        a_parts = np.ascontiguousarray(a[top : top + height].view(np.uint32).T)
        cells = a_parts.shape[1] * BLOCK
        scratch = _Scratch(
            column_bytes=simd.aligned_zeros((4 * BLOCK,), np.uint8),
            tables=simd.aligned_zeros((16 * _NIBBLES * BLOCK,), np.uint8),
            sums=simd.aligned_zeros((cells,), np.uint8),
            totals=simd.aligned_zeros((cells,), np.uint16),
        )
        _count_shared(a_parts, b.view(np.uint32), scratch, out[top : top + height])
