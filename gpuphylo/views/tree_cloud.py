"""A cloudogram: many trees drawn faintly behind one.

Time trees are drawn to scale. In a cladogram, a clade's place follows from the highest and the
lowest row of its taxa. So trees that share a clade draw it in one place, whatever else they hold.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.heights import heights_in
from gpuphylo.trees.sides import links
from gpuphylo.trees.treeset import forest_of
from gpuphylo.views.faint_lines import FaintLines
from gpuphylo.views.figures import BLUE, GREY
from gpuphylo.views.tree import draw_tree, finish
from gpuphylo.views.tree_drawing import TreeDrawing
from gpuphylo.views.tree_layout import TreeLayout, between_children
from gpuphylo.views.tree_look import Look
from gpuphylo.views.untangling import taxon_rows

if TYPE_CHECKING:
    from gpuphylo.analysis.drawing.plot import Drawing


def _spans(forest: Forest, rows: Array) -> tuple[Array, Array]:
    """Each node's depth and row, in a cladogram whose branches all have one slope."""
    codes = forest.node_table.nodes
    clades = np.column_stack((links(codes)[1], np.arange(1, len(codes) + 1))).ravel()
    of_nodes = np.append(np.where(codes >= 0, rows[np.maximum(codes, 0)], np.nan), np.nan)
    low, high = (way.reduceat(of_nodes, clades)[::2] for way in (np.fmin, np.fmax))
    return (low - high) / 2, (low + high) / 2


def _dates(cloud: Forest, of_taxa: Array, stretch: float) -> Array:
    """Each tree is moved so that its tips meet those in front, since it may lack the youngest."""
    table = cloud.node_table
    x = -stretch * heights_in(table)
    is_leaf = table.nodes >= 0
    gaps = np.where(is_leaf, of_taxa[np.maximum(table.nodes, 0)] - x, 0)
    shifts = np.add.reduceat(gaps, table.offsets[:-1]) / cloud.leaf_counts
    return x + np.repeat(shifts, np.diff(table.offsets))


def draw_cloud(result: "Drawing", ax: Any, **more: Any) -> None:
    tree = result.tree
    cloud = result._cloud
    options = {**result._options, **more}
    if cloud is None:
        return draw_tree(tree, ax, **options)
    look = replace(Look(**options), midpoint=False)  # `plot` has rooted all the trees
    front = forest_of(tree)
    layout = look.lay_out(tree)
    rows = taxon_rows(tree, layout.y)
    table = cloud.node_table
    starts = table.offsets[:-1]
    parents = np.concatenate([links(codes)[0] for codes in np.split(table.nodes, starts[1:])])
    parents += np.where(parents < 0, 0, np.repeat(starts, np.diff(table.offsets)))
    if layout.is_timed and result._is_dated and table.lengths.size:
        layout = layout._replace(intervals=None)
        stretch = np.ptp(layout.x) / np.ptp(heights_in(front.node_table))
        x = _dates(cloud, taxon_rows(tree, layout.x), stretch)
        y = between_children(parents.tolist(), rows[np.maximum(table.nodes, 0)].tolist())
    elif not look.time.given:
        layout = TreeLayout(*_spans(front, rows), "cladogram")
        x, y = _spans(cloud, rows)
    else:
        raise InputError(
            f"{cloud.metadata.first_file}: {look.time.given} needs rooted trees with lengths."
        )
    roots = x[table.offsets[1:] - 1]
    # A few very old roots, as from a burn-in, would squeeze all the rest.
    oldest = max(roots.min(), x.max() - 1.5 * (x.max() - np.median(roots)))
    remarks = [result._caption]
    if cut := int((roots < oldest).sum()):
        remarks.append(f"The oldest parts of {cut:,} are out of view.")
    (colouring,) = look.colourings([tree])
    drawing = TreeDrawing(
        tree,
        ax,
        look,
        layout,
        colouring,
        result._numbers,
        "",
        remarks,
        is_slanted=True,
        oldest=oldest,
    )
    (pen,) = finish(drawing)
    alpha = float(np.clip(0.7 * len(cloud) ** -0.55, 0.01, 0.4))
    branches = np.column_stack((parents, np.arange(len(parents))))[parents >= 0]
    points = np.column_stack(pen.path(x[branches], y[branches]))
    ax.add_artist(FaintLines(points, GREY if colouring else BLUE, alpha, 0.7))
    return None
