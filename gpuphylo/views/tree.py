"""The one drawing of a tree, with its support, its ages or its concordance."""

import math
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import IdentityTransform

from gpuphylo.inputs.names import TaxonNames, read_names, taxon_flags
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note
from gpuphylo.runtime.options import real_number
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views import tree_layout
from gpuphylo.views.figures import BLUE, COLOURS, GREY, RED, Size, lay_out_now, panels, short, sized
from gpuphylo.views.label_placement import LINE_HEIGHT, Page, text_width

if TYPE_CHECKING:
    from gpuphylo.analysis.concordance.factors import Concordance
    from gpuphylo.analysis.consensus.branch_support import Support
    from gpuphylo.analysis.diff import Diff

_MOST_NAMED = 800
_LARGEST_POINTS, _SMALLEST_POINTS, _CAPTION_POINTS = 9, 3, 8
_INK = "#222222"
_SLICES = {
    "gcf_n": ("Genes with the branch", BLUE),
    "gdf1_n": ("Alternative 1", COLOURS[1]),
    "gdf2_n": ("Alternative 2", COLOURS[3]),
    "gdfp_n": ("Other conflict", "#888888"),
    "unresolved_n": ("Unresolved", "#E2E2E2"),
}


def _size(tree: "Tree | Diff", inches_a_leaf: float = 0.16) -> Size:
    leaves = len(tree.taxa)
    height = (
        12
        if leaves > _MOST_NAMED
        else 1.4 + max(inches_a_leaf * leaves, min(0.25 * leaves, 4.5), 1.6)
    )
    width = 7.2 + min(leaves / 60, 3.8)
    if isinstance(tree, Tree) and leaves > 50 and (tree.lengths[:-1] > 0).any():
        # A few long branches squeeze all the others, so those get a wider page.
        is_squeezed = np.nanmedian(tree.lengths[:-1]) < 0.02 * np.nanmax(tree.lengths[:-1])
        width *= 1.5 if is_squeezed else 1
    return width, height


@dataclass
class _Drawing:
    """Set it up, and then call `finish`, which needs the axes to have their final size."""

    tree: Tree
    ax: Any
    min_support: float | None = None
    highlight: TaxonNames = ()
    cladogram: bool = False
    ladderize: bool = True
    numbers: str = ""
    """What the support values are, for the caption."""
    heading: str = ""
    marked: Array | None = None
    """The nodes whose branches stand out."""
    has_pies: bool = False

    def __post_init__(self) -> None:
        if self.min_support is not None:
            real_number("min_support", self.min_support, -1)
        forest = forest_of(self.tree)
        self._codes, self._leaves = forest.node_table.nodes, len(forest.taxa)
        self._is_highlighted = taxon_flags(read_names(self.highlight), forest, "--highlight")
        self._layout = tree_layout.lay_out(self.tree, self.cladogram, self.ladderize)
        self._lacks_length = np.isnan(self.tree.lengths[:-1]) & (self._layout.kind != "cladogram")
        self._support = tree_layout.SupportLabels({}, False, 0)
        if self._leaves <= _MOST_NAMED:
            self._support = tree_layout.support_labels(self.tree, self.min_support)
        self._branches()
        self._axes()
        self._caption(len(self._support.texts), True)  # the longest that it can become

    def _branches(self) -> None:
        x = self._layout.x
        y = self._layout.y
        up = self.tree.parents[:-1]
        is_named = self._leaves <= _MOST_NAMED
        gaps = np.full(len(up), np.nan)
        across, down = (
            np.stack(parts, 1)
            for parts in ((x[up], x[up], x[:-1], gaps), (y[up], y[:-1], y[:-1], gaps))
        )
        style = {"color": _INK, "linewidth": 0.8 if is_named else 0.25}
        solid = across.copy()
        solid[self._lacks_length, 2] = np.nan
        self.ax.plot(solid.ravel(), down.ravel(), **style)
        if self._lacks_length.any():
            ends = (part[self._lacks_length, 1:].ravel() for part in (across, down))
            self.ax.plot(*ends, linestyle=":", **style)
        if self.marked is not None:
            ends = (part[self.marked, 1:].ravel() for part in (across, down))
            self.ax.plot(
                *ends, color=RED, linewidth=2.4 if is_named else 0.8, solid_capstyle="butt"
            )
            # A branch that is very short would not show by itself.
            self.ax.plot(
                x[self.marked], y[self.marked], "o", color=RED, markersize=1.5 + 3 * is_named
            )

    def _axes(self) -> None:
        ax, is_timed = self.ax, self._layout.kind == "time"
        has_bar = self._layout.kind == "phylogram"
        ax.set(
            ylim=(
                self._leaves
                - 0.3
                + has_bar * max(2, self._leaves / 60 * (self._leaves > _MOST_NAMED)),
                -1,
            ),
            yticks=[],
        )
        if is_timed:
            ax.spines["left"].set_visible(False)
            ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{0.0 - value:.6g}"))
            ax.set_xlabel("Time before present (the youngest tip)")
            ax.grid(axis="x", color="#EEEEEE", zorder=0)
            ax.set_axisbelow(True)
        else:
            ax.set_axis_off()
        if self.has_pies:
            handles = [Patch(color=colour, label=name) for name, colour in _SLICES.values()]
            ax.legend(
                handles=handles,
                loc="upper left",
                bbox_to_anchor=(0, 0),
                ncols=len(handles),
                fontsize=_CAPTION_POINTS,
            )

    def _caption(self, unplaced: int, is_named: bool) -> None:
        support, parts = self._support, []
        if numbers := "posterior probability" if support.is_posterior else self.numbers:
            cutoff = f", where at least {self.min_support:g}" if support.below_cutoff else ""
            if support.texts:
                parts.append(f"Numbers: {numbers}{cutoff}.")
        elif support.below_cutoff:
            parts.append(f"Support below {self.min_support:g} is hidden.")
        if self._layout.intervals is not None:
            parts.append("Bars: 95 % HPD intervals of the ages.")
        if not self.tree.rooted:
            parts.append("The tree is unrooted, so the root here is arbitrary.")
        if self.cladogram and not np.isnan(self.tree.lengths).all():
            parts.append("Branch lengths are not shown.")
        if self._lacks_length.any():
            parts.append("Dotted branches have no length, and are not to scale.")
        if not is_named:
            parts.append(f"{self._leaves:,} taxa are too many to name at this size.")
        elif unplaced:
            parts.append(f"No room for {counted(unplaced, 'value')}.")
        lines = textwrap.wrap(
            " ".join(parts), max(int(self._points()[0] / (0.56 * _CAPTION_POINTS)), 20)
        )
        self.ax.set_title(
            "\n".join([*filter(None, [self.heading]), *lines]),
            size=_CAPTION_POINTS,
            loc="left",
            color=GREY,
        )

    def _points(self) -> Array:
        return self.ax.get_window_extent().size * 72 / self.ax.figure.dpi

    def _fit_width(self, room: Array, margin: float) -> float:
        """Set the limits so that `room` points fit to the right of each node. Returns the scale."""
        x, intervals, width = self._layout.x, self._layout.intervals, self._points()[0]
        left = x.min() if intervals is None else min(x.min(), -np.nanmax(intervals, initial=0))
        usable = np.maximum(width - margin - room, 0.2 * width)
        scale = float((usable / np.maximum(x - left, 1e-9 * (x.max() - left) or 1)).min())
        self.ax.set_xlim(left - margin / scale, left + (width - margin) / scale)
        return scale

    def _scale(self) -> None:
        layout, ax = self._layout, self.ax
        if layout.kind == "time":
            limits = ax.get_xlim()
            ax.set_xticks([tick for tick in ax.get_xticks() if limits[0] <= tick <= 0])
            ax.spines["bottom"].set_bounds(limits[0], min(0, limits[1]))
            ax.xaxis.label.set_x(0.5 * min(-limits[0] / (limits[1] - limits[0]), 1))
            if layout.intervals is not None:
                is_wide = np.ptp(layout.intervals, axis=1) > 1e-3 * np.ptp(layout.x)
                bars = np.stack((-layout.intervals, np.column_stack((layout.y,) * 2)), axis=2)[
                    is_wide
                ]
                thickness = min(4.5, 0.45 * self._points()[1] / self._leaves)
                ax.add_collection(
                    LineCollection(
                        list(bars), colors=COLOURS[4], alpha=0.55, linewidths=thickness, zorder=1
                    ),
                    autolim=False,
                )
        elif layout.kind == "phylogram":
            power = 10.0 ** math.floor(math.log10(np.ptp(layout.x) / 4))
            length = max(
                k * power for k in (1, 2, 5) if k == 1 or k * power <= np.ptp(layout.x) / 4
            )
            row = (ax.get_ylim()[0] + self._leaves + 0.3) / 2
            ax.plot(
                [0, length],
                [row, row],
                color=_INK,
                linewidth=1.2,
                marker="|",
                markersize=4,
                scalex=False,
            )
            self._write(
                f"{length:g}",
                length,
                row,
                4,
                0,
                min(_CAPTION_POINTS, self._size or _CAPTION_POINTS),
            )

    def _write(
        self, text: str, x: float, y: float, right: float, down: float, size: float, **style: Any
    ) -> None:
        self.ax.annotate(
            text,
            (x, y),
            (right, -down),
            textcoords="offset points",
            size=size,
            va="center",
            in_layout=False,
            annotation_clip=False,
            **style,
        )

    def _pies(self, diameter: float) -> Array:
        """Returns their nodes."""
        if not self.has_pies or "gcf" not in self.tree.annotations:
            return np.empty(0, int)
        counts = np.column_stack([self.tree.annotations[key] for key in _SLICES])
        counts[:, -2] -= counts[:, -1]
        nodes = np.flatnonzero(counts.sum(axis=1) > 0)
        ends = 90 - 360 * np.cumsum(counts[nodes], axis=1) / counts[nodes].sum(
            axis=1, keepdims=True
        )
        wedges = [
            (Path.wedge(stop, start), (self._layout.x[node], self._layout.y[node]), colour)
            for node, row in zip(nodes, ends, strict=True)
            for start, stop, (_, colour) in zip([90, *row], row, _SLICES.values(), strict=False)
            if stop < start
        ]
        paths, centres, colours = zip(*wedges, strict=True)
        pies = PathCollection(
            paths,
            [(diameter / 2) ** 2],
            offsets=centres,
            offset_transform=self.ax.transData,
            facecolors=colours,
            linewidths=0,
            zorder=4,
        )
        pies.set_transform(IdentityTransform())
        self.ax.add_collection(pies, autolim=False)
        return nodes

    def finish(self) -> None:
        layout, tips = self._layout, np.flatnonzero(self._codes >= 0)
        (width, height), (bottom, top) = self._points(), self.ax.get_ylim()
        pitch, stands_out = height / (bottom - top), self._is_highlighted[self._codes[tips]]
        size = min(pitch / LINE_HEIGHT, _LARGEST_POINTS)
        self._size = size if size >= _SMALLEST_POINTS and self._leaves <= _MOST_NAMED else 0
        room, weights = np.full(len(layout.x), 2.0), np.where(stands_out, "bold", "normal").tolist()
        names = (
            [short(self.tree.taxa[taxon], 50) for taxon in self._codes[tips]] if self._size else []
        )
        if names:
            room[tips] = [
                3 + text_width(name, size, w) for name, w in zip(names, weights, strict=True)
            ]
        small = 0.8 * size
        margin = 4 + max(
            (text_width(text, small) for text in set(self._support.texts.values())), default=0
        )
        scale = self._fit_width(room, min(margin, 0.15 * width))
        self._scale()
        self.ax.plot(
            layout.x[tips[stands_out]],
            layout.y[tips[stands_out]],
            "o",
            color=RED,
            markersize=3,
            scalex=False,
            scaley=False,
        )
        if not names:
            return self._caption(0, False)
        for node, name, weight in zip(tips.tolist(), names, weights, strict=True):
            colour = RED if weight == "bold" else "black"
            self._write(
                name, layout.x[node], layout.y[node], 3, 0, size, color=colour, weight=weight
            )
        x = (layout.x - self.ax.get_xlim()[0]) * scale
        y = layout.y * pitch
        up = self.tree.parents[:-1]
        radius = min(0.45 * pitch, 8) * self.has_pies
        pies, half = self._pies(2 * radius), LINE_HEIGHT * size / 2
        taken = [
            np.column_stack((x + 1.5, y - half, x + room, y + half))[tips],
            np.column_stack((x - radius, y - radius, x + radius, y + radius))[pies],
        ]
        across = np.column_stack(
            (np.minimum(x[up], x[:-1]), y[:-1], np.maximum(x[up], x[:-1]), y[:-1])
        )
        down = np.column_stack((x[up], np.minimum(y[up], y[:-1]), x[up], np.maximum(y[up], y[:-1])))
        page, unplaced = Page(np.vstack((across, down)), np.vstack(taken), width), 0
        for node in self._support.texts:
            text = self._support.texts[node]
            if spot := page.place(x[node], y[node], text, small, 1.2 + radius):
                backing = (
                    {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0}
                    if spot.crosses_a_line
                    else None
                )
                self._write(
                    text,
                    layout.x[node],
                    layout.y[node],
                    spot.right,
                    spot.down,
                    small,
                    color=_INK if self.has_pies or layout.kind == "time" else BLUE,
                    ha=spot.align,
                    bbox=backing,
                )
            unplaced += spot is None
        if unplaced:
            remedies = ["a higher --min-support" if self.min_support else "--min-support"]
            remedies += ["--cladogram"] * (layout.kind != "cladogram")
            note(
                f"The drawing has no room for {counted(unplaced, 'value')}. To make room, give "
                f"{' or '.join(remedies)}."
            )
        return self._caption(unplaced, True)


def _finish(*drawings: _Drawing) -> None:
    lay_out_now(drawings[0].ax)
    for drawing in drawings:
        drawing.finish()


@sized(_size)
def draw_tree(tree: Tree, ax: Any, **options: Any) -> None:
    _finish(_Drawing(tree, ax, **options))


@sized(_size)
def draw_consensus(
    tree: Tree, ax: Any, numbers: str = "support in the trees", **options: Any
) -> None:
    draw_tree(tree, ax, numbers=numbers, **options)


@sized(lambda support: _size(support.tree))
def draw_support(support: "Support", ax: Any, numbers: str = "", **options: Any) -> None:
    draw_tree(support.tree, ax, numbers=numbers or support._methods, **options)


@sized(lambda result: _size(result.tree, 0.21))
def draw_concordance(result: "Concordance", ax: Any, **options: Any) -> None:
    numbers = "gene concordance factor (%) / local posterior"
    draw_tree(result.tree, ax, numbers=numbers, has_pies=True, **options)


@sized(lambda diff: (1.6 * _size(diff)[0], _size(diff)[1] + 0.3))
def draw_diff(diff: "Diff", ax: Any, **options: Any) -> None:
    kind, drawings = "clade" if diff.rooted else "split", []
    for panel, (forest, marked) in zip(panels(ax, 1, 2), diff._drawn_trees(), strict=True):
        heading = (
            f"{short(forest.metadata.describe(0), 60)}\nMarked: {counted(len(marked), kind)} that "
            "the other tree lacks."
        )
        drawings.append(_Drawing(Tree(forest), panel, heading=heading, marked=marked, **options))
    _finish(*drawings)
