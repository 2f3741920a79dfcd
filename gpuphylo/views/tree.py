"""Pictures of trees, on a page that grows until their names and values fit."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note
from gpuphylo.trees.treeset import Tree
from gpuphylo.views.figures import POINTS_IN_A_CM, SMALLEST_POINTS, lay_out_now, page_of
from gpuphylo.views.tree_drawing import TreeDrawing
from gpuphylo.views.tree_frames import Pen
from gpuphylo.views.tree_look import Look

if TYPE_CHECKING:
    from gpuphylo.analysis.concordance.factors import Concordance
    from gpuphylo.analysis.consensus.branch_support import Support
    from gpuphylo.analysis.consensus.summary import Consensus

_GROWTH = ((1, 1), (1.25, 1), (1.1, 1.25), (1.3, 1.3), (1.3, 1.65), (1.7, 1.65), (2.1, 2))
"""The factors on the width and the height that are tried in turn."""
_PRINTED_ROWS = 0.7
"""On a page of a given width, many rows stand closer than on a screen."""
_LONGEST_SIDE = 196 * 72
_WIDEST_CIRCLE = 60 * 72
"""Many readers of PDF stop at 200 inches."""


def _points(artist: Any) -> Array:
    return artist.get_window_extent().size * 72 / artist.figure.dpi


def _roomy_size(drawings: Sequence[TreeDrawing], least: Array, is_free: Array) -> Array:
    """The first size of the axes that has room for all values, or else the one that has most.

    A few values that stand apart from their nodes are better than a page that is far larger.
    """
    best = least
    fewest = np.inf
    for step, factors in enumerate(_GROWTH):
        size = np.minimum(least * np.where(is_free, factors, 1), _LONGEST_SIDE)
        if drawings[0].look.circular and is_free.all():
            size = np.full(2, min(size.max(), _WIDEST_CIRCLE))
        plans = [drawing.plan(size) for drawing in drawings]
        unplaced = sum(plan.unplaced for plan in plans)
        apart = [spot.needs_a_pointer for plan in plans for spot in plan.labels.values()]
        if not unplaced and sum(apart) <= 0.025 * step * len(apart):
            return size
        if not is_free.all() and unplaced <= 0.02 * len(apart):  # the page is to be printed
            return size
        if unplaced < fewest:
            best = size
            fewest = unplaced
    return best


def _axes_points(ax: Any) -> Array:
    """Their room, of which a circle takes only a square."""
    return ax.get_position(original=True).size * ax.figure.get_size_inches() * 72


def _set_captions(drawings: Sequence[TreeDrawing], size: Array) -> None:
    for drawing in drawings:
        plan = drawing.plan(size)
        drawing.frame.set_limits(plan.fit)
        drawing.caption(size[0], plan.unplaced, plan.text_size > 0)


def _fit_page(ax: Any, size: Array, page: Array, beside: float) -> Array:
    """Give the axes this size on the sides that `page` leaves free. Returns the size they get."""
    figure = ax.figure
    is_free = np.isnan(page)
    ratios = ax.get_gridspec().get_width_ratios()
    factors = np.array([sum(ratios) / ratios[-1], 1])
    figure.set_size_inches(np.where(is_free, size * factors + [beside + 80, 120], page) / 72)
    for _ in range(2):  # the space between panels grows with the page
        lay_out_now(ax)
        lacking = np.where(is_free, size + 0.5 - _axes_points(ax), 0)
        figure.set_size_inches(figure.get_size_inches() + lacking * factors / 72)
    lay_out_now(ax)
    return np.where(is_free, size, _axes_points(ax))


def _require_room(drawings: Sequence[TreeDrawing], size: Array, page: Array) -> None:
    least = np.max([drawing.least_size() for drawing in drawings], axis=0)
    lacking = np.where(np.isnan(page), 0, least - size) * [len(drawings) * 1.1, 1]
    if not drawings[0].has_names or (lacking <= 0).all():
        return
    needed = [
        f"a {side} of {math.ceil((given + more) / POINTS_IN_A_CM + 0.4)} cm"
        for side, given, more in zip(("width", "height"), page, lacking, strict=True)
        if more > 0
    ]
    taxa = counted(len(drawings[0].tips), "taxon", "taxa")
    other = "" if drawings[0].look.circular or lacking[1] <= 0 else ", or --circular"
    raise InputError(
        f"with names of at least {SMALLEST_POINTS} points, the {taxa} need {' and '.join(needed)}. "
        f"Give that{other}."
    )


def _size_on_own_page(drawings: Sequence[TreeDrawing], page: Array, narrowing: float) -> Array:
    """`page` is in points, with NaN for a side that may grow."""
    last = drawings[-1]
    is_free = np.isnan(page)
    is_circular = last.look.circular
    size = np.max([drawing.wanted_size() for drawing in drawings], axis=0)
    size[0] *= 1 if is_circular else narrowing
    if is_free.all():
        size = _roomy_size(drawings, size, is_free)
    elif is_circular:
        size[:] = np.nanmin(page / [len(drawings), 1])
    else:
        size = np.where(is_free, size, page / [len(drawings), 1])
        size[1] *= _PRINTED_ROWS if is_free[1] and len(last.tips) > 40 else 1
    key = last.colouring and last.colouring.scale.explain(last.ax, size[1], last.colouring.grey)
    beside = _points(key)[0] if key else 0
    if not is_free.all():
        _set_captions(drawings, size)
        size = _fit_page(last.ax, size, page, beside)
        _require_room(drawings, size, page)
        size = (
            np.full(2, size[~is_free].min())
            if is_circular
            else _roomy_size(drawings, size, is_free)
        )
    _set_captions(drawings, size)
    size = _fit_page(last.ax, size, page, beside)
    _require_room(drawings, size, page)
    last.ax.figure.set_layout_engine(None)  # laying the page out once more would draw it twice
    return size


def finish(*drawings: TreeDrawing, narrowing: float = 1) -> list[Pen]:
    """Draw trees that stand side by side. The last has the legend."""
    last = drawings[-1]
    page = page_of(last.ax)
    grows = page is not None
    if page is not None:
        size = _size_on_own_page(drawings, np.array(page), narrowing)
    else:
        size = _points(last.ax)
        if last.colouring:
            last.colouring.scale.explain(last.ax, size[1], last.colouring.grey)
        _set_captions(drawings, size)
        lay_out_now(last.ax)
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
    tree = look.rooted(tree)
    (colouring,) = look.colourings([tree])
    finish(TreeDrawing(tree, ax, look, look.lay_out(tree), colouring, numbers, has_pies=has_pies))


def draw_consensus(tree: "Consensus", ax: Any, numbers: str = "", **options: Any) -> None:
    draw_tree(tree, ax, numbers or tree._numbers, **options)


def draw_support(support: "Support", ax: Any, numbers: str = "", **options: Any) -> None:
    draw_tree(support.tree, ax, numbers or support._methods, **options)


def draw_concordance(result: "Concordance", ax: Any, **options: Any) -> None:
    numbers = "gene concordance factor (%) / local posterior"
    draw_tree(result.tree, ax, numbers, has_pies=True, **options)
