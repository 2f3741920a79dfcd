"""The nearest trees by RF counts that are never stored, as in `summarise_rows`."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int32, int64, kernel, uint64
from cpu_fallback.reduce import whole_limit
from cpu_fallback.scale import COUNT
from cpu_fallback.sliced import RfRows, begin_panel, compute_row

NO_NEIGHBOUR = 2**63 - 1
_FARTHEST = NO_NEIGHBOUR >> 32
_LANES = 32
_KEYS = 8
_LISTS_AHEAD = 8


class Nearest(NamedTuple):
    """The smallest cells of those rows, or those columns, that have any below their limit."""

    limits: Array
    places: Array
    """For each line, the number of its list, or 0."""
    lines: Array
    """The first entry counts the lists, and the others say whose they are."""
    lists: Array
    wanted: int


def empty_lists(count: int, wanted: int) -> Array:
    """Row 0 is spare. The others are sorted lists of `distance << 32 | tree`, after a leading 0.

    With one number for both, a few vector instructions insert a neighbour, and ties go to the
    earlier tree.
    """
    return simd.aligned_empty((count + 1, wanted + 1 + -(wanted + 1) % _KEYS), np.int64)


@helper
def _clear(lists: Array, row: int) -> None:
    for at in range(row * lists.shape[1], (row + 1) * lists.shape[1], _KEYS):
        simd.store(lists, at, simd.splat(int64(NO_NEIGHBOUR), _KEYS))
    lists[row, 0] = 0


@helper
def _insert(lists: Array, row: int, key: int) -> None:
    """Each entry becomes the middle one of itself, the entry before it, and the new key."""
    start = row * lists.shape[1]
    keys = simd.splat(int64(key), _KEYS)
    at = start + lists.shape[1]
    while at > start:
        at -= _KEYS
        moved = simd.maximum(simd.load(lists, at - 1, _KEYS), keys)
        simd.store(lists, at, simd.minimum(simd.load(lists, at, _KEYS), moved))


@kernel
def _start(limits: Array, nearest: Nearest) -> None:
    nearest.lines[0] = 0
    nearest.limits[len(limits) :] = 0
    for line, limit in enumerate(limits):
        nearest.limits[line] = whole_limit(limit)
        nearest.places[line] = 0


def none_yet(limits: Array, wanted: int) -> Nearest:
    count = len(limits)
    own_limits = np.empty(count + _LANES, np.int32)
    places = np.empty(count, np.int32)
    lines = np.empty(count + 1, np.int32)
    nearest = Nearest(own_limits, places, lines, empty_lists(count, wanted), wanted)
    _start(limits, nearest)
    return nearest


@helper
def _offer(nearest: Nearest, line: int, distance: int, tree: int) -> None:
    if distance >= nearest.limits[line]:
        return
    place = int64(nearest.places[line])
    if not place:
        place = nearest.lines[0] + 1
        nearest.lines[0] = nearest.places[line] = place
        nearest.lines[place] = line
        _clear(nearest.lists, place)
    _insert(nearest.lists, place, int64(distance) << 32 | tree)
    nearest.limits[line] = min(nearest.limits[line], nearest.lists[place, nearest.wanted] >> 32)


@kernel
def merge_lists(found: Nearest, first_tree: int, lists: Array, worst: Array) -> None:
    """Into the `lists` of all trees. `worst` has the distance of each one's last neighbour."""
    count = found.lines[0]
    width = lists.shape[1]
    for place in range(1, count + 1):
        later = min(place + _LISTS_AHEAD, count)
        for at in range(0, width, _KEYS):
            simd.prefetch(found.lists, later * width + at)
            simd.prefetch(lists, (1 + first_tree + found.lines[later]) * width + at)
        tree = first_tree + found.lines[place]
        for key in found.lists[place, 1 : found.wanted + 1]:
            if key >> 32 >= worst[tree]:
                break
            _insert(lists, 1 + tree, key)
        worst[tree] = lists[1 + tree, found.wanted] >> 32


@kernel
def _search_rows(
    rows: RfRows,
    top: int,
    diagonal: int,
    corner: tuple[int, int],
    row: Array,
    in_rows: Nearest,
    in_columns: Nearest,
) -> None:
    for left in range(0, rows.width, rows.trees.panel_trees):
        right = begin_panel(rows, left)
        row[right - left : right - left + _LANES] = _FARTHEST
        for i in range(top, top + rows.height):
            compute_row(rows, i - top, left, COUNT, row[: right - left])
            for first in range(max(i + diagonal + 1, left), right, _LANES):
                own_limit = simd.splat(int32(in_rows.limits[uint64(i)]), _LANES)
                limits = simd.maximum(own_limit, simd.load(in_columns.limits, first, _LANES))
                nearer = simd.lane_bits(simd.load(row, first - left, _LANES) - limits)
                while nearer:
                    j = first + int64(simd.trailing_zeros(nearer))
                    _offer(in_rows, i, row[j - left], corner[1] + j)
                    _offer(in_columns, j, row[j - left], corner[0] + i)
                    nearer &= nearer - uint64(1)


def search_rows(
    groups: Iterable[RfRows],
    diagonal: int,
    corner: tuple[int, int],
    in_rows: Nearest,
    in_columns: Nearest,
) -> None:
    """As `nearest_tile`, for rows and columns at once. `corner` is the first cell's two trees."""
    top = 0
    for rows in groups:
        row = np.empty(rows.trees.panel_trees + _LANES, np.int32)
        _search_rows(rows, top, diagonal, corner, row, in_rows, in_columns)
        top += rows.height
