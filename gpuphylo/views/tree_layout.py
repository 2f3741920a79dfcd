"""Where a tree's nodes go in its drawing, and what is written beside them."""

import math
from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.node_arrays import inner_labels
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views.figures import short

_INTERVAL_KEYS = (
    "height_95%_HPD",
    "height_95.0%_HPD",
    "age_95%_HPD",
    "age_95%HPD",
    "height_95%HPD",
)
_POSTERIOR_KEYS = ("posterior", "prob")


class Layout(NamedTuple):
    x: Array
    """The distance from the root. In a time tree it is minus the age."""
    y: Array
    """Leaves have the rows 0, 1, 2 and so on."""
    kind: str
    """`cladogram`, `phylogram` or `time`."""
    intervals: Array | None
    """The two ends of each node's age, or NaN."""


def _numbers(tree: Tree, key: str, axes: int = 1) -> Array | None:
    values = tree.annotations.get(key)
    is_fit = (
        values is not None and values.dtype.kind == "f" and values.shape[1:] == (2,) * (axes - 1)
    )
    return np.where(np.isfinite(values), values, np.nan) if is_fit and values is not None else None


def _rows(parents: list[int], is_leaf: Array, ladderize: bool) -> Array:
    sizes = is_leaf.astype(int).tolist()
    for node, parent in enumerate(parents[:-1]):
        sizes[parent] += sizes[node]
    order = np.lexsort((np.array(sizes[:-1]) * ladderize, -np.array(parents[:-1])))
    tops, filled = [0] * len(sizes), [0] * len(sizes)
    for node in order.tolist():  # parents come first, and then siblings from the top down
        parent = parents[node]
        tops[node], filled[parent] = tops[parent] + filled[parent], filled[parent] + sizes[node]
    rows, lowest, highest = list(map(float, tops)), [math.inf] * len(sizes), [0.0] * len(sizes)
    for node, parent in enumerate(parents):
        if lowest[node] < math.inf:
            rows[node] = (lowest[node] + highest[node]) / 2
        if parent >= 0:
            lowest[parent], highest[parent] = (
                min(lowest[parent], rows[node]),
                max(highest[parent], rows[node]),
            )
    return np.array(rows)


def _lined_up(parents: list[int]) -> Array:
    heights = [0] * len(parents)
    for node, parent in enumerate(parents[:-1]):
        heights[parent] = max(heights[parent], heights[node] + 1)
    return heights[-1] - np.array(heights, float)


def _as_time_tree(tree: Tree, depths: Array, is_leaf: Array) -> tuple[Array, Array | None] | None:
    """The ages and their intervals, if the annotations say that the heights are ages."""
    found = (_numbers(tree, key, 2) for key in _INTERVAL_KEYS)
    intervals, stated = (
        next((one for one in found if one is not None), None),
        _numbers(tree, "height"),
    )
    if not tree.rooted or (intervals is None and stated is None):
        return None
    youngest = np.flatnonzero(is_leaf)[depths[is_leaf].argmax()]
    ages = depths[youngest] - depths + (0 if stated is None else np.nan_to_num(stated[youngest]))
    of_ancestors = _numbers(tree, "CAheight_mean")
    if of_ancestors is not None and np.allclose(ages[~is_leaf], of_ancestors[~is_leaf]):
        intervals = _numbers(tree, "CAheight_95%_HPD", 2)
    return ages, intervals


def lay_out(tree: Tree, cladogram: bool, ladderize: bool) -> Layout:
    parents, is_leaf = tree.parents.tolist(), forest_of(tree).node_table.nodes >= 0
    rows, lengths = (
        _rows(parents, is_leaf, ladderize),
        np.nan_to_num(tree.lengths).tolist(),
    )
    depths = [0.0] * len(parents)
    for node in range(len(parents) - 2, -1, -1):
        depths[node] = depths[parents[node]] + lengths[node]
    if cladogram or not 1e-200 < max(depths) - min(depths) < 1e200:
        return Layout(_lined_up(parents), rows, "cladogram", None)
    if dated := _as_time_tree(tree, np.array(depths), is_leaf):
        return Layout(-dated[0], rows, "time", dated[1])
    return Layout(np.array(depths), rows, "phylogram", None)


class SupportLabels(NamedTuple):
    texts: dict[int, str]
    """By node, with the strongest first, since those have first claim to the room."""
    is_posterior: bool
    below_cutoff: int


def _parts(label: str) -> list[float] | None:
    """The numbers in a label such as `88.5/97`, or None if it is a name."""
    try:
        parts = [float(part) if part else math.nan for part in label.split("/")]
    except ValueError:
        return None
    return None if any(map(math.isinf, parts)) else parts


def _rounded(value: float, is_share: bool) -> str:
    """Support that is not full never looks full."""
    if math.isnan(value):
        return "–"
    if is_share:
        return f"{value:g}" if value in (0, 1) else f"{min(round(value, 2), 0.99) + 0.0:.2f}"
    return f"{min(value, 99) if value < 100 else value:.0f}"


def support_labels(tree: Tree, min_support: float | None) -> SupportLabels:
    """From the posteriors if the tree has those, and otherwise from its labels."""
    table, found = forest_of(tree).node_table, (_numbers(tree, key) for key in _POSTERIOR_KEYS)
    posteriors, inner = (
        next((one for one in found if one is not None), None),
        np.flatnonzero(table.nodes[:-1] < 0),
    )
    labels = inner_labels(table)
    # `support` labels a tree anew, and then its labels are what the picture is for.
    if posteriors is not None and not all(
        not labels[node] or _agrees(labels[node], posteriors[node]) for node in inner
    ):
        posteriors = None
    if posteriors is not None:
        labels[inner] = ["" if math.isnan(p) else repr(p) for p in posteriors[inner].tolist()]
    parts = {node: _parts(labels[node]) for node in inner.tolist() if labels[node]}
    numeric = [values for values in parts.values() if values]
    are_shares = [
        not any(abs(values[k]) > 1 for values in numeric if k < len(values))
        for k in range(max(map(len, numeric), default=1))
    ]
    cutoff = -math.inf if min_support is None else min_support
    if are_shares[0] and cutoff > 1:
        cutoff /= 100
    elif not are_shares[0] and 0 < cutoff < 1:
        cutoff = round(100 * cutoff, 9)
    texts = {
        node: short(labels[node], 20)
        if values is None
        else "/".join(map(_rounded, values, are_shares))
        for node, values in sorted(parts.items(), key=lambda item: -(item[1] or [math.inf])[0])
        if values is None or not values[0] < cutoff
    }
    return SupportLabels(texts, posteriors is not None, len(parts) - len(texts))


def _agrees(label: str, posterior: float) -> bool:
    values = _parts(label) or []
    return (
        len(values) == 1
        and min(abs(values[0] - 100 * posterior), 100 * abs(values[0] - posterior)) <= 0.51
    )
