"""Batched AND-popcount between the rows of two bit matrices, and what is built on it.

`a` is (rows, words) and `b` is (columns, words), both uint64.
"""

import numpy as np

from cpu_fallback import simd, tabulated
from cpu_fallback.jit import Array, helper, kernel, uint64
from cpu_fallback.panels import DEPTH, block_adder, fill_panel, panel_scratch, sums_scratch
from cpu_fallback.scale import finish_row
from cpu_fallback.simd import Vec
from cpu_fallback.target import LEVEL, VECTOR_BYTES

LANES = VECTOR_BYTES // 8
WIDTH = 2 * LANES


# NEON counts bits by the byte. Adding a word's bytes up takes more instructions than counting them,
# so that waits until a byte could overflow.
_COUNTS_BY_BYTES = LEVEL.name == "NEON"
_WORDS_IN_A_BYTE = 31
_FEWEST_WORDS_BY_BYTES = 16


@helper
def _add_common_bits(total: Vec, word: int, words: Vec) -> Vec:
    return total + simd.popcount(words & word)


@helper
def _add_common_bits_by_byte(total: Vec, word: int, words: Vec) -> Vec:
    counts = simd.popcount(simd.reinterpret(words & word, np.uint8))
    return total + simd.reinterpret(counts, np.uint64)


_add_block = block_adder(_add_common_bits, LANES)
_add_block_by_byte = block_adder(_add_common_bits_by_byte, LANES)


@helper
def _add_by_bytes(a: Array, rows: int, first: int, depth: int, panel: Array, sums: Array) -> None:
    """The second half of `sums` holds the counts by byte, and is 0 before and after."""
    by_byte = sums[len(sums) // 2 :]
    low_bytes = uint64(0x00FF00FF00FF00FF)
    for done in range(0, depth, _WORDS_IN_A_BYTE):
        words = min(_WORDS_IN_A_BYTE, depth - done)
        _add_block_by_byte(a, rows, first + done, words, panel[done * WIDTH :], by_byte)
        for at in range(0, (rows + 3) * WIDTH, LANES):
            counts = simd.load(by_byte, at, LANES)
            simd.store(by_byte, at, counts & uint64(0))
            counts = (counts & low_bytes) + ((counts >> uint64(8)) & low_bytes)
            counts += counts >> uint64(16)
            counts += counts >> uint64(32)
            simd.store(sums, at, simd.load(sums, at, LANES) + (counts & uint64(0xFFFF)))


@kernel
def _and_popcount(a: Array, b: Array, upper: bool, panel: Array, sums: Array, out: Array) -> None:
    for left in range(0, b.shape[0], WIDTH):
        rows = min(a.shape[0], left + WIDTH) if upper else a.shape[0]
        sums[: len(sums) // 2] = 0
        for first in range(0, a.shape[1], DEPTH):
            depth = min(DEPTH, a.shape[1] - first)
            fill_panel(b, left, first, depth, WIDTH, panel)
            if _COUNTS_BY_BYTES and depth >= _FEWEST_WORDS_BY_BYTES:
                _add_by_bytes(a, rows, first, depth, panel, sums)
            else:
                _add_block(a, rows, first, depth, panel, sums)
        for i in range(rows):
            row = out[i][left : left + WIDTH]
            if len(row) == WIDTH:
                simd.store(row, 0, simd.convert(simd.load(sums, i * WIDTH, WIDTH), np.int32))
            else:
                for j in range(len(row)):
                    row[j] = sums[i * WIDTH + j]


def _counted_directly(a: Array, b: Array, upper: bool, out: Array) -> Array:
    panel = panel_scratch(np.uint64, LANES)
    sums = sums_scratch(2 * len(a) + 3, np.uint64, LANES)
    _and_popcount(a, b, upper, panel, sums, out)
    return out


def _shared_bits(a: Array, b: Array, out: Array) -> Array:
    if not tabulated.is_quicker(len(a), *b.shape):
        return _counted_directly(a, b, False, out)
    tabulated.count_shared(a, b, out)
    return out


def and_popcount(a: Array, b: Array, out: Array) -> None:
    """`out[i, j]` (int32) gets the number of bits set in both `a[i]` and `b[j]`."""
    _shared_bits(a, b, out)


@kernel
def _finish_or(sizes_a: Array, sizes_b: Array, exclusive: int, out: Array) -> None:
    for i in range(out.shape[0]):
        row = out[i]
        size_a = sizes_a[i]
        for j in range(len(row)):
            row[j] = size_a + sizes_b[j] - (row[j] << exclusive)


def or_popcount(
    a: Array, b: Array, sizes_a: Array, sizes_b: Array, exclusive: bool, out: Array
) -> None:
    """`out[i, j]` (int32) gets the number of bits set in `a[i]` or `b[j]`.

    With `exclusive`, bits set in both do not count. The sizes (int32) are the rows' bit counts.
    """
    _finish_or(sizes_a, sizes_b, int(exclusive), _shared_bits(a, b, out))


@kernel
def _finish_rf(
    dense: Array,
    rare: Array,
    sizes_a: Array,
    sizes_b: Array,
    splits_a: Array,
    splits_b: Array,
    scale: int,
    diagonal: int,
    out: Array,
) -> None:
    for i in range(out.shape[0]):
        shared = dense[i]
        for j in range(len(shared)):
            shared[j] += rare[i, j]
        finish_row(shared, sizes_a[i], sizes_b, splits_a[i], splits_b, scale, out[i])
        if 0 <= i + diagonal < out.shape[1]:
            out[i, i + diagonal] = 0


def rf_tile(
    a: Array,
    b: Array,
    rare: Array,
    sizes_a: Array,
    sizes_b: Array,
    splits_a: Array,
    splits_b: Array,
    scale: int,
    diagonal: int,
    upper: bool,
    out: Array,
) -> None:
    """`out` gets RF from the dense splits in `a` and `b` and the shared rare ones in `rare`.

    The cells (i, i + `diagonal`) pair a tree with itself. They are set to 0, because splits of a
    single tree are in no column. With `upper`, cells below the main diagonal are left undefined.
    """
    dense = _counted_directly(a, b, upper, np.empty(out.shape, np.int32))
    _finish_rf(dense, rare, sizes_a, sizes_b, splits_a, splits_b, scale, diagonal, out)


@helper
def _compatible(common: int, size_a: int, size_b: int, taxa: int) -> bool:
    nested = (common == size_a) | (common == size_b)
    return (common == 0) | nested | (size_a + size_b - common == taxa)


@kernel
def _compatible_bits(shared: Array, sizes_a: Array, sizes_b: Array, taxa: int, out: Array) -> None:
    for i in range(shared.shape[0]):
        for word in range(out.shape[1]):
            common = shared[i][64 * word : 64 * word + 64]
            sizes = sizes_b[64 * word :]
            bits = uint64(0)
            for k in range(len(common)):
                bits |= uint64(_compatible(common[k], sizes_a[i], sizes[k], taxa)) << uint64(k)
            out[i, word] = bits


def compatibility(
    a: Array, b: Array, sizes_a: Array, sizes_b: Array, taxa: int, out: Array
) -> None:
    """Bit j of row i of `out` (uint64) says whether the taxon sets `a[i]` and `b[j]` fit one tree.

    They do if they are disjoint or nested, or, as sides of unrooted splits, cover all `taxa`.
    For clades, `taxa` is -1. The sizes (int32) are the sets' bit counts.
    """
    shared = _shared_bits(a, b, np.empty((len(a), len(b)), np.int32))
    _compatible_bits(shared, sizes_a, sizes_b, taxa, out)
