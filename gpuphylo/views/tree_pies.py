"""The pie on each branch of a species tree, which shows what the genes say about it."""

import math
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform, ScaledTranslation

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.treeset import Tree
from gpuphylo.views.figures import BLUE, COLOURS, page_of
from gpuphylo.views.label_placement import Spot
from gpuphylo.views.tree_frames import Pen
from gpuphylo.views.tree_layout import TreeLayout

_SLICES = {
    "gcf_n": ("Genes with the branch", BLUE),
    "gdf1_n": ("Alternative 1", COLOURS[1]),
    "gdf2_n": ("Alternative 2", COLOURS[3]),
    "gdfp_n": ("Other conflict", "#888888"),
    "unresolved_n": ("Unresolved", "#E2E2E2"),
}


def gene_counts(tree: Tree) -> dict[int, Array]:
    """The size of each slice, for the nodes that some gene can decide."""
    if "gcf" not in tree.annotations:
        return {}
    counts = np.column_stack([tree.annotations[key] for key in _SLICES])
    counts[:, -2] -= counts[:, -1]
    return {node: counts[node] for node in np.flatnonzero(counts.sum(axis=1) > 0).tolist()}


def explain_pies(ax: Any, has_time_axis: bool) -> None:
    handles = [Patch(color=colour, label=name) for name, colour in _SLICES.values()]
    width = (page_of(ax) or (math.nan,))[0]
    columns = 1 if width < 260 else 2 if width < 380 else 3
    drop = ScaledTranslation(0, -30 / 72 * has_time_axis, ax.figure.dpi_scale_trans)
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": ax.transAxes + drop}
    below = ax.legend(handles=handles, ncols=columns, fontsize=8, **place)
    ax.add_artist(below).set_clip_on(False)  # so that a legend of colours does not replace it
    ax.legend_ = None


def draw_pies(
    pen: Pen, layout: TreeLayout, counts: dict[int, Array], spots: dict[int, Spot], radius: float
) -> None:
    if not spots:
        return
    nodes = list(spots)
    right, down = np.array([spot[:2] for spot in spots.values()]).T
    x = layout.x[nodes]
    rows = layout.y[nodes]
    moved_x, moved_rows = pen.moved(x, rows, right, down, radius)
    pen.pointers(x, rows, right, down)
    wedges = []
    for node, *centre in zip(nodes, *pen.frame.places(pen.fit, moved_x, moved_rows), strict=True):
        ends = 90 - 360 * np.cumsum(counts[node]) / counts[node].sum()
        for start, stop, (_, colour) in zip([90, *ends], ends, _SLICES.values(), strict=False):
            if stop < start:
                wedges.append((Path.wedge(stop, start), centre, colour))
    paths, centres, colours = zip(*wedges, strict=True)
    pies = PathCollection(
        paths,
        [radius**2],
        offsets=centres,
        offset_transform=pen.ax.transData,
        facecolors=colours,
        linewidths=0,
        zorder=4,
    )
    pies.set_transform(IdentityTransform())
    pen.ax.add_collection(pies, autolim=False)
