"""The Johnson-Lindenstrauss sketch: each tree is the sum of its splits' vectors of +1 and -1.

No projection matrix is stored. With `mix` and `STEP` of SplitMix64, a split has the key
`mix(low ^ mix(high ^ mix(seed + STEP)))`, from the two words of its fingerprint. Its sign in
dimension d is + if bit `d % 64` of `mix(key + (d // 64) * STEP)` is set.
"""

import numpy as np

from cpu_fallback import simd
from cpu_fallback.adders import add_bits
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from cpu_fallback.panels import DEPTH, block_adder, fill_panel, panel_scratch, sums_scratch
from cpu_fallback.random_bits import STEP, mix
from cpu_fallback.scale import scaled
from cpu_fallback.simd import Vec
from cpu_fallback.target import VECTOR_BYTES

WORDS = VECTOR_BYTES // 8
LANES = VECTOR_BYTES // 4
WIDTH = 2 * LANES
SPLITS_PER_PASS = 248  # whole groups of 8 that a byte can count

_EACH_BYTE = uint64(0x0101010101010101)
_LANE_STEPS = np.arange(WORDS, dtype=np.uint64) * STEP


@helper
def _add_two(total: Vec, steps: Vec, keys: Array, flips: Array, k: int) -> tuple[Vec, Vec]:
    first = mix(steps + keys[uint64(k)]) ^ flips[uint64(k)]
    second = mix(steps + keys[uint64(k + 1)]) ^ flips[uint64(k + 1)]
    return add_bits(total, first, second)


@helper
def _add_plane(counters: Array, plane: Vec, weight_bit: int) -> None:
    """`counters` has a vector of bytes for each bit of a byte."""
    for bit in range(8):
        flags = ((plane >> bit) & _EACH_BYTE) << weight_bit
        simd.store(counters, bit * WORDS, simd.load(counters, bit * WORDS, WORDS) + flags)


@helper
def _count_signs(keys: Array, flips: Array, first_word: int, counters: Array, sums: Array) -> None:
    """Add up the set signs of one vector of words; `sums` is (bit, byte), flat."""
    steps = simd.load(_LANE_STEPS, 0, WORDS) + uint64(first_word) * STEP
    counters[:] = 0
    ones = twos = fours = simd.splat(uint64(0), WORDS)
    in_groups = len(keys) & ~7
    for k in range(0, in_groups, 8):
        ones, first_two = _add_two(ones, steps, keys, flips, k)
        ones, second_two = _add_two(ones, steps, keys, flips, k + 2)
        twos, first_four = add_bits(twos, first_two, second_two)
        ones, first_two = _add_two(ones, steps, keys, flips, k + 4)
        ones, second_two = _add_two(ones, steps, keys, flips, k + 6)
        twos, second_four = add_bits(twos, first_two, second_two)
        fours, eights = add_bits(fours, first_four, second_four)
        _add_plane(counters, eights, 3)
    for k in range(in_groups, len(keys)):
        _add_plane(counters, mix(steps + keys[k]) ^ flips[k], 0)
    _add_plane(counters, ones, 0)
    _add_plane(counters, twos, 1)
    _add_plane(counters, fours, 2)
    for bit in range(8):
        counts = simd.reinterpret(simd.load(counters, bit * WORDS, WORDS), np.uint8)
        at = bit * VECTOR_BYTES
        simd.store(sums, at, simd.convert(counts, np.int32) + simd.load(sums, at, VECTOR_BYTES))


@kernel
def _project(
    offsets: Array,
    splits: Array,
    fingerprints: Array,
    seed: int,
    keys: Array,
    flips: Array,
    counters: Array,
    ones: Array,
    out: Array,
) -> None:
    salt = mix(seed + STEP)
    for tree in range(out.shape[0]):
        count = offsets[tree + 1] - offsets[tree]
        for k in range(count):
            entry = int64(splits[offsets[tree] + k])
            flips[k] = entry >> 63
            split = entry ^ (entry >> 63)
            keys[k] = mix(fingerprints[split, 1] ^ mix(fingerprints[split, 0] ^ salt))
        for first in range(0, out.shape[1], 64 * WORDS):
            ones[:] = 0
            for done in range(0, count, SPLITS_PER_PASS):
                some = slice(done, min(done + SPLITS_PER_PASS, count))
                _count_signs(keys[some], flips[some], first >> 6, counters, ones)
            part = out[tree][first : first + 64 * WORDS]
            for d in range(len(part)):
                part[d] = 2 * ones[uint64((d & 7) * VECTOR_BYTES + (d >> 3))] - count


def project(offsets: Array, splits: Array, fingerprints: Array, seed: int, out: Array) -> None:
    """Row i of `out` (int32) gets the sum of the signs of `splits[offsets[i] : offsets[i + 1]]`.

    An entry `~s` takes the signs of the split s away.
    """
    keys, flips = np.empty((2, np.diff(offsets).max(initial=0)), np.uint64)
    _project(
        offsets,
        splits,
        fingerprints,
        uint64(seed),
        keys,
        flips,
        np.empty(8 * WORDS, np.uint64),
        np.empty(64 * WORDS, np.int32),
        out,
    )


@kernel
def centre_vectors(vectors: Array, centre: Array, out: Array, norms: Array, peaks: Array) -> None:
    """`out` (int16) gets `vectors - centre`, padded with zeros to an even width.

    `norms` (int64) gets each row's sum of squares, and `peaks` (int32) its largest magnitude.
    """
    for i in range(out.shape[0]):
        norm = peak = 0
        for d in range(vectors.shape[1]):
            value = vectors[i, d] - centre[d]
            out[i, d] = value
            norm = norm + value * value
            peak = max(peak, abs(value))
        out[i, vectors.shape[1] :] = 0
        norms[i] = norm
        peaks[i] = peak


@helper
def _widened(pairs: Vec) -> Vec:
    return simd.convert(simd.reinterpret(pairs, np.int16), np.int32)


@helper
def _add_products(total: Vec, pair: int, pairs: Vec) -> Vec:
    """Each 32-bit lane holds two dimensions."""
    return total + simd.add_pairs(_widened(simd.splat(pair, LANES)) * _widened(pairs))


_add_block = block_adder(_add_products, LANES)


@kernel
def _dot_products(
    a: Array, b: Array, step: int, upper: bool, panel: Array, sums: Array, dots: Array
) -> None:
    for left in range(0, b.shape[0], WIDTH):
        rows = min(a.shape[0], left + WIDTH) if upper else a.shape[0]
        for first in range(0, a.shape[1], step):
            depth = min(step, a.shape[1] - first)
            sums[:] = 0
            fill_panel(b, left, first, depth, WIDTH, panel)
            _add_block(a, rows, first, depth, panel, sums)
            for i in range(rows):
                wide = simd.convert(simd.load(sums, i * WIDTH, WIDTH), np.int64)
                simd.store(dots[i], left, wide + simd.load(dots[i], left, WIDTH))


@kernel
def _finish(
    dots: Array,
    norms_a: Array,
    norms_b: Array,
    splits_a: Array,
    splits_b: Array,
    dimensions: int,
    scale: int,
    out: Array,
) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            estimate = (norms_a[i] + norms_b[j] - 2 * dots[i, j]) / dimensions
            out[i, j] = scaled(estimate, splits_a[i] + splits_b[j], scale)


def sketch_tile(
    a: Array,
    b: Array,
    norms_a: Array,
    norms_b: Array,
    splits_a: Array,
    splits_b: Array,
    dimensions: int,
    safe: int,
    scale: int,
    upper: bool,
    out: Array,
) -> None:
    """`out` gets the squared distances between centred vectors, over `dimensions`.

    They are exact: `safe`, at least 2, says how many products fit in a 32-bit sum. With `upper`,
    cells below the diagonal are left undefined.
    """
    panel = panel_scratch(np.int32, LANES)
    sums = sums_scratch(len(a), np.int32, LANES)
    dots = np.zeros((len(a), len(b) + WIDTH), np.int64)
    _dot_products(
        a.view(np.int32), b.view(np.int32), min(safe // 2, DEPTH), upper, panel, sums, dots
    )
    _finish(dots, norms_a, norms_b, splits_a, splits_b, dimensions, scale, out)
