"""The path and KC distances as Euclidean distances, of vectors with an entry for each two taxa.

Whole vectors would not fit, so they are made a slice at a time. Block k of a vector pairs the
`BLOCK` taxa from `BLOCK * k` with each taxon up to the last of those, in rows of `BLOCK`. Entries
that stand for no pair are 0. Vectors are int16 for topologies, and float64 with lengths.

The distances of a tile then follow from the vectors' dot products and their norms.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int32, kernel, uint32, uint64
from cpu_fallback.rerooting import (
    COUNTS,
    HIGH,
    INNER,
    INNER_NODES,
    LEAF_PARENT,
    LEAVES,
    LOW,
    PARENT,
    POSITION,
    TAXA,
)
from cpu_fallback.simd import Vec
from cpu_fallback.target import VECTOR_BYTES

BLOCK = 16
LARGEST_ENTRY = 4000
"""Of an int16 vector. Up to here, a lane's sum over one run of a row fits 32 bits."""
# A run of so many bytes from each of so many rows of `b` stays in the L1 cache.
_RUN_BYTES = 64 * VECTOR_BYTES
_COLUMNS_PER_PASS = 9


def entries_before(block: Any) -> Any:
    return BLOCK * BLOCK * block * (block + 1) // 2


@helper
def _fill_block(
    tree: Array, weights: Array, first: int, is_kc: bool, scratch: tuple[Array, ...], out: Array
) -> None:
    positions, is_taxon, depths, parting = scratch
    taxa = tree[COUNTS, TAXA]
    root = tree[COUNTS, INNER_NODES] - 1
    for lane in range(BLOCK):
        is_taxon[lane] = first + lane < taxa
        positions[lane] = tree[POSITION, first + lane] if is_taxon[lane] else -1
    # Row u of `parting` gets the depth at which each of the block's taxa leaves the path to node u.
    parting[BLOCK * root : BLOCK * (root + 1)] = 0
    own = simd.load(positions, 0, BLOCK)
    for node in range(root - 1, -1, -1):
        size = simd.splat(int32(tree[HIGH, node] - tree[LOW, node]), BLOCK)
        is_inside = simd.convert(simd.is_below(own - tree[LOW, node], size) & 1, out.dtype.type)
        above = simd.load(parting, BLOCK * tree[PARENT, node], BLOCK)
        simd.store(parting, BLOCK * node, above + is_inside * weights[INNER, node])
    own_depths = simd.load(depths, first, BLOCK)
    flags = simd.load(is_taxon, 0, BLOCK)
    for taxon in range(min(first + BLOCK, taxa)):
        position = uint32(tree[POSITION, taxon])
        entries = simd.load(parting, BLOCK * tree[LEAF_PARENT, position], BLOCK)
        if not is_kc:
            entries = (own_depths + depths[taxon] - (entries + entries)) * flags
        simd.store(out, BLOCK * taxon, entries)
        for lane in range(taxon - first + 1):  # within the block, each pair comes once
            is_own_branch = is_kc and first + lane == taxon
            out[BLOCK * taxon + lane] = weights[LEAVES, position] if is_own_branch else 0
    out[BLOCK * taxa : BLOCK * (first + BLOCK)] = 0


@kernel
def _pair_vectors(
    trees: Array,
    weights: Array,
    blocks: tuple[int, int],
    is_kc: bool,
    centre: Array,
    scratch: tuple[Array, ...],
    out: Array,
) -> None:
    depths = scratch[2]
    node_depths = scratch[3]
    for k in range(len(trees)):
        tree = trees[k]
        root = trees[k, COUNTS, INNER_NODES] - 1
        node_depths[root] = 0
        for node in range(root - 1, -1, -1):
            node_depths[node] = node_depths[uint32(tree[PARENT, node])] + weights[k, INNER, node]
        for taxon in range(min(BLOCK * blocks[1], tree[COUNTS, TAXA])):
            position = uint32(tree[POSITION, taxon])
            above = node_depths[uint32(tree[LEAF_PARENT, position])]
            depths[taxon] = above + weights[k, LEAVES, position]
        at = 0
        for first in range(BLOCK * blocks[0], BLOCK * blocks[1], BLOCK):
            _fill_block(tree, weights[k], first, is_kc, scratch, out[k][at:])
            at += BLOCK * (first + BLOCK)
        row = out[k]
        for entry in range(0, at, BLOCK):
            simd.store(row, entry, simd.load(row, entry, BLOCK) - simd.load(centre, entry, BLOCK))
        row[at:] = 0


def pair_vectors(
    trees: Array, weights: Array, start: int, stop: int, is_kc: bool, centre: Array, out: Array
) -> None:
    """Each row of `out` gets the blocks from `start` up to `stop` of one rerooted tree's vector.

    The same part of a `centre` is subtracted. The rest of the row gets zeros.
    """
    width = trees.shape[2]
    sizes = (BLOCK, width + BLOCK, width * BLOCK)
    scratch = (
        np.empty(BLOCK, np.int32),
        *(simd.aligned_zeros((n,), out.dtype.type) for n in sizes),
    )
    _pair_vectors(trees, weights, (start, stop), is_kc, centre, scratch, out)


@helper
def _add_integer_products(total: Vec, a: Vec, b: Vec) -> Vec:
    return total + simd.add_pairs(simd.convert(a, np.int32) * simd.convert(b, np.int32))


@helper
def _total_of_integers(lanes: Vec) -> int:
    return simd.total(simd.convert(lanes, np.int64))


@helper
def _add_float_products(total: Vec, a: Vec, b: Vec) -> Vec:
    return simd.multiply_add(a, b, total)


@helper
def _total_of_floats(lanes: Vec) -> float:
    return simd.total_by_halves(lanes)


@helper
def _add_to_row(out: Array, i: int, j: int, sums: tuple[float, ...]) -> None:
    for k in range(len(sums)):
        if i < out.shape[0] and j + k < out.shape[1]:
            out[uint64(i), uint64(j + k)] += sums[k]


def _adder(add: Callable[..., Vec], total: Callable[..., Any], item_bytes: int, zero: Any) -> Any:
    """A kernel that goes through all the pairs of rows, four by three."""
    lanes = VECTOR_BYTES // item_bytes
    run = _RUN_BYTES // item_bytes
    sum_lanes = VECTOR_BYTES // zero.itemsize

    @helper
    def add_twelve(a: Array, b: Array, i: int, j: int, start: int, out: Array) -> None:
        last_i = len(a) - 1
        last_j = len(b) - 1
        a0 = a[i]
        a1 = a[min(i + 1, last_i)]
        a2 = a[min(i + 2, last_i)]
        a3 = a[min(i + 3, last_i)]
        b0 = b[j]
        b1 = b[min(j + 1, last_j)]
        b2 = b[min(j + 2, last_j)]
        r0 = r1 = r2 = s0 = s1 = s2 = t0 = t1 = t2 = u0 = u1 = u2 = simd.splat(zero, sum_lanes)
        for k in range(start, min(start + run, a.shape[1]), lanes):
            x = simd.load(b0, k, lanes)
            y = simd.load(b1, k, lanes)
            z = simd.load(b2, k, lanes)
            row = simd.load(a0, k, lanes)
            r0 = add(r0, row, x)
            r1 = add(r1, row, y)
            r2 = add(r2, row, z)
            row = simd.load(a1, k, lanes)
            s0 = add(s0, row, x)
            s1 = add(s1, row, y)
            s2 = add(s2, row, z)
            row = simd.load(a2, k, lanes)
            t0 = add(t0, row, x)
            t1 = add(t1, row, y)
            t2 = add(t2, row, z)
            row = simd.load(a3, k, lanes)
            u0 = add(u0, row, x)
            u1 = add(u1, row, y)
            u2 = add(u2, row, z)
        _add_to_row(out, i, j, (total(r0), total(r1), total(r2)))
        _add_to_row(out, i + 1, j, (total(s0), total(s1), total(s2)))
        _add_to_row(out, i + 2, j, (total(t0), total(t1), total(t2)))
        _add_to_row(out, i + 3, j, (total(u0), total(u1), total(u2)))

    @kernel
    def add_all(a: Array, b: Array, upper: bool, out: Array) -> None:
        for start in range(0, a.shape[1], run):
            for left in range(0, len(b), _COLUMNS_PER_PASS):
                right = min(left + _COLUMNS_PER_PASS, len(b))
                for i in range(0, min(len(a), right) if upper else len(a), 4):
                    for j in range(max(i // 3 * 3, left) if upper else left, right, 3):
                        add_twelve(a, b, i, j, start, out)

    return add_all


_add_integers = _adder(_add_integer_products, _total_of_integers, 2, np.int32(0))
_add_floats = _adder(_add_float_products, _total_of_floats, 8, np.float64(0))


def add_dot_products(a: Array, b: Array, upper: bool, out: Array) -> None:
    """Add to `out[i, j]` the dot product of the rows `a[i]` and `b[j]`.

    It is int64 for int16 rows, and float64 for float64 ones. Each pair's sum runs in one order,
    whatever the tile. With `upper`, cells below the diagonal are left undefined.
    """
    (_add_integers if a.dtype == np.int16 else _add_floats)(a, b, upper, out)
