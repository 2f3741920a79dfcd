"""Where a tree's nodes go in its drawing, and what is written beside them."""

import math
from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.annotation_keys import AGE_INTERVAL, SUPPORT_KEYS
from gpuphylo.trees.annotations import numbers_under
from gpuphylo.trees.dating import has_age, is_ultrametric
from gpuphylo.trees.labels import Label
from gpuphylo.trees.node_arrays import inner_labels
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views.figures import short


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


def lay_out(tree: Tree, cladogram: bool, ladderize: bool) -> Layout:
    parents, is_leaf = tree.parents.tolist(), forest_of(tree).node_table.nodes >= 0
    rows = _rows(parents, is_leaf, ladderize)
    lengths = _drawn_lengths(tree).tolist()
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


def _rounded(value: float, is_share: bool) -> str:
    """Support that is not full never looks full."""
    if math.isnan(value):
        return "–"
    if is_share:
        return f"{value:g}" if value in (0, 1) else f"{min(round(value, 2), 0.99) + 0.0:.2f}"
    return f"{min(value, 99) if value < 100 else value:.0f}"


def _annotated_support(tree: Tree, labels: dict[int, Label]) -> tuple[str, Array] | None:
    """The key and values of support in annotations, unless the labels say something else."""
    found = numbers_under(SUPPORT_KEYS, forest_of(tree).node_table)
    for key in (key for key in SUPPORT_KEYS if key in found):
        values = found[key].numbers
        # `support` labels a tree anew, and then its labels are what the picture is for.
        are_alike = (_agrees(one, values[node]) for node, one in labels.items() if one.support)
        if not np.isnan(values).all() and all(are_alike):
            return key, values
    return None


def support_labels(tree: Tree, min_support: float | None) -> SupportLabels:
    """From the annotations if the tree has support there, and otherwise from its labels."""
    table = forest_of(tree).node_table
    texts_by_node = inner_labels(table)
    labels = {
        n: Label.of(texts_by_node[n]) for n in np.flatnonzero(table.is_inner_branch()).tolist()
    }
    key = "pp1" if any(label.fields for label in labels.values()) else ""
    if annotated := _annotated_support(tree, labels):
        key, values = annotated
        for node, label in labels.items():
            labels[node] = label._replace(support=f"{values[node]}".replace("nan", ""))
    parts = {node: label.numbers for node, label in labels.items() if label.text}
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
    texts, below_cutoff = {}, 0
    for node in sorted(parts, key=lambda node: -(parts[node] or [math.inf])[0]):
        is_weak = bool(parts[node]) and parts[node][0] < cutoff
        support = "" if is_weak else "/".join(map(_rounded, parts[node], are_shares))
        below_cutoff += is_weak
        if text := f"{short(labels[node].name, 20)} {support}".strip():
            texts[node] = text
    return SupportLabels(texts, key in ("posterior", "prob", "pp1"), below_cutoff)


def _agrees(label: Label, value: float) -> bool:
    numbers = label.numbers
    if len(numbers) != 1:
        return False
    return min(abs(numbers[0] - 100 * value), 100 * abs(numbers[0] - value)) <= 0.51
