"""Two trees side by side, or face to face in a tanglegram."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import counted
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views import untangling
from gpuphylo.views.figures import RED, panels
from gpuphylo.views.tree import finish
from gpuphylo.views.tree_drawing import MOST_NAMED, TreeDrawing
from gpuphylo.views.tree_frames import Rectangle
from gpuphylo.views.tree_layout import rows_of
from gpuphylo.views.tree_look import Look

if TYPE_CHECKING:
    from gpuphylo.analysis.diff import Diff


def _join_tips(ax: Any, left: TreeDrawing, right: TreeDrawing) -> None:
    starts = left.layout.y[left.tips]
    taxa = forest_of(left.tree).node_table.nodes[left.tips]
    stops = untangling.taxon_rows(right.tree, right.layout.y)[taxa]
    is_named = len(taxa) <= MOST_NAMED
    x = np.linspace(0, 1, 25 if is_named else 2)
    rows = starts[:, None] + np.outer(stops - starts, x * x * (3 - 2 * x))
    colours = [left.colouring.colours[tip] if left.colouring else "#888888" for tip in left.tips]
    lines = LineCollection(
        list(np.stack((np.broadcast_to(x, rows.shape), rows), axis=2)),
        colors=np.where(left.stands_out, RED, colours).tolist(),
        linewidths=0.7 if is_named else 0.1,
    )
    ax.add_collection(lines)
    ax.set(xlim=(0, 1), ylim=left.ax.get_ylim())


def draw_diff(diff: "Diff", ax: Any, tanglegram: bool = False, **options: Any) -> None:
    look = Look(**options)
    if look.midpoint and diff.rooted:
        raise InputError("--midpoint would move the roots, on which the clades depend")
    forests, marked = diff._drawn_trees(lambda tree: forest_of(look.rooted(Tree(tree))))
    if tanglegram and look.circular:
        raise InputError("a tanglegram cannot be --circular")
    trees = list(map(Tree, forests))
    rows = [rows_of(tree, bool(look.ladderize)) for tree in trees]
    if tanglegram and look.ladderize:
        rows = untangling.untangled(trees, rows[0])
    elif tanglegram or look.ladderize:
        rows[1] = untangling.following(trees[1], untangling.taxon_rows(trees[0], rows[0]))
    axes = (
        panels(ax, 1, 3, width_ratios=[4, 1, 4], wspace=0.001) if tanglegram else panels(ax, 1, 2)
    )
    names = ["First tree", "Second tree"]
    drawings = [
        TreeDrawing(
            tree,
            axes[-side],
            look,
            look.lay_out(tree, rows[side]),
            colouring,
            heading=names[side],
            remarks=[
                f"Marked: {counted(marked[side][1], 'clade' if diff.rooted else 'split')} "
                "that the other tree lacks."
            ],
            marked=marked[side][0],
            is_mirrored=tanglegram and side == 1,
            lines_up_names=tanglegram,
        )
        for side, (tree, colouring) in enumerate(zip(trees, look.colourings(trees), strict=True))
    ]
    # The rows of the two trees stay level, though only one may have a scale bar.
    frames = [drawing.frame for drawing in drawings if isinstance(drawing.frame, Rectangle)]
    for frame in frames:
        frame.rows_below = max(one.rows_below for one in frames)
    if tanglegram:
        axes[1].set_axis_off()
    finish(*drawings, narrowing=0.75)
    if tanglegram:
        _join_tips(axes[1], *drawings)
