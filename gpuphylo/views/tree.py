"""Pictures of trees, on a page that grows until their names and values fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note
from gpuphylo.trees.treeset import Tree
from gpuphylo.views.figures import lay_out_now, may_grow
from gpuphylo.views.tree_colours import colourings
from gpuphylo.views.tree_drawing import Look, TreeDrawing
from gpuphylo.views.tree_frames import Pen

if TYPE_CHECKING:
    from gpuphylo.analysis.concordance.factors import Concordance
    from gpuphylo.analysis.consensus.branch_support import Support

_GROWTH = ((1, 1), (1.25, 1), (1.1, 1.25), (1.3, 1.3), (1.3, 1.65), (1.7, 1.65), (2.1, 2))
"""The factors on the width and the height that are tried in turn."""
_LONGEST_SIDE = 196 * 72
_WIDEST_CIRCLE = 60 * 72
"""Many readers of PDF stop at 200 inches."""


def _points(artist: Any) -> Array:
    return artist.get_window_extent().size * 72 / artist.figure.dpi


def _roomy_size(drawings: Sequence[TreeDrawing], least: Array) -> Array:
    """The first size of the axes that has room for all values, or else the one that has most.

    A few values that stand apart from their nodes are better than a page that is far larger.
    """
    best = least
    fewest = np.inf
    for step, factors in enumerate(_GROWTH):
        size = np.minimum(least * factors, _LONGEST_SIDE)
        if drawings[0].look.circular:
            size = np.full(2, min(size.max(), _WIDEST_CIRCLE))
        plans = [drawing.plan(size) for drawing in drawings]
        unplaced = sum(plan.unplaced for plan in plans)
        apart = [spot.needs_a_pointer for plan in plans for spot in plan.labels.values()]
        if not unplaced and sum(apart) <= 0.025 * step * len(apart):
            return size
        if unplaced < fewest:
            best = size
            fewest = unplaced
    return best


def finish(*drawings: TreeDrawing, narrowing: float = 1) -> list[Pen]:
    """Draw trees that stand side by side. The last has the legend."""
    last = drawings[-1]
    figure = drawings[0].ax.figure
    grows = may_grow(last.ax)
    size = _points(last.ax)
    if grows:
        least = np.max([drawing.wanted_size() for drawing in drawings], axis=0)
        size = _roomy_size(drawings, least * [1 if last.look.circular else narrowing, 1])
    beside = 0.0
    if last.colouring:
        key = last.colouring.scale.explain(last.ax, size[1], last.has_grey)
        beside = _points(key)[0]
    for drawing in drawings:
        plan = drawing.plan(size)
        drawing.frame.set_limits(plan.fit)
        drawing.caption(size[0], plan.unplaced, plan.text_size > 0)
    if grows:
        ratios = last.ax.get_gridspec().get_width_ratios()
        columns = sum(ratios) / ratios[-1]
        figure.set_size_inches((size * [columns, 1] + [beside + 80, 120]) / 72)
        for _ in range(2):  # the space between panels grows with the page
            lay_out_now(last.ax)
            own = last.ax.get_position(original=True).size
            inches = figure.get_size_inches()
            lacking = (size + 0.5) / 72 - own * inches
            figure.set_size_inches(inches + lacking * [columns, 1])
    lay_out_now(last.ax)
    if grows:  # laying the page out once more would draw all of it twice
        figure.set_layout_engine(None)
    pens = []
    unplaced = 0
    for drawing in drawings:
        plan = drawing.plan(size if grows else _points(drawing.ax))
        pens.append(drawing.draw(plan))
        drawing.caption(size[0], plan.unplaced, plan.text_size > 0)
        unplaced += plan.unplaced
    if unplaced:
        remedies = ["a higher --min-support" if last.look.min_support else "--min-support"]
        if last.layout.kind != "cladogram":
            remedies.append("--cladogram")
        note(
            f"The drawing has no room for {counted(unplaced, 'value')}. To make room, give "
            f"{' or '.join(remedies)}."
        )
    return pens


def draw_tree(
    tree: Tree, ax: Any, numbers: str = "", has_pies: bool = False, **options: Any
) -> None:
    look = Look(**options)
    (colouring,) = colourings([tree], look.color_by, look.metadata)
    finish(TreeDrawing(tree, ax, look, look.lay_out(tree), colouring, numbers, has_pies=has_pies))


def draw_consensus(
    tree: Tree, ax: Any, numbers: str = "support in the trees", **options: Any
) -> None:
    draw_tree(tree, ax, numbers, **options)


def draw_support(support: "Support", ax: Any, numbers: str = "", **options: Any) -> None:
    draw_tree(support.tree, ax, numbers or support._methods, **options)


def draw_concordance(result: "Concordance", ax: Any, **options: Any) -> None:
    numbers = "gene concordance factor (%) / local posterior"
    draw_tree(result.tree, ax, numbers, has_pies=True, **options)
