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
                slots[slot], scratch.used[used], used = split, slot, used + 1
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


@kernel
def pairwise_tile(
    offsets: Array,
    nodes: Array,
    weights: Array,
    first_row: int,
    first_column: int,
    settings: tuple[int, bool, bool, int],
    upper: bool,
    scratch: Scratch,
    out: Array,
) -> None:
    """`out[i, j]` gets the distance, or NaN for trees that share fewer than four taxa."""
    kind, squared, rooted, scale = settings
    for i in range(out.shape[0]):
        row_tree = nodes[offsets[first_row + i] : offsets[first_row + i + 1]]
        for code in row_tree:
            scratch.in_first[_key_place(code)] = mix(_key_place(code) * STEP)  # 0 for inner nodes
        for j in range(i if upper else 0, out.shape[1]):
            column_tree = nodes[offsets[first_column + j] : offsets[first_column + j + 1]]
            shared = 0
            for code in column_tree:
                scratch.keys[_key_place(code)] = key = scratch.in_first[_key_place(code)]
                shared += key != 0
            out[i, j] = np.nan
            if shared >= 4:
                slots = scratch.slots[
                    : clear_set(scratch.slots, min(3 * shared, len(row_tree) + len(column_tree)))
                ]
                used = 0
                # The earlier tree goes first, so that (i, j) and (j, i) add in the same order.
                trees = min(first_row + i, first_column + j), max(first_row + i, first_column + j)
                for side in range(2):
                    start, stop = offsets[trees[side]], offsets[trees[side] + 1]
                    used = _enter(
                        nodes[start:stop],
                        weights[start:stop],
                        side,
                        kind,
                        rooted,
                        slots,
                        used,
                        scratch,
                    )
                total = splits = 0.0
                for slot in scratch.used[:used]:
                    gap = scratch.values[slot, 0] - scratch.values[slot, 1]
                    total += gap * gap if squared else abs(gap)
                    splits += scratch.values[slot, 0] + scratch.values[slot, 1]
                out[i, j] = scaled(math.sqrt(total) if squared else total, splits, scale)
            for code in column_tree:
                scratch.keys[_key_place(code)] = 0
        for code in row_tree:
            scratch.in_first[_key_place(code)] = 0
