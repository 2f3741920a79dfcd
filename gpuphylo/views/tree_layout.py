"""Where a tree's nodes go in its drawing."""

import math
from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import note
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views.tree_time import TimeOptions, time_axis


class TreeLayout(NamedTuple):
    x: Array
    """The distance from the root. In a time tree it is minus the age, or else the date."""
    y: Array
    """Leaves have the rows 0, 1, 2 and so on."""
    kind: str
    """`cladogram`, `phylogram`, `time` or `calendar`."""
    intervals: Array | None = None
    """The two ends of the interval of each node's `x`, or NaN."""
    interval_name: str = ""
    axis_title: str = ""
    broken: tuple[int, ...] = ()
    """The nodes whose branches are drawn shorter than they are."""

    @property
    def is_timed(self) -> bool:
        return self.kind in ("time", "calendar")


def clade_sums(parents: list[int], values: Array) -> Array:
    sums = values.tolist()
    for node, parent in enumerate(parents[:-1]):
        sums[parent] += sums[node]
    return np.array(sums)


def rows_of(tree: Tree, ranks: Array | bool) -> Array:
    """Each node's children go down the page by their `ranks`; True means by their sizes."""
    parents = tree.parents.tolist()
    sizes = clade_sums(parents, (forest_of(tree).node_table.nodes >= 0).astype(int)).tolist()
    ranks = np.array(sizes) * ranks if isinstance(ranks, bool) else ranks
    order = np.lexsort((ranks[:-1], -np.array(parents[:-1])))
    tops = [0] * len(sizes)
    filled = [0] * len(sizes)
    for node in order.tolist():  # parents come first, and then siblings from the top down
        parent = parents[node]
        tops[node] = tops[parent] + filled[parent]
        filled[parent] = filled[parent] + sizes[node]
    return between_children(parents, list(map(float, tops)))


def between_children(parents: list[int], rows: list[float]) -> Array:
    """The leaves keep their rows, and each other node goes midway between its children."""
    lowest = [math.inf] * len(rows)
    highest = [0.0] * len(rows)
    for node, parent in enumerate(parents):
        if lowest[node] < math.inf:
            rows[node] = (lowest[node] + highest[node]) / 2
        if parent >= 0:
            lowest[parent] = min(lowest[parent], rows[node])
            highest[parent] = max(highest[parent], rows[node])
    return np.array(rows)


def _lined_up(parents: list[int]) -> Array:
    heights = [0] * len(parents)
    for node, parent in enumerate(parents[:-1]):
        heights[parent] = max(heights[parent], heights[node] + 1)
    return heights[-1] - np.array(heights, float)


def _drawn_lengths(tree: Tree) -> Array:
    """ASTRAL gives tips no length. At 0 they would hide, so they get a typical branch's."""
    lengths = tree.lengths[:-1]
    typical = np.median(lengths[lengths > 0]) if (lengths > 0).any() else 0.0
    return np.nan_to_num(tree.lengths, nan=float(typical))


def _depths(parents: list[int], lengths: Array) -> Array:
    steps = lengths.tolist()
    depths = [0.0] * len(parents)
    for node in range(len(parents) - 2, -1, -1):
        depths[node] = depths[parents[node]] + steps[node]
    return np.array(depths)


def _with_breaks(parents: list[int], lengths: Array, rows: Array) -> TreeLayout:
    """An outlying branch is several times as long as nine in ten, and a large part of the tree."""
    ordered = np.sort(lengths[:-1][lengths[:-1] > 0])
    # A root on the outlying branch makes two of it.
    usual = ordered[max(min(int(0.9 * len(ordered)), len(ordered) - 3), 0)]
    longest = max(2 * usual, 0.3 * _depths(parents, np.minimum(lengths, usual)).max())
    is_broken = lengths > 1.5 * longest
    is_broken[-1] = False
    if not is_broken.any():
        note("No branch is so long that it is broken.")
    # A broken branch is still drawn as long as any whole one.
    longest = max(longest, lengths[:-1][~is_broken[:-1]].max())
    x = _depths(parents, np.where(is_broken, longest, lengths))
    return TreeLayout(x, rows, "phylogram", broken=tuple(np.flatnonzero(is_broken).tolist()))


def lay_out(
    tree: Tree, rows: Array, cladogram: bool, time: TimeOptions, breaks_long: bool
) -> TreeLayout:
    parents = tree.parents.tolist()
    lengths = _drawn_lengths(tree)
    with np.errstate(all="ignore"):
        depths = _depths(parents, lengths)
        has_scale = not cladogram and 1e-200 < np.ptp(depths) < 1e200
    if not cladogram and (axis := time_axis(tree, depths, time)):
        if breaks_long:
            note("A time tree keeps its long branches whole, since its nodes stand on the axis.")
        kind = "calendar" if axis.is_calendar else "time"
        return TreeLayout(axis.x, rows, kind, axis.intervals, axis.interval_name, axis.title)
    if not has_scale:
        return TreeLayout(_lined_up(parents), rows, "cladogram")
    if breaks_long and (lengths[:-1] > 0).any():
        return _with_breaks(parents, lengths, rows)
    return TreeLayout(depths, rows, "phylogram")
