"""The compiled distance between two trees on the taxa that they share."""

import math
from typing import NamedTuple

import numpy as np

from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from cpu_fallback.random_bits import STEP, mix
from cpu_fallback.scale import scaled
from gpuphylo.splits._small_sets import clades_of, clear_set, slot_of, split_fingerprint

RF, BY_LENGTH, BY_SUPPORT = range(3)


class Scratch(NamedTuple):
    keys: Array
    """Zero but for the taxa of the pair at hand."""
    in_first: Array
    stack: Array
    fingerprints: Array
    sizes: Array
    slots: Array
    used: Array
    values: Array


def scratch_for(taxa: int, nodes: int) -> Scratch:
    return Scratch(
        np.zeros(taxa + 1, np.uint64),
        np.zeros(taxa + 1, np.uint64),
        np.empty((nodes + 2, 2), np.uint64),
        np.empty(nodes + 1, np.uint64),
        np.empty(nodes + 1, np.int64),
        np.empty(8 * nodes, np.uint64),
        np.empty(2 * nodes, np.int64),
        np.empty((8 * nodes, 2)),
    )


@helper
def _key_place(code: int) -> int:
    return uint64((int64(code) + 1) & ~(int64(code) >> 63))


@helper
def _enter(
    codes: Array,
    weights: Array,
    side: int,
    kind: int,
    rooted: bool,
    slots: Array,
    used: int,
    scratch: Scratch,
) -> int:
    """Give each split of one tree its weight in column `side`. Returns the slots now in use."""
    count = clades_of(
        codes, scratch.keys, scratch.stack, scratch.fingerprints, scratch.sizes, kind != RF
    )
    everyone = scratch.fingerprints[count - 1]
    taxa = scratch.sizes[count - 1]
    least = 1 if kind == BY_LENGTH else 2
    for node in range(count):
        if least <= scratch.sizes[node] <= taxa - (1 if rooted else least):
            split = split_fingerprint(scratch.fingerprints[node], everyone, rooted)
            slot = slot_of(slots, split)
            if not slots[slot]:
                slots[slot] = split
                scratch.used[used] = slot
                used = used + 1
                scratch.values[slot, 0] = scratch.values[slot, 1] = 0.0
            if kind == RF:
                scratch.values[slot, side] = 1.0
            elif not math.isnan(weights[node]):
                # As in pruning, lengths add up and the larger support stays.
                known = scratch.values[slot, side]
                is_first = known == 0
                larger = weights[node] if is_first else max(known, weights[node])
                scratch.values[slot, side] = known + weights[node] if kind == BY_LENGTH else larger
    return used


@helper
def _set_keys(codes: Array, scratch: Scratch) -> None:
    for code in codes:
        scratch.in_first[_key_place(code)] = mix(_key_place(code) * STEP)  # 0 for inner nodes


@kernel
def _compare(
    trees: tuple[Array, Array, Array],
    row: int,
    column: int,
    settings: tuple[int, bool, bool, int],
    fewest: int,
    scratch: Scratch,
) -> tuple[float, float, float, float]:
    """The distance; and for RF the splits of the row's tree, of the column's, and of both.

    All are NaN if they share fewer than `fewest` taxa. The row's keys must be set.
    """
    offsets, nodes, weights = trees
    kind, squared, rooted, scale = settings
    column_tree = nodes[offsets[column] : offsets[column + 1]]
    shared = 0
    for code in column_tree:
        scratch.keys[_key_place(code)] = key = scratch.in_first[_key_place(code)]
        shared += key != 0
    found = (np.nan, np.nan, np.nan, np.nan)
    if shared >= fewest:
        both = offsets[row + 1] - offsets[row] + len(column_tree)
        slots = scratch.slots[: clear_set(scratch.slots, min(3 * shared, both))]
        used = 0
        # The earlier tree goes first, so that (i, j) and (j, i) add in the same order.
        for side, tree in enumerate((min(row, column), max(row, column))):
            own = slice(offsets[tree], offsets[tree + 1])
            used = _enter(nodes[own], weights[own], side, kind, rooted, slots, used, scratch)
        total = earlier = later = 0.0
        for slot in scratch.used[:used]:
            gap = scratch.values[slot, 0] - scratch.values[slot, 1]
            total += gap * gap if squared else abs(gap)
            earlier += scratch.values[slot, 0]
            later += scratch.values[slot, 1]
        distance = scaled(math.sqrt(total) if squared else total, earlier + later, scale)
        of_row, of_column = (earlier, later) if row <= column else (later, earlier)
        found = (distance, of_row, of_column, (earlier + later - total) / 2)
    for code in column_tree:
        scratch.keys[_key_place(code)] = 0
    return found


@kernel
def pairwise_tile(
    trees: tuple[Array, Array, Array],
    first_row: int,
    first_column: int,
    settings: tuple[int, bool, bool, int],
    fewest: int,
    upper: bool,
    scratch: Scratch,
    out: Array,
) -> None:
    """`trees` are the offsets, the nodes and their weights."""
    offsets, nodes, _ = trees
    for i in range(out.shape[0]):
        row_tree = nodes[offsets[first_row + i] : offsets[first_row + i + 1]]
        _set_keys(row_tree, scratch)
        for j in range(i if upper else 0, out.shape[1]):
            found = _compare(trees, first_row + i, first_column + j, settings, fewest, scratch)
            out[i, j] = found[0]
        for code in row_tree:
            scratch.in_first[_key_place(code)] = 0


@kernel
def pairwise_list(
    trees: tuple[Array, Array, Array],
    pairs: Array,
    settings: tuple[int, bool, bool, int],
    fewest: int,
    scratch: Scratch,
    out: Array,
) -> None:
    """Column k of `out` gets all that `_compare` returns for the trees `pairs[:, k]`."""
    offsets, nodes, _ = trees
    for k in range(pairs.shape[1]):
        row_tree = nodes[offsets[pairs[0, k]] : offsets[pairs[0, k] + 1]]
        _set_keys(row_tree, scratch)
        found = _compare(trees, pairs[0, k], pairs[1, k], settings, fewest, scratch)
        out[0, k], out[1, k], out[2, k], out[3, k] = found
        for code in row_tree:
            scratch.in_first[_key_place(code)] = 0


@kernel
def count_shared_taxa(offsets: Array, nodes: Array, pairs: Array, marks: Array, out: Array) -> None:
    for k in range(len(out)):
        for code in nodes[offsets[pairs[0, k]] : offsets[pairs[0, k] + 1]]:
            marks[_key_place(code)] = k
        marks[0] = -1
        out[k] = 0
        for code in nodes[offsets[pairs[1, k]] : offsets[pairs[1, k] + 1]]:
            out[k] += marks[_key_place(code)] == k
