"""Distances that are quadratic forms in the trees' terms: quartet, triplet, path and KC.

A term is two disjoint sets of taxa, P and Q, each one side of a split. A tree is a weighted sum of
terms, and the product of two terms depends only on how their sets overlap. Side `2 * s` is the
taxa of split s, and side `2 * s + 1` is all other taxa.

Integers may wrap around, since only the final sum has to fit.
"""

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
"""Terms of the columns that are scored together."""


@helper
def product(kind: int, pr: Vec, ps: Vec, qr: Vec, qs: Vec) -> Vec:
    """The product of the terms (P, Q) and (R, S), given the number of taxa in each intersection."""
    if kind == QUARTET:
        # Four for each quartet that both terms resolve alike, and two for each that they resolve
        # differently. A term resolves the quartets with two taxa in P and two in Q.
        straight, crossed = pr * qs, ps * qr
        both = straight + crossed
        return both * both + both - straight * (pr + qs) - crossed * (ps + qr)
    if kind == TRIPLET:  # likewise two and one, for triplets with two taxa in P and one in Q
        return pr * (pr * qs - qs + ps * qr)
    if kind == PATH:  # the pairs of taxa whose path crosses both branches
        return pr * qs + ps * qr
    return pr * pr - pr  # twice the pairs of taxa below both branches


@helper
def _gather_overlaps(
    overlaps: Array, sizes_a: Array, sizes_b: Array, sides: Array, taxa: int, out: Array
) -> None:
    """Row s of `out` gets the taxa that split s shares with each of `sides`.

    The row after those gets the size of each side, and the last row is scratch.
    """
    sizes_at, flags_at = len(overlaps) * 2 * WIDTH, (len(overlaps) + 1) * 2 * WIDTH
    first, is_run = sides[0] >> 1, True
    for k in range(2 * WIDTH):
        size = sizes_b[sides[k] >> 1]
        out[sizes_at + k], out[flags_at + k] = taxa - size if sides[k] & 1 else size, sides[k] & 1
        is_run &= sides[k] >> 1 == first + k % WIDTH  # as for paths, which have a term a split
    for split in range(len(overlaps)):
        source, row, run = overlaps[split], out[split * 2 * WIDTH :], overlaps[split][first:]
        if is_run:
            for k in range(WIDTH):
                row[k] = row[WIDTH + k] = run[k]
        else:
            for k in range(2 * WIDTH):
                row[k] = source[uint32(sides[k]) >> uint32(1)]
        for k in range(0, 2 * WIDTH, LANES):
            shared, is_other_side = simd.load(row, k, LANES), simd.load(out, flags_at + k, LANES)
            simd.store(row, k, shared - is_other_side * (shared + shared - sizes_a[split]))


@helper
def _overlap(gathered: Array, side: int, sizes_at: int, lane: int) -> Vec:
    shared = simd.load(gathered, (side >> 1) * 2 * WIDTH + lane, LANES)
    return simd.load(gathered, sizes_at + lane, LANES) - shared if side & 1 else shared


@kernel
def _score_terms(
    kind: int,
    taxa: int,
    overlaps: Array,
    sizes: tuple[Array, Array],
    terms: tuple[Array, Array],
    postings: tuple[Array, Array, Array],
    scratch: tuple[Array, Array, Array, Array],
    out: Array,
) -> None:
    (terms_a, terms_b), (offsets, trees, weights) = terms, postings
    sides, gathered, products, sums = scratch
    sizes_at = len(overlaps) * 2 * WIDTH
    for left in range(0, len(terms_b), WIDTH):
        for k in range(WIDTH):  # past the end, the last term repeats
            term = min(left + k, len(terms_b) - 1)
            sides[k], sides[WIDTH + k] = terms_b[term, 0], terms_b[term, 1]
        _gather_overlaps(overlaps, sizes[0], sizes[1], sides, taxa, gathered)
        sums[:] = 0
        for term in range(len(terms_a)):
            p, q = terms_a[term, 0], terms_a[term, 1]
            for k in range(0, WIDTH, LANES):
                pr = _overlap(gathered, p, sizes_at, k)
                ps = _overlap(gathered, p, sizes_at, WIDTH + k)
                qr = _overlap(gathered, q, sizes_at, k)
                qs = _overlap(gathered, q, sizes_at, WIDTH + k)
                simd.store(products, k, product(kind, pr, ps, qr, qs))
            if kind == KC and sizes[0][p >> 1] == 1:  # a leaf's branch has an entry of its own
                for k in range(WIDTH):
                    is_leaf = gathered[sizes_at + k] == 1
                    products[k] = 2 * gathered[(p >> 1) * 2 * WIDTH + k] if is_leaf else 0
            entry, stop = uint64(offsets[term]), uint64(offsets[term + 1])
            while entry < stop:  # most trees give a term the same weight, which saves multiplying
                weight = weights[entry]
                scores = simd.load(products, 0, WIDTH) * weight
                while True:
                    at, entry = trees[entry] * WIDTH, entry + uint64(1)
                    simd.store(sums, at, simd.load(sums, at, WIDTH) + scores)
                    if entry == stop or weights[entry] != weight:
                        break
        for tree in range(len(out)):
            row = out[tree][left : left + WIDTH]
            for k in range(len(row)):
                row[k] = sums[tree * WIDTH + k]


def score_terms(
    kind: int,
    taxa: int,
    overlaps: Array,
    sizes_a: Array,
    sizes_b: Array,
    terms_a: Array,
    terms_b: Array,
    offsets: Array,
    trees: Array,
    weights: Array,
    out: Array,
) -> None:
    """`out[i, t]` gets the product of tree i with the term `terms_b[t]`.

    `overlaps` (int32) counts the taxa that each split of `a` shares with each split of `b`, and the
    sizes count their taxa. A row of the terms (int32) is two sides. Term k of `a` is in the trees
    `trees[offsets[k] : offsets[k + 1]]`, with those `weights`. The weights and `out` are uint32,
    uint64 or float64.
    """
    lengths = ((len(overlaps) + 2) * 2 * WIDTH, WIDTH, len(out) * WIDTH)
    gathered, products, sums = (simd.aligned_zeros((n,), out.dtype.type) for n in lengths)
    scratch = (np.empty(2 * WIDTH, np.int32), gathered, products, sums)
    lists = ((sizes_a, sizes_b), (terms_a, terms_b), (offsets, trees, weights))
    _score_terms(kind, taxa, overlaps, *lists, scratch, out)


@kernel
def sum_terms(scores: Array, offsets: Array, terms: Array, weights: Array, out: Array) -> None:
    """Add to `out[i, j]` the weighted `scores[i]` of `terms[offsets[j] : offsets[j + 1]]`.

    They are added in order, so a sum of floats does not depend on how the terms are batched.
    """
    last = len(out) - 1
    for top in range(0, len(out), 4):  # four rows share each look-up of a term
        i0, i1, i2, i3 = top, min(top + 1, last), min(top + 2, last), min(top + 3, last)
        row0, row1, row2, row3 = scores[i0], scores[i1], scores[i2], scores[i3]
        for j in range(out.shape[1]):
            s0, s1, s2, s3 = out[i0, j], out[i1, j], out[i2, j], out[i3, j]
            for entry in range(uint64(offsets[j]), uint64(offsets[j + 1])):
                term, weight = uint32(terms[entry]), weights[entry]
                s0, s1 = s0 + row0[term] * weight, s1 + row1[term] * weight
                s2, s3 = s2 + row2[term] * weight, s3 + row3[term] * weight
            out[i0, j], out[i1, j], out[i2, j], out[i3, j] = s0, s1, s2, s3


@kernel
def own_products(
    kind: int, taxa: int, bits: Array, sizes: Array, offsets: Array, weights: Array, out: Array
) -> None:
    """`out[i]` (int64) gets the product of tree i with itself, for PATH or KC.

    Its terms are the inner branches `offsets[i] : offsets[i + 1]`. Each has a row of `bits`, the
    number of taxa in that row, and an integer weight.
    """
    for tree in range(len(out)):
        total, first = 0, uint64(offsets[tree])
        for i in range(first, uint64(offsets[tree + 1])):
            for j in range(first, i + uint64(1)):
                pr = 0
                for word in range(bits.shape[1]):
                    pr += int64(simd.popcount(bits[i, word] & bits[j, word]))
                ps, qr = sizes[i] - pr, sizes[j] - pr
                score = product(kind, pr, ps, qr, taxa - pr - ps - qr)
                total += (2 if j < i else 1) * weights[i] * weights[j] * score
        out[tree] = total
