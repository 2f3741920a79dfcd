"""Where a tree's nodes go in its drawing."""

import math
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.annotation_keys import AGE_INTERVAL
from gpuphylo.trees.dating import has_age, is_ultrametric
from gpuphylo.trees.treeset import Tree, forest_of


class TreeLayout(NamedTuple):
    x: Array
    """The distance from the root. In a time tree it is minus the age, or else the date."""
    y: Array
    """Leaves have the rows 0, 1, 2 and so on."""
    kind: str
    """`cladogram`, `phylogram`, `time` or `calendar`."""
    intervals: Array | None = None
    """The two ends of the interval of each node's `x`, or NaN."""

    @property
    def is_timed(self) -> bool:
        return self.kind in ("time", "calendar")


def _numbers(tree: Tree, key: str, axes: int = 1) -> Array | None:
    values = tree.annotations.get(key)
    is_fit = (
        values is not None and values.dtype.kind == "f" and values.shape[1:] == (2,) * (axes - 1)
    )
    return np.where(np.isfinite(values), values, np.nan) if is_fit and values is not None else None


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


def _as_time_tree(tree: Tree, depths: Array, is_leaf: Array) -> tuple[Array, Array | None] | None:
    """The ages and their intervals, if the annotations say that the heights are ages."""
    # MrBayes gives both heights, in substitutions, and ages, which its lengths are in.
    keys = sorted(filter(AGE_INTERVAL.fullmatch, tree.annotations), key=lambda key: key[0] != "a")
    intervals = _numbers(tree, keys[0], 2) if keys else None
    stated = _numbers(tree, "height")
    if not tree.rooted or (intervals is None and stated is None):
        return None
    # A tree that was rooted anew has ages in some clades still, but none at its root.
    table = forest_of(tree).node_table
    if not (has_age(table, table.offsets[1:] - 1)[0] or is_ultrametric(table)[0]):
        return None
    youngest = np.flatnonzero(is_leaf)[depths[is_leaf].argmax()]
    ages = depths[youngest] - depths + (0 if stated is None else np.nan_to_num(stated[youngest]))
    of_ancestors = _numbers(tree, "CAheight_mean")
    if of_ancestors is not None and np.allclose(ages[~is_leaf], of_ancestors[~is_leaf]):
        intervals = _numbers(tree, "CAheight_95%_HPD", 2)
    return ages, intervals


def _drawn_lengths(tree: Tree) -> Array:
    """ASTRAL gives tips no length. At 0 they would hide, so they get a typical branch's."""
    lengths = tree.lengths[:-1]
    typical = np.median(lengths[lengths > 0]) if (lengths > 0).any() else 0.0
    return np.nan_to_num(tree.lengths, nan=float(typical))


def _require_ages(tree: Tree, cladogram: bool, span: float) -> None:
    if cladogram:
        raise InputError("--latest needs the branch lengths, which --cladogram ignores")
    if not tree.rooted or np.isnan(tree.lengths[:-1]).any() or not 1e-9 < span < 1e12:
        raise InputError(
            f"{forest_of(tree).metadata.describe(0)}: --latest needs a rooted tree whose branch "
            "lengths are in years."
        )


def lay_out(tree: Tree, rows: Array, cladogram: bool, latest: float | None) -> TreeLayout:
    parents = tree.parents.tolist()
    is_leaf = forest_of(tree).node_table.nodes >= 0
    lengths = _drawn_lengths(tree).tolist()
    depths = [0.0] * len(parents)
    for node in range(len(parents) - 2, -1, -1):
        depths[node] = depths[parents[node]] + lengths[node]
    x = np.array(depths)
    span = max(depths) - min(depths)
    if latest is not None:
        _require_ages(tree, cladogram, span)
    if cladogram or not 1e-200 < span < 1e200:
        return TreeLayout(_lined_up(parents), rows, "cladogram")
    dated = _as_time_tree(tree, x, is_leaf)
    if dated is None and latest is None:
        return TreeLayout(x, rows, "phylogram")
    ages, intervals = dated or (-x, None)
    present = 0 if latest is None else latest + ages[is_leaf].min()
    ends = None if intervals is None else present - intervals
    return TreeLayout(present - ages, rows, "time" if latest is None else "calendar", ends)
