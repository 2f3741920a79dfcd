"""Distances that are quadratic forms in the trees' terms: quartet, triplet, path and KC.

A term is two disjoint sets of taxa, P and Q, each one side of a split. A tree is a weighted sum of
terms, and the product of two terms depends only on how their sets overlap. Side `2 * s` is the
taxa of split s, and side `2 * s + 1` is all other taxa.

Integers may wrap around, since only the final sum has to fit.
"""

from typing import Any, NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from cpu_fallback.simd import Vec
from cpu_fallback.target import VECTOR_BYTES

QUARTET, TRIPLET, PATH, KC = range(4)
FORM_FACTORS = (4, 2, 1, 2)
"""The form of a difference of two trees is this many times the count, or the squared distance."""

LANES = VECTOR_BYTES // 2
WIDTH = 64
"""Terms of the columns that are scored together, as a group."""

# How many of the taxa in a group's splits another split holds.
_NONE, _ALL, _SOME = range(3)


@helper
def product(kind: int, pr: Vec, ps: Vec, qr: Vec, qs: Vec) -> Vec:
    """The product of the terms (P, Q) and (R, S), given the number of taxa in each intersection."""
    if kind == QUARTET:
        # Four for each quartet that both terms resolve alike, and two for each that they resolve
        # differently. A term resolves the quartets with two taxa in P and two in Q.
        straight = pr * qs
        crossed = ps * qr
        both = straight + crossed
        return both * both + both - straight * (pr + qs) - crossed * (ps + qr)
    if kind == TRIPLET:  # likewise two and one, for triplets with two taxa in P and one in Q
        return pr * (pr * qs - qs + ps * qr)
    if kind == PATH:  # the pairs of taxa whose path crosses both branches
        return pr * qs + ps * qr
    return pr * pr - pr  # twice the pairs of taxa below both branches


class _Group(NamedTuple):
    """Scratch for `WIDTH` terms (R, S) of the columns. An array of sides has all R, then all S."""

    sides: Array
    sizes: Array
    is_complement: Array
    """1 for a side that is all the taxa outside its split."""
    splits: Array
    """The distinct splits of the sides."""
    factors: Array
    """Each term's part of its product with a distant term. `_row_factor` gives the other part."""
    overlaps: Array
    """For each split of the rows, the taxa that it shares with each side."""
    is_gathered: Array
    """Whether a split's row of `overlaps` is filled."""
    holds: Array
    """For each split of the rows: `_NONE`, `_ALL` or `_SOME`."""


@helper
def _start_group(terms: Array, left: int, split_sizes: Array, taxa: int, group: _Group) -> bool:
    """Take the terms from `left`. Returns whether they are consecutive splits, as for paths."""
    first = terms[left, 0] >> 1
    is_run = True
    for k in range(2 * WIDTH):  # past the end, the last term repeats
        side = group.sides[k] = terms[min(left + k % WIDTH, len(terms) - 1), k // WIDTH]
        size = split_sizes[side >> 1]
        group.sizes[k] = taxa - size if side & 1 else size
        group.is_complement[k] = side & 1
        is_run &= side >> 1 == first + k % WIDTH
    group.is_gathered[:] = False
    group.holds[:] = _SOME
    return is_run


@helper
def _find_factors(kind: int, split_sizes: Array, group: _Group) -> bool:
    """Returns whether the terms have factors. If not, every product needs the overlaps."""
    if kind != QUARTET and kind != TRIPLET:
        return False
    for k in range(WIDTH):
        r = group.sides[k]
        s = group.sides[WIDTH + k]
        if r & 1 and (s & 1 or kind == TRIPLET):
            return False
        size = int64(split_sizes[(s if r & 1 else r) >> 1])
        group.factors[k] = size * (size - 1) if (r | s) & 1 else 0
    return True


@helper
def _find_distant_splits(overlaps: Array, split_sizes: Array, group: _Group) -> None:
    """Mark the splits of the rows that hold all the taxa of the group's splits, or none of them."""
    count = 0
    for side in group.sides:
        group.splits[count] = side >> 1
        at = 0
        while group.splits[at] != side >> 1:
            at += 1
        count += at == count
    for split in range(len(overlaps)):
        source = overlaps[split]
        holds_first = source[group.splits[0]] > 0
        k = 0
        while k < count:
            other = uint32(group.splits[k])
            if source[other] != split_sizes[other] * holds_first:
                break
            k += 1
        if k == count:
            group.holds[split] = _ALL if holds_first else _NONE


@helper
def _row_factor(kind: int, taxa: int, p: int, q: int, sizes: Array, holds: Array) -> int:
    """For a term that is distant from a group, the number that multiplies the group's factors.

    It is distant if the group's splits are all inside P, all inside Q or all outside both. Only the
    sizes of the sides then matter. Any other term gets -1.
    """
    if holds[p >> 1] == _SOME or holds[q >> 1] == _SOME:
        return -1
    in_p = holds[p >> 1] == (_NONE if p & 1 else _ALL)
    in_q = holds[q >> 1] == (_NONE if q & 1 else _ALL)
    if in_p and in_q:
        return -1
    if not in_p and not (in_q and kind == QUARTET):
        return 0
    far = q if in_p else p
    size = int64(taxa - sizes[far >> 1] if far & 1 else sizes[far >> 1])
    return size * (size - 1) if kind == QUARTET else size


@helper
def _gather(split: int, overlaps: Array, size: int, is_run: bool, group: _Group) -> None:
    """Fill one row of `group.overlaps`, for a split of `size` taxa."""
    source = overlaps[split]
    row = group.overlaps[split * 2 * WIDTH :]
    if is_run:
        run = source[group.sides[0] >> 1 :]
        for k in range(WIDTH):
            row[k] = row[WIDTH + k] = run[k]
    else:
        for k in range(2 * WIDTH):
            row[k] = source[uint32(group.sides[k]) >> uint32(1)]
    for k in range(0, 2 * WIDTH, LANES):
        shared = simd.load(row, k, LANES)
        is_complement = simd.load(group.is_complement, k, LANES)
        simd.store(row, k, shared - is_complement * (shared + shared - size))
    group.is_gathered[split] = True


@helper
def _overlap(group: _Group, side: int, lane: int) -> Vec:
    shared = simd.load(group.overlaps, (side >> 1) * 2 * WIDTH + lane, LANES)
    return simd.load(group.sizes, lane, LANES) - shared if side & 1 else shared


@helper
def _add_to_trees(products: Array, entry: int, stop: int, postings: Any, sums: Array) -> None:
    _, trees, weights = postings
    while entry < stop:  # most trees give a term the same weight, which saves multiplying
        weight = weights[entry]
        scores = simd.load(products, 0, WIDTH) * weight
        while True:
            at = trees[entry] * WIDTH
            entry = entry + uint64(1)
            simd.store(sums, at, simd.load(sums, at, WIDTH) + scores)
            if entry == stop or weights[entry] != weight:
                break


@kernel
def _score_terms(
    kind: int,
    taxa: int,
    overlaps: Array,
    sizes: tuple[Array, Array],
    terms: tuple[Array, Array],
    postings: tuple[Array, Array, Array],
    group: _Group,
    scratch: tuple[Array, Array, Array],
    out: Array,
) -> None:
    sizes_a, sizes_b = sizes
    terms_a, terms_b = terms
    offsets, trees, weights = postings
    products, sums, factor_sums = scratch
    for left in range(0, len(terms_b), WIDTH):
        is_run = _start_group(terms_b, left, sizes_b, taxa, group)
        if _find_factors(kind, sizes_b, group):
            _find_distant_splits(overlaps, sizes_b, group)
        for split in range(len(overlaps)):  # these will be needed, and in order is quickest
            if group.holds[split] == _SOME:
                _gather(split, overlaps, sizes_a[split], is_run, group)
        sums[:] = 0
        factor_sums[:] = 0
        for term in range(len(terms_a)):
            p, q = uint32(terms_a[term, 0]), uint32(terms_a[term, 1])
            first = uint64(offsets[term])
            stop = uint64(offsets[term + 1])
            factor = _row_factor(kind, taxa, p, q, sizes_a, group.holds)
            if factor >= 0:
                for entry in range(first, stop if factor else first):
                    factor_sums[uint32(trees[entry])] += factor * int64(weights[entry])
                continue
            for split in (p >> 1, q >> 1):
                if not group.is_gathered[split]:
                    _gather(split, overlaps, sizes_a[split], is_run, group)
            for k in range(0, WIDTH, LANES):
                pr = _overlap(group, p, k)
                ps = _overlap(group, p, WIDTH + k)
                qr = _overlap(group, q, k)
                qs = _overlap(group, q, WIDTH + k)
                simd.store(products, k, product(kind, pr, ps, qr, qs))
            if kind == KC and sizes_a[p >> 1] == 1:  # a leaf's branch has an entry of its own
                for k in range(WIDTH):
                    is_leaf = group.sizes[k] == 1
                    products[k] = 2 * group.overlaps[(p >> 1) * 2 * WIDTH + k] if is_leaf else 0
            _add_to_trees(products, first, stop, postings, sums)
        for tree in range(len(out)):
            by_factors = simd.load(group.factors, 0, WIDTH) * factor_sums[tree]
            simd.store(products, 0, simd.load(sums, tree * WIDTH, WIDTH) + by_factors)
            row = out[tree][left : left + WIDTH]
            for k in range(len(row)):
                row[k] = products[k]


def score_terms(
    kind: int,
    taxa: int,
    overlaps: Array,
    sizes_a: Array,
    sizes_b: Array,
    terms_a: Array,
    terms_b: Array,
    by_term: tuple[Array, Array, Array],
    by_tree: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """`out[i, t]` gets the product of tree i with the term `terms_b[t]`.

    `overlaps` (int32) counts the taxa that each split of `a` shares with each split of `b`, and the
    sizes count their taxa. A row of the terms (int32) is two sides. `by_term` has the offsets,
    trees and weights of the terms of `a`. `by_tree` has the same transposed, which is how the CUDA
    twin reads them. The weights and `out` are uint32, uint64 or float64.
    """

    def zeros(length: int) -> Array:
        return simd.aligned_zeros((length,), out.dtype.type)

    group = _Group(
        sides=np.empty(2 * WIDTH, np.int32),
        sizes=zeros(2 * WIDTH),
        is_complement=zeros(2 * WIDTH),
        splits=np.empty(2 * WIDTH, np.int32),
        factors=zeros(WIDTH),
        overlaps=zeros(len(overlaps) * 2 * WIDTH),
        is_gathered=np.empty(len(overlaps), np.bool_),
        holds=np.empty(len(overlaps), np.int8),
    )
    scratch = (zeros(WIDTH), zeros(len(out) * WIDTH), np.empty(len(out), np.int64))
    lists = ((sizes_a, sizes_b), (terms_a, terms_b), by_term)
    _score_terms(kind, taxa, overlaps, *lists, group, scratch, out)


@kernel
def sum_terms(scores: Array, offsets: Array, terms: Array, weights: Array, out: Array) -> None:
    """Add to `out[i, j]` the weighted `scores[i]` of `terms[offsets[j] : offsets[j + 1]]`.

    They are added in order, so a sum of floats does not depend on how the terms are batched.
    """
    last = len(out) - 1
    for top in range(0, len(out), 4):  # four rows share each look-up of a term
        i0 = top
        i1 = min(top + 1, last)
        i2 = min(top + 2, last)
        i3 = min(top + 3, last)
        row0 = scores[i0]
        row1 = scores[i1]
        row2 = scores[i2]
        row3 = scores[i3]
        for j in range(out.shape[1]):
            s0 = out[i0, j]
            s1 = out[i1, j]
            s2 = out[i2, j]
            s3 = out[i3, j]
            for entry in range(uint64(offsets[j]), uint64(offsets[j + 1])):
                term = uint32(terms[entry])
                weight = weights[entry]
                s0 = s0 + row0[term] * weight
                s1 = s1 + row1[term] * weight
                s2 = s2 + row2[term] * weight
                s3 = s3 + row3[term] * weight
            out[i0, j] = s0
            out[i1, j] = s1
            out[i2, j] = s2
            out[i3, j] = s3


@kernel
def own_products(
    kind: int, taxa: int, bits: Array, sizes: Array, offsets: Array, weights: Array, out: Array
) -> None:
    """`out[i]` (int64) gets the product of tree i with itself, for PATH or KC.

    Its terms are the inner branches `offsets[i] : offsets[i + 1]`. Each has a row of `bits`, the
    number of taxa in that row, and an integer weight.
    """
    for tree in range(len(out)):
        total = 0
        first = uint64(offsets[tree])
        for i in range(first, uint64(offsets[tree + 1])):
            for j in range(first, i + uint64(1)):
                pr = 0
                for word in range(bits.shape[1]):
                    pr += int64(simd.popcount(bits[i, word] & bits[j, word]))
                ps = sizes[i] - pr
                qr = sizes[j] - pr
                score = product(kind, pr, ps, qr, taxa - pr - ps - qr)
                total += (2 if j < i else 1) * weights[i] * weights[j] * score
        out[tree] = total
