"""RF of trees that lack taxa, each pair on the taxa that it shares, by bit logic alone.

Each split of a row tree is a binary character: 1 for the taxa below it, 0 for the tree's other
taxa, and unknown for those that it lacks. Two vectors for each taxon, of ones and of zeros, hold
256 characters. One walk up a column tree tests them all, and nothing is pruned.

A second walk, up the row tree and with a bit for each of 256 column trees, counts the splits that
pruning would leave, and those of them that the first walk found missing. RF is twice the row tree's
missing splits, less its splits, plus the column tree's.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int32, int64, kernel, uint32, uint64
from cpu_fallback.joins import (
    CONTINUES,
    FIRST,
    FLAGS,
    LEVELS,
    PLACE,
    RESULT,
    SECOND,
    UNFINISHED,
    Joins,
)
from cpu_fallback.scale import scaled
from cpu_fallback.simd import Vec

WORDS = 4  # wider vectors would push the leaves of a few hundred taxa out of the L1 cache
BITS = 64 * WORDS
_STACK = PLACE * LEVELS
"""A place on the stack has a second one this much further on, for what else a walk keeps."""
_COUNTER_BITS = 13
_FEWEST_TAXA = 4

_SINGLE_BITS = np.packbits(np.eye(BITS, dtype=bool), bitorder="little").view(np.uint64)


class _Space(NamedTuple):
    characters: Array
    """For each place: which characters have a 1 below it, and which a 0."""
    verdicts: Array
    """For each column tree, the characters that are no split of it."""
    row_states: Array
    column_states: Array
    """For each place, what the second walk knows of it, with a bit for each of the other trees."""
    further_states: Array
    counters: Array
    counts: Array
    column_splits: Array
    single_bits: Array


@helper
def _zero() -> Vec:
    return simd.splat(uint64(0), WORDS)


@helper
def _without(a: Vec, b: Vec) -> Vec:
    return a & (b ^ uint64(0xFFFFFFFFFFFFFFFF))


@helper
def _two(places: Array, place: int) -> tuple[Vec, Vec]:
    return simd.load(places, place, WORDS), simd.load(places, int64(place) + WORDS, WORDS)


@helper
def _put_two(places: Array, place: int, first: Vec, second: Vec) -> None:
    simd.store(places, place, first)
    simd.store(places, int64(place) + WORDS, second)


@helper
def _steps_of(joins: Joins, tree: int) -> slice:
    return slice(joins.offsets[tree], joins.offsets[tree + 1])


@helper
def _add_characters(steps: Array, first_bit: int, space: _Space) -> None:
    """A row tree's join k becomes the character `first_bit + k`, if that is in the vector."""
    places = space.characters
    everyone = _zero()
    for k in range(max(-first_bit, 0), min(len(steps), BITS - first_bit)):
        everyone |= simd.load(space.single_bits, (first_bit + k) * WORDS, WORDS)
    # Going down, a place on the stack gets the characters of the nodes above it.
    for k in range(len(steps) - 1, -1, -1):
        above = simd.load(places, steps[k, RESULT], WORDS)
        _put_two(places, steps[k, RESULT], _zero(), _zero())
        if 0 <= first_bit + k < BITS and not steps[k, FLAGS] & UNFINISHED:
            above |= simd.load(space.single_bits, (first_bit + k) * WORDS, WORDS)
        for side in (FIRST, SECOND):
            ones, zeros = _two(places, steps[k, side])
            _put_two(places, steps[k, side], ones | above, zeros | _without(everyone, above))


@helper
def _walk_binary(steps: Array, places: Array, rooted: bool) -> Vec:
    """The ones are no clade if some node has a 1 in two children, and has a 0 too.

    An unrooted split is missing only if the zeros are no clade either.
    """
    ones_fail = zeros_fail = _zero()
    for k in range(len(steps)):
        first_ones, first_zeros = _two(places, steps[k, FIRST])
        second_ones, second_zeros = _two(places, steps[k, SECOND])
        ones = first_ones | second_ones
        zeros = first_zeros | second_zeros
        _put_two(places, steps[k, RESULT], ones, zeros)
        ones_fail |= first_ones & second_ones & zeros
        zeros_fail |= first_zeros & second_zeros & ones
    return ones_fail if rooted else ones_fail & zeros_fail


@helper
def _walk_with_polytomies(steps: Array, places: Array, rooted: bool) -> Vec:
    """The same, where a node must remember what two of its earlier children had."""
    ones_fail = zeros_fail = _zero()
    beside = places[_STACK:]
    empty = uint64(len(beside) - PLACE)
    for k in range(len(steps)):
        first_ones, first_zeros = _two(places, steps[k, FIRST])
        second_ones, second_zeros = _two(places, steps[k, SECOND])
        result = uint64(steps[k, RESULT])
        ones_twice, zeros_twice = _two(beside, result if steps[k, FLAGS] & CONTINUES else empty)
        ones = first_ones | second_ones
        zeros = first_zeros | second_zeros
        ones_twice |= first_ones & second_ones
        zeros_twice |= first_zeros & second_zeros
        _put_two(places, result, ones, zeros)
        _put_two(beside, result, ones_twice, zeros_twice)
        ones_fail |= ones_twice & zeros
        zeros_fail |= zeros_twice & ones
    return ones_fail if rooted else ones_fail & zeros_fail


@helper
def _transpose(verdicts: Array, columns: int, out: Array) -> None:
    """From a vector of characters for each column tree, to one of trees for each character."""
    for word in range((columns + 63) >> 6):
        block = verdicts[64 * WORDS * word :]
        mask = uint64(0x00000000FFFFFFFF)
        for distance in (32, 16, 8, 4, 2, 1):
            for pair in range(32):
                low = uint64(WORDS * (pair + (pair & -distance)))
                high = low + uint64(WORDS * distance)
                a = simd.load(block, low, WORDS)
                b = simd.load(block, high, WORDS)
                moved = ((a >> distance) ^ b) & mask
                simd.store(block, low, a ^ (moved << distance))
                simd.store(block, high, b ^ moved)
            mask ^= mask << uint64(distance >> 1)
        for lane in range(WORDS):
            for bit in range(64):
                out[uint64((64 * lane + bit) * WORDS + word)] = block[uint64(bit * WORDS + lane)]


@helper
def _find_missing(
    joins: Joins,
    rows: tuple[int, int],
    columns: tuple[int, int],
    taxa: int,
    rooted: bool,
    upper: bool,
    space: _Space,
    missing: Array,
) -> None:
    """`missing` gets a vector for each join of the row trees: the columns without its split."""
    offsets = joins.offsets
    tree = rows[0]
    for start in range(offsets[rows[0]], offsets[rows[1]], BITS):
        while offsets[tree + 1] <= start:
            tree += 1
        for place in range(0, PLACE * (taxa + LEVELS), PLACE):
            _put_two(space.characters, place, _zero(), _zero())
        row = tree
        while row < rows[1] and offsets[row] < start + BITS:
            _add_characters(joins.steps[_steps_of(joins, row)], offsets[row] - start, space)
            row += 1
        for column in range(max(columns[0], tree) if upper else columns[0], columns[1]):
            steps = joins.steps[_steps_of(joins, column)]
            if joins.has_polytomy[column]:
                verdict = _walk_with_polytomies(steps, space.characters, rooted)
            else:
                verdict = _walk_binary(steps, space.characters, rooted)
            simd.store(space.verdicts, (column - columns[0]) * WORDS, verdict)
        done = start - offsets[rows[0]]
        _transpose(space.verdicts, columns[1] - columns[0], missing[done * WORDS :])


@helper
def _mark_leaves(taxon_bits: Array, taxa: int, states: Array) -> None:
    """Each leaf gets a bit for each of these trees that has its taxon."""
    for place in range(0, PLACE * taxa, PLACE):
        simd.store(states, place, _zero())
    for tree in range(len(taxon_bits)):
        for word in range(taxon_bits.shape[1]):
            bits = taxon_bits[tree, word]
            while bits:
                place = PLACE * (64 * word + int64(simd.trailing_zeros(bits)))
                states[uint64(place + (tree >> 6))] |= uint64(1) << uint64(tree & 63)
                bits &= bits - uint64(1)


@helper
def _add_to(counter: Array, bits: int, carry: Vec) -> None:
    """A counter has a vector for each binary digit."""
    for digit in range(bits):
        old = simd.load(counter, digit * WORDS, WORDS)
        simd.store(counter, digit * WORDS, old ^ carry)
        carry &= old


@helper
def _read_counter(counter: Array, bits: int, taken_off: Vec, out: Array) -> None:
    """`out` gets each tree's count, less 1 where `taken_off` has its bit."""
    simd.store(counter, bits * WORDS, taken_off)
    for word in range((len(out) + 31) >> 5):
        counts = out[32 * word : 32 * word + 32]
        shift = uint64(32 * (word & 1))
        digits = uint32(counter[bits * WORDS + (word >> 1)] >> shift)
        for tree in range(len(counts)):
            counts[tree] = -int32(uint32(digits >> uint32(tree)) & uint32(1))
        for digit in range(bits):
            digits = uint32(counter[digit * WORDS + (word >> 1)] >> shift)
            for tree in range(len(counts)):
                counts[tree] += int32(uint32(digits >> uint32(tree)) & uint32(1)) << int32(digit)


@helper
def _count_splits(
    steps: Array,
    missing: Array,
    rooted: bool,
    states: Array,
    space: _Space,
    splits: Array,
    lacking: Array,
) -> None:
    """Of a tree that is pruned to each of the other trees: its inner nodes, and its missing splits.

    A node stays if two of its children hold shared taxa. If an unrooted tree's top node keeps just
    two, they stand for one split, which must not count twice. With no `missing`, only nodes count.
    """
    bits = 64 - int64(simd.leading_zeros(int64(len(steps) | 1)))
    further = space.further_states
    nodes = space.counters[0]
    absent = space.counters[1]
    space.counters[:] = 0
    halved = repeated = _zero()
    for k in range(len(steps)):
        result = steps[k, RESULT]
        in_first = simd.load(states, steps[k, FIRST], WORDS)
        in_second, second_is_missing = _two(states, steps[k, SECOND])
        in_both = in_first & in_second
        stayed = _zero()
        if steps[k, FLAGS] & CONTINUES:
            stayed = simd.load(states, result + _STACK, WORDS)
        is_new = _without(in_both, stayed)
        _add_to(nodes, bits, is_new)
        is_missing = _zero()
        if len(missing):
            is_missing = simd.load(missing, k * WORDS, WORDS)
            _add_to(absent, bits, is_missing & (stayed | in_both))
        _put_two(states, result, in_first | in_second, is_missing)
        simd.store(states, result + _STACK, stayed | in_both)
        if not rooted:  # as if this subtree held all the shared taxa
            first_halved, first_repeated = _two(further, steps[k, FIRST])
            second_halved, second_repeated = _two(further, steps[k, SECOND])
            halved = is_new | _without(first_halved | second_halved, in_both)
            repeated = _without(first_repeated | second_repeated, in_both)
            repeated |= is_new & second_is_missing
            _put_two(further, result, halved, repeated)
    _read_counter(nodes, bits, halved, splits)
    _read_counter(absent, bits, repeated, lacking)


@helper
def _shared_taxa(a: Array, b: Array) -> int:
    """It stops counting once there are enough."""
    shared = 0
    for word in range(len(a)):
        shared += int64(simd.popcount(a[word] & b[word]))
        if shared >= _FEWEST_TAXA:
            break
    return shared


@kernel
def _block_rf(
    joins: Joins,
    top: int,
    left: int,
    taxa: int,
    rooted: bool,
    scale: int,
    upper: bool,
    space: _Space,
    missing: Array,
    out: Array,
) -> None:
    """For at most `BITS` rows and columns."""
    rows, columns = out.shape
    bits = joins.taxon_bits
    nothing = missing[:0]
    splits = space.counts[0][:columns]
    lacking = space.counts[1][:columns]
    _find_missing(
        joins, (top, top + rows), (left, left + columns), taxa, rooted, upper, space, missing
    )
    _mark_leaves(bits[top : top + rows], taxa, space.column_states)
    for j in range(columns):
        steps = joins.steps[_steps_of(joins, left + j)]
        own = space.column_splits[j][:rows]
        _count_splits(steps, nothing, rooted, space.column_states, space, own, lacking[:0])
    _mark_leaves(bits[left : left + columns], taxa, space.row_states)
    for i in range(rows):
        own = missing[(joins.offsets[top + i] - joins.offsets[top]) * WORDS :]
        steps = joins.steps[_steps_of(joins, top + i)]
        _count_splits(steps, own, rooted, space.row_states, space, splits, lacking)
        for j in range(max(top + i - left, 0) if upper else 0, columns):
            others = space.column_splits[j, i]
            distance = np.float64(2 * lacking[j] - splits[j] + others)
            is_defined = _shared_taxa(bits[top + i], bits[left + j]) >= _FEWEST_TAXA
            # Neither tree's top node is a split.
            out[i, j] = scaled(distance, splits[j] + others - 2, scale) if is_defined else np.nan


def scratch_words(rows: int, most_joins: int) -> int:
    """For the rows that the kernel takes at a time. It works with less, down to one row."""
    return WORDS * (min(rows, BITS) * most_joins + BITS)


def pruned_rf(
    offsets: Array,
    steps: Array,
    has_polytomy: Array,
    taxon_bits: Array,
    most_joins: int,
    top: int,
    left: int,
    taxa: int,
    rooted: bool,
    scale: int,
    upper: bool,
    scratch: Array,
    out: Array,
) -> None:
    """`out[i, j]` gets the RF between the trees `top + i` and `left + j` of some `Joins`.

    It is NaN if they share under four taxa. No tree has over `most_joins`. `scratch` is uint64.
    """
    joins = Joins(offsets, steps, has_polytomy, taxon_bits)
    places = (PLACE * (taxa + 2 * LEVELS + 1),)
    space = _Space(
        characters=simd.aligned_zeros(places, np.uint64),
        verdicts=simd.aligned_zeros((BITS * WORDS,), np.uint64),
        row_states=simd.aligned_zeros(places, np.uint64),
        column_states=simd.aligned_zeros(places, np.uint64),
        further_states=simd.aligned_zeros(places, np.uint64),
        counters=simd.aligned_zeros((2, (_COUNTER_BITS + 1) * WORDS), np.uint64),
        counts=np.empty((2, BITS), np.int32),
        column_splits=np.empty((BITS, BITS + 16), np.int32),
        single_bits=_SINGLE_BITS,
    )
    height = min((len(scratch) // WORDS - BITS) // max(most_joins, 1), BITS)
    for i in range(0, len(out), height):
        for j in range(i if upper else 0, out.shape[1], BITS):
            block = out[i : i + height, j : j + BITS]
            _block_rf(joins, top + i, left + j, taxa, rooted, scale, upper, space, scratch, block)
