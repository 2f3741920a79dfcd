"""Exact RF by bit-sliced column sums. It has no GPU twin: there, popcount is the faster way.

To count the splits that tree i shares with every other tree, add up the bit columns of i's own
splits. One vector holds a column's bits for a block of trees, and carry-save adders sum such
vectors into eight bit planes with AND, OR and XOR alone. A transposition then turns the planes
into one byte a tree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.adders import add_bits
from cpu_fallback.jit import Array, helper, kernel, uint64
from cpu_fallback.postings import add_rare_shared
from cpu_fallback.scale import finish_row
from cpu_fallback.simd import Vec
from cpu_fallback.target import VECTOR_BYTES

BLOCK_TREES = 8 * VECTOR_BYTES
WORDS = VECTOR_BYTES // 8
COLUMNS_PER_PASS = 240  # whole groups of 16 whose sum fits in eight planes
GROUP_ROWS = 512
"""So many rows use a block of columns while it is in the cache. It is a multiple of a block."""
_FEW_ROWS = 64
MOST_SHARED = 65535
INDEX_STEP = 4096


def empty_blocks(trees: int, width: int) -> Array:
    """For the bit columns of each block of trees, as (blocks, (width + 1) * WORDS) uint64.

    `set_column_bits` fills them. The extra column is zero, and pads groups of 16.
    """
    return simd.aligned_empty((-(-trees // BLOCK_TREES), (width + 1) * WORDS), np.uint64)


@kernel
def set_column_bits(offsets: Array, columns: Array, out: Array) -> None:
    """`out` is the bytes of the blocks, from that of the first of these trees."""
    out[: -(-(len(offsets) - 1) // BLOCK_TREES)] = 0
    # Bit k of byte b is the tree k * VECTOR_BYTES + b, which the transposition puts in order.
    for tree in range(len(offsets) - 1):
        block, in_block = divmod(tree, BLOCK_TREES)
        bit, byte = divmod(in_block, VECTOR_BYTES)
        for entry in range(offsets[tree], offsets[tree + 1]):
            out[block, columns[entry] * VECTOR_BYTES + byte] |= 1 << bit


@helper
def _column(block: Array, starts: Array, at: int) -> Vec:
    return simd.load(block, starts[uint64(at)], WORDS)


@helper
def _add_four(block: Array, starts: Array, at: int, ones: Vec, twos: Vec) -> tuple[Vec, Vec, Vec]:
    """Add four columns to the two lowest planes; the third result is the carry of weight 4."""
    a, b = _column(block, starts, at), _column(block, starts, at + 1)
    c, d = _column(block, starts, at + 2), _column(block, starts, at + 3)
    ones, first_carry = add_bits(ones, a, b)
    ones, second_carry = add_bits(ones, c, d)
    twos, carry = add_bits(twos, first_carry, second_carry)
    return ones, twos, carry


@helper
def _swap_bits(low: Vec, high: Vec, distance: int, mask: int) -> tuple[Vec, Vec]:
    """One step of transposing 8 x 8 bits in every byte."""
    moved = ((low >> distance) ^ high) & mask
    return low ^ (moved << distance), high ^ moved


@helper
def _store_counts(counts: Array, at: int, bytes_: Vec, accumulate: bool) -> None:
    wide = simd.convert(simd.reinterpret(bytes_, np.uint8), np.uint16)
    if accumulate:
        wide += simd.load(counts, at, VECTOR_BYTES)
    simd.store(counts, at, wide)


@helper
def _sum_columns(block: Array, starts: Array, counts: Array, at: int, accumulate: bool) -> None:
    """Sum at most COLUMNS_PER_PASS columns into `counts[at : at + BLOCK_TREES]`."""
    p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = simd.splat(uint64(0), WORDS)
    for group in range(len(starts) >> 4):
        p0, p1, first_four = _add_four(block, starts, 16 * group, p0, p1)
        p0, p1, second_four = _add_four(block, starts, 16 * group + 4, p0, p1)
        p2, first_eight = add_bits(p2, first_four, second_four)
        p0, p1, first_four = _add_four(block, starts, 16 * group + 8, p0, p1)
        p0, p1, second_four = _add_four(block, starts, 16 * group + 12, p0, p1)
        p2, second_eight = add_bits(p2, first_four, second_four)
        p3, carry = add_bits(p3, first_eight, second_eight)
        p4, carry = p4 ^ carry, p4 & carry
        p5, carry = p5 ^ carry, p5 & carry
        p6, carry = p6 ^ carry, p6 & carry
        p7 ^= carry

    singles = uint64(0x5555555555555555)
    pairs = uint64(0x3333333333333333)
    nibbles = uint64(0x0F0F0F0F0F0F0F0F)
    one = uint64(1)
    two = uint64(2)
    four = uint64(4)
    p0, p1 = _swap_bits(p0, p1, one, singles)
    p2, p3 = _swap_bits(p2, p3, one, singles)
    p4, p5 = _swap_bits(p4, p5, one, singles)
    p6, p7 = _swap_bits(p6, p7, one, singles)
    p0, p2 = _swap_bits(p0, p2, two, pairs)
    p1, p3 = _swap_bits(p1, p3, two, pairs)
    p4, p6 = _swap_bits(p4, p6, two, pairs)
    p5, p7 = _swap_bits(p5, p7, two, pairs)
    p0, p4 = _swap_bits(p0, p4, four, nibbles)
    p1, p5 = _swap_bits(p1, p5, four, nibbles)
    p2, p6 = _swap_bits(p2, p6, four, nibbles)
    p3, p7 = _swap_bits(p3, p7, four, nibbles)
    planes = (p0, p1, p2, p3, p4, p5, p6, p7)
    for k in range(8):
        _store_counts(counts, at + k * VECTOR_BYTES, planes[k], accumulate)


@helper
def _dense_shared(blocks: Array, offsets: Array, columns: Array, starts: Array, out: Array) -> None:
    """Row i of `out` gets the dense splits that tree i shares with each tree of `blocks`."""
    rows = len(offsets) - 1
    for i in range(rows):
        tree_columns = columns[offsets[i] : offsets[i + 1]]
        row = starts[i]
        for k in range(len(tree_columns)):
            row[k] = tree_columns[k] * WORDS
        row[len(tree_columns) : len(tree_columns) + 16] = blocks.shape[1] - WORDS
    for b in range(blocks.shape[0]):
        for i in range(rows):
            padded = (offsets[i + 1] - offsets[i] + 15) & -16
            for done in range(0, max(padded, 1), COLUMNS_PER_PASS):
                part = starts[i][done : min(done + COLUMNS_PER_PASS, padded)]
                _sum_columns(blocks[b], part, out[i], b * BLOCK_TREES, done > 0)


class PreparedTrees(NamedTuple):
    """The trees of the columns. No two may share over `MOST_SHARED` splits."""

    blocks: Array
    postings: tuple[Array, Array]
    posting_index: Array
    """This and `postings` come from `RfColumns.postings`."""
    sizes: Array
    splits: Array
    """This and `sizes` have an entry for the trees of the rows too."""
    longest: int
    """No row's entry in `sizes` is larger."""
    panel_trees: int
    """So many columns are taken at a time, so that their counts stay in the cache."""


class RfRows(NamedTuple):
    """All that it takes to compute RF from some trees to a range of others, row by row."""

    trees: PreparedTrees
    dense: tuple[Array, Array]
    rare: tuple[Array, Array]
    """This and `dense` are the (offsets, values) of the rows' own lists."""
    first_row: int
    height: int
    first_tree: int
    width: int
    starts: Array
    shared: Array


def rf_rows(
    trees: PreparedTrees,
    dense: tuple[Array, Array],
    rare: tuple[Array, Array],
    first_row: int,
    columns: slice,
    allocate: Callable[[int], Array],
) -> RfRows:
    """`allocate` gives so many uint16 of working memory, from the start of a cache line."""
    height = len(dense[0]) - 1
    width = columns.stop - columns.start
    dense_columns = trees.blocks.shape[1] // WORDS - 1
    most_starts = min(trees.longest, dense_columns) + 17
    # One more line keeps the rows out of each other's places in the cache.
    room = (min(width, trees.panel_trees) // BLOCK_TREES + 2) * BLOCK_TREES + 32
    shared_size = (height if dense_columns else 1) * room
    memory = allocate(shared_size + 2 * height * most_starts)
    shared = memory[:shared_size].reshape(-1, room)
    starts = memory[shared_size:].view(np.uint32).reshape(height, most_starts)
    return RfRows(trees, dense, rare, first_row, height, columns.start, width, starts, shared)


@helper
def begin_panel(rows: RfRows, left: int) -> int:
    """Count the shared dense splits for the columns from `left`. Returns where the panel ends."""
    right = min(left + rows.trees.panel_trees, rows.width)
    first_block = (rows.first_tree + left) // BLOCK_TREES
    blocks = rows.trees.blocks[first_block : -(-(rows.first_tree + right) // BLOCK_TREES)]
    if blocks.shape[1] > WORDS:
        _dense_shared(blocks, rows.dense[0], rows.dense[1], rows.starts, rows.shared)
    return right


@helper
def compute_row(rows: RfRows, i: int, left: int, scale: int, out: Array) -> None:
    """Row i of the panel that was last begun."""
    trees = rows.trees
    tree = rows.first_row + i
    low = rows.first_tree + left
    high = low + len(out)
    has_dense = trees.blocks.shape[1] > WORDS
    counts = rows.shared[i * has_dense][low % BLOCK_TREES :][: len(out)]
    for j in range(0 if has_dense else len(counts)):
        counts[j] = 0
    rare_offsets, rare_columns = rows.rare
    own = rare_columns[rare_offsets[i] : rare_offsets[i + 1]]
    step = low // INDEX_STEP
    before = trees.posting_index[step]
    after = trees.posting_index[step + 1]
    add_rare_shared(own, trees.postings, before, after, low, counts)
    sizes = trees.sizes
    splits = trees.splits
    finish_row(counts, sizes[tree], sizes[low:high], splits[tree], splits[low:high], scale, out)
    if low <= tree < high:  # splits of one tree are in no list, but it shares them
        out[tree - low] = 0


@helper
def _some_rows(rows: RfRows, top: int, height: int) -> RfRows:
    dense = (rows.dense[0][top : top + height + 1], rows.dense[1])
    rare = (rows.rare[0][top : top + height + 1], rows.rare[1])
    first_row = rows.first_row + top
    return RfRows(
        rows.trees,
        dense,
        rare,
        first_row,
        height,
        rows.first_tree,
        rows.width,
        rows.starts,
        rows.shared,
    )


@kernel
def sliced_rf(rows: RfRows, scale: int, out: Array) -> None:
    """`out[i, j]` gets the RF between the trees `first_row + i` and `first_tree + j`.

    Finishing a few rows at a time keeps their part of `out` in the cache. But each step reads all
    the bit columns again, so it pays only if they take less memory than those rows.
    """
    bytes_per_tree = 8 * rows.trees.blocks.shape[1] // BLOCK_TREES
    step = _FEW_ROWS if bytes_per_tree <= _FEW_ROWS * out.itemsize else max(rows.height, 1)
    for top in range(0, rows.height, step):
        some = _some_rows(rows, top, min(step, rows.height - top))
        for left in range(0, rows.width, rows.trees.panel_trees):
            right = begin_panel(some, left)
            for i in range(some.height):
                compute_row(some, i, left, scale, out[top + i][left:right])
