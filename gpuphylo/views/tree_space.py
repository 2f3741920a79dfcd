"""The map of tree space."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from gpuphylo.errors import InputError
from gpuphylo.io.tables.mappings import Column
from gpuphylo.io.tables.metadata import TaxonTable
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import number_of, quoted
from gpuphylo.trees.weights import are_copies, tree_weights
from gpuphylo.views.colour_scales import NO_VALUE, OTHER, PALETTE, scale_of_column
from gpuphylo.views.figures import (
    GREY,
    INK,
    MOST_NAMED_TREES,
    RED,
    as_label,
    lay_out_now,
    legend,
    sized,
)
from gpuphylo.views.label_placement import text_width

if TYPE_CHECKING:
    from gpuphylo.analysis.tree_space.mapping import TreeSpace

_CELLS = 110
"""Across the map. Trees in one cell would hide each other, and so share a mark."""
_LEAST_AREA = 9
_MOST_AREA = 420
_NAME_POINTS = 7


class _Marks(NamedTuple):
    places: Array
    counts: Array
    """A mark lies behind the smaller ones at its place, and counts their trees too."""
    colours: list[str]
    cell_of_tree: Array
    cells: Array


def _tree_sizes(result: "TreeSpace") -> tuple[Array, bool]:
    """How much each tree counts, and whether that is in percent of the weight, not in trees."""
    weights = tree_weights(result._forest.metadata) if result._forest else None
    if weights is None:
        return np.ones(len(result.labels)), False
    return (weights, False) if are_copies(weights) else (100 * weights / weights.sum(), True)


def _marks(places: Array, colours: list[str], tree_sizes: Array) -> _Marks:
    step = np.maximum(np.ptp(places, axis=0) / _CELLS, 1e-9)
    grid = np.round(places / step).astype(np.int64)
    grid -= grid.min(axis=0)
    # Sorting one number for each tree is many times quicker than sorting rows.
    _, cell_of_tree = np.unique(grid[:, 0] * (_CELLS + 2) + grid[:, 1], return_inverse=True)
    sizes = np.bincount(cell_of_tree)
    centres = np.column_stack([np.bincount(cell_of_tree, axis) / sizes for axis in places.T])
    palette = np.array(sorted(set(colours)))
    place_in_palette = {colour: number for number, colour in enumerate(palette.tolist())}
    colour_of_tree = np.fromiter(map(place_in_palette.__getitem__, colours), np.int64)
    codes, mark_of_tree = np.unique(
        cell_of_tree * len(palette) + colour_of_tree, return_inverse=True
    )
    counts = np.bincount(mark_of_tree, tree_sizes)
    pairs = np.array(np.divmod(codes, len(palette)))
    order = np.lexsort((counts, pairs[0]))
    cells, numbers = pairs[:, order]
    totals = np.bincount(cell_of_tree, tree_sizes)
    stacked = counts[order].cumsum() - (totals.cumsum() - totals)[cells]
    order = np.argsort(-stacked, kind="stable")
    drawn = palette[numbers[order]].tolist()
    return _Marks(centres[cells[order]], stacked[order], drawn, cell_of_tree, cells[order])


def _area(counts: Any, marks: _Marks) -> Any:
    """In proportion to the trees, unless the largest mark would then cover the map."""
    room = min(_MOST_AREA, max(40_000 / len(marks.counts), 3 * _LEAST_AREA))
    power = min(np.log(room / _LEAST_AREA) / np.log(max(marks.counts.max(), 2)), 1)
    return _LEAST_AREA * np.maximum(counts, 1.0) ** power


def _groups(result: "TreeSpace") -> dict[str, Array]:
    if result.clusters == 1 and 1 < len(result._runs) <= len(PALETTE):
        return result._runs
    in_cores = np.where(result._in_halo, -1, result.labels)
    return {
        f"Cluster {number_of(k)}": np.flatnonzero(in_cores == k) for k in range(result.clusters)
    }


def _by_table(result: "TreeSpace", metadata: Any, color_by: str | None, column: Column) -> Any:
    try:
        table = TaxonTable(metadata, result._tree_names, [color_by or ""], column)
    except InputError as error:
        raise InputError(str(error).replace("any taxon of", "any of")) from None
    if (chosen := table.column_named(color_by, "--color-by")) is None:
        raise InputError(f"--color-by: there is no column {quoted(str(color_by))}. {table.choices}")
    return scale_of_column(table, chosen, ("tree", "trees"))


def _write_names(ax: Any, marks: _Marks, names: list[str]) -> None:
    """Each goes to the nearest free place beside its mark."""
    to_points = 72 / ax.figure.dpi
    centres = ax.transData.transform(marks.places) * to_points
    radii = np.sqrt(_area(marks.counts, marks))[:, None] / 2 + 2
    taken = np.hstack((centres - radii, centres + radii))
    frame = ax.get_window_extent().extents * to_points
    for mark in np.unique(marks.cells, return_index=True)[1].tolist():
        trees = np.flatnonzero(marks.cell_of_tree == marks.cells[mark])
        labels = [as_label(names[tree]) for tree in trees]
        step = max(24 // (2 + max(map(len, labels))), 1)
        lines = [", ".join(labels[k : k + step]) for k in range(0, len(labels), step)]
        text = "\n".join(lines)
        widest = max(text_width(line, _NAME_POINTS) for line in lines)
        half = np.array([widest, 1.2 * _NAME_POINTS * len(lines)]) / 2
        angles = np.radians([0, 180, 90, 270, 45, 135, 225, 315])
        ways = np.column_stack((np.cos(angles), np.sin(angles)))
        gaps = radii[mark] + 1 + 7 * np.arange(12)
        offsets = np.concatenate([ways * gap + np.sign(ways.round(3)) * half for gap in gaps])
        boxes = np.hstack((centres[mark] + offsets - half, centres[mark] + offsets + half))
        overlaps = (boxes[:, None, :2] < taken[:, 2:]) & (boxes[:, None, 2:] > taken[:, :2])
        is_outside = (boxes[:, :2] < frame[:2]).any(axis=1) | (boxes[:, 2:] > frame[2:]).any(axis=1)
        best = int((overlaps.all(axis=2).sum(axis=1) + 9 * is_outside).argmin())
        taken = np.vstack((taken, boxes[best]))
        pointer = {"arrowstyle": "-", "color": GREY, "linewidth": 0.4, "shrinkA": 0}
        ax.annotate(
            text,
            marks.places[mark],
            offsets[best],
            textcoords="offset points",
            size=_NAME_POINTS,
            ha="center",
            va="center",
            in_layout=False,
            arrowprops=pointer if best >= len(ways) else None,
        )


def _dot(colour: str, area: float = 30, **style: Any) -> Line2D:
    style = {"markeredgewidth": 0} | style
    return Line2D([], [], linestyle="", marker="o", color=colour, markersize=area**0.5, **style)


def _label_axes(result: "TreeSpace", ax: Any) -> None:
    axes = [
        f"Axis {k} ({100 * share:.1f} % of the variance)"
        for k, share in enumerate(result.explained, 1)
    ]
    found = f"{result.clusters} clusters, silhouette {result.silhouette:.2f}"
    found = "One cluster" if result.clusters == 1 else found
    if result.halo:
        found += f", with a halo of {result.halo:,}"
    shown = f"{found}\nThe map shows {100 * sum(result.explained[:2]):.0f} % of the variance"
    ax.set(xlabel=axes[0], ylabel=axes[1] if axes[1:] else "Tree")
    ax.set_title(
        f"{shown}\n{result._caution}".strip(), color=RED if result._caution else "black", size=9
    )


@sized(lambda _: (7.2, 5.4))
def draw_tree_space(
    result: "TreeSpace",
    ax: Any,
    metadata: Any = None,
    color_by: str | None = None,
    taxon_column: Column = None,
) -> None:
    trees = len(result.labels)
    has_second = len(result.explained) > 1
    places = np.column_stack((result.coordinates[:, :2], np.arange(1, trees + 1)))[:, :2]
    colours = np.full(trees, NO_VALUE)
    entries = {}
    if metadata is not None:
        scale, values = _by_table(result, metadata, color_by, taxon_column)
        colour_of = {value: scale.colour(value) for value in set(values)}
        colours[:] = [colour_of[value] for value in values]
        key = scale.explain(ax, 250, "No value" * (None in values))
        if ax.legend_:
            ax.add_artist(key).set_clip_on(False)  # so that the next legend does not replace it
    elif color_by is not None:
        raise InputError("--color-by names a column of the table of --metadata")
    else:
        for k, (name, members) in enumerate(_groups(result).items()):
            colours[members] = colour = PALETTE[k] if k < len(PALETTE) else OTHER
            entries[f"{name} ({len(members):,})" if colour != OTHER else "Other clusters"] = _dot(
                colour
            )
    is_placed = result.labels >= 0
    in_halo = result._in_halo[is_placed]
    # A halo's marks are hollow, so they never share one with a cluster's.
    kinds = np.char.add(colours[is_placed], np.where(in_halo, "o", "")).tolist()
    sizes, are_percent = _tree_sizes(result)
    marks = _marks(places[is_placed], kinds, sizes[is_placed])
    is_hollow = np.char.endswith(marks.colours, "o")
    own = np.char.rstrip(marks.colours, "o")
    ax.scatter(
        *marks.places.T,
        _area(marks.counts, marks),
        facecolors=np.where(is_hollow, "none", own).tolist(),
        edgecolors=np.where(is_hollow, own, "white").tolist(),
        linewidths=np.where(is_hollow, 0.6, 0.25),
        rasterized=len(marks.counts) > 5000,
        clip_on=False,
    )
    if in_halo.any():
        entries[f"Halo ({result.halo:,})"] = _dot(
            NO_VALUE, markerfacecolor="none", markeredgewidth=0.6
        )
    medoids = list(result.medoids)
    cells = marks.cell_of_tree[np.cumsum(is_placed)[medoids] - 1]
    around = np.sqrt(_area(np.bincount(marks.cell_of_tree, sizes[is_placed])[cells], marks)) + 5
    ax.scatter(
        *places[medoids].T,
        around**2,
        facecolors="none",
        edgecolors=INK,
        linewidths=1,
        clip_on=False,
    )
    entries["Medoid"] = _dot(INK, 60, markerfacecolor="none", markeredgewidth=1)
    if (most := round(marks.counts.max())) > 1:
        entries["1 % or less" if are_percent else "1 tree"] = _dot(GREY, _LEAST_AREA)
        entries[f"{most} % of the weight" if are_percent else f"{most:,} trees"] = _dot(
            GREY, _area(most, marks)
        )
    place = {"loc": "lower left", "bbox_to_anchor": (1, 0)}
    legend(ax, list(entries.values()), list(entries), fontsize=8, labelspacing=0.8, **place)
    _label_axes(result, ax)
    ax.margins(0.15 if trees <= MOST_NAMED_TREES else 0.08)
    if has_second:
        ax.set_aspect("equal", "datalim")
    for _ in range(2):  # equal scales change the ticks, and wider ticks need another layout
        lay_out_now(ax)
        ax.apply_aspect()
    if trees <= MOST_NAMED_TREES:
        _write_names(ax, marks, np.array(result._tree_names)[is_placed].tolist())
