"""A tree with its support."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.trees.names import unquote
from gpuphylo.trees.sides import links
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views.figures import BLUE, GREY, RED, Size, panels, short, sized

if TYPE_CHECKING:
    from gpuphylo.analysis.consensus.branch_support import Support
    from gpuphylo.analysis.tree_difference import Diff

_INCHES_A_LEAF = 0.15
_MOST_NAMED = 800
_SMALLEST_POINTS = 3


def _size(tree: "Tree | Diff") -> Size:
    leaves = len(tree.taxa)
    width = 7 + min(leaves / 60, 4)
    return width, 12 if leaves > _MOST_NAMED else max(1 + _INCHES_A_LEAF * leaves, 3)


def _positions(nodes: Array, lengths: Array | None, parents: Array) -> tuple[Array, Array]:
    """Each node's depth and row. Without lengths, the leaves line up."""
    rows, heights = (np.cumsum(nodes >= 0) - 1.0).tolist(), [0] * len(nodes)
    highest, lowest = [0.0] * len(nodes), [np.inf] * len(nodes)
    for node, parent in enumerate(parents.tolist()):
        if nodes[node] < 0:
            rows[node] = (lowest[node] + highest[node]) / 2
        if parent >= 0:
            lowest[parent], highest[parent] = min(lowest[parent], rows[node]), rows[node]
            heights[parent] = max(heights[parent], heights[node] + 1)
    depths = heights[-1] - np.array(heights, float)
    if lengths is not None:
        for node in range(len(nodes) - 2, -1, -1):
            depths[node] = depths[parents[node]] + lengths[node]
    return depths, np.array(rows)


@sized(_size)
def draw_tree(tree: Tree, ax: Any) -> None:
    _draw(tree, ax, None)


def _draw(tree: Tree, ax: Any, marked: Array | None) -> None:
    """The branches above the `marked` nodes are highlighted."""
    node_table, leaves = forest_of(tree).node_table, len(tree.taxa)
    nodes, parents = node_table.nodes, links(node_table.nodes)[0]
    lengths = np.maximum(np.nan_to_num(node_table.lengths), 0)
    has_lengths = bool(lengths[:-1].any())
    x, y = _positions(nodes, lengths if has_lengths else None, parents)
    # Labels on very short branches would cover each other, and they are what the picture is for.
    labelled = lengths[np.flatnonzero(node_table.labels[:-1] >= 0)] if has_lengths else lengths[:0]
    if leaves <= _MOST_NAMED and (labelled < 0.02 * x.max()).sum() > 0.25 * len(labelled):
        has_lengths, (x, y) = False, _positions(nodes, None, parents)
        ax.set_title("Branch lengths are not to scale", size=8, loc="right", color=GREY)
    up = parents[:-1]
    corners = np.stack((x[up], y[up], x[up], y[:-1], x[:-1], y[:-1]), axis=1).reshape(-1, 3, 2)
    ax.add_collection(
        LineCollection(
            list(corners), colors="#333333", linewidths=0.8 if leaves <= _MOST_NAMED else 0.25
        )
    )
    if marked is not None:
        thickness = 2.4 if leaves <= _MOST_NAMED else 0.8
        branches = list(corners[marked, 1:])
        ax.add_collection(LineCollection(branches, colors=RED, linewidths=thickness, zorder=3))

    width, height = 72 * ax.get_position(original=True).size * ax.figure.get_size_inches()
    points, margin = min(height / (leaves + 1), 9), 0.01
    if points >= _SMALLEST_POINTS and leaves <= _MOST_NAMED:
        names = [short(name) for name in tree.taxa]
        margin = min(0.58 * points * (max(map(len, names)) + 1) / width, 0.6)
        for node in np.flatnonzero(nodes >= 0):
            ax.text(
                x[node],
                y[node],
                " " + names[nodes[node]],
                size=points,
                va="center",
                in_layout=False,
            )
        for node in np.flatnonzero(node_table.labels >= 0):
            label = short(
                unquote(node_table.label_text.row(node_table.labels[node]).tobytes().decode()), 20
            )
            ax.annotate(
                label,
                (x[node], y[node]),
                (-1.5, 0.5),
                textcoords="offset points",
                size=0.8 * points,
                color=BLUE,
                ha="right",
                va="bottom",
                in_layout=False,
            )
    else:
        ax.set_title(f"{leaves:,} taxa: too many to name at this size")
    span = max(x.max(), 1e-300)
    ax.set(xlim=(-0.04 * span, span / (1 - margin)), ylim=(leaves, -1.2), yticks=[])
    ax.spines["left"].set_visible(False)
    if has_lengths:
        ax.set_xlabel("Branch length from the root")
    else:
        ax.set_axis_off()


@sized(lambda support: _size(support.tree))
def draw_support(support: "Support", ax: Any) -> None:
    draw_tree(support.tree, ax)


@sized(lambda diff: (1.6 * _size(diff)[0], _size(diff)[1] + 0.5))
def draw_diff(diff: "Diff", ax: Any) -> None:
    kind = "clade" if diff.rooted else "split"
    for panel, (forest, marked) in zip(panels(ax, 1, 2), diff._drawn_trees(), strict=True):
        _draw(Tree(forest), panel, marked)
        panel.set_title(
            f"{short(forest.metadata.describe(0), 60)}\n"
            f"Highlighted: {counted(len(marked), kind)} that the other tree lacks",
            size=10,
        )
