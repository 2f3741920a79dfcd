"""The one drawing of a tree, which every picture of a tree uses."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.inputs.names import read_names, taxon_flags
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views import tree_layout, tree_pies, tree_scales
from gpuphylo.views.colour_scales import NO_VALUE
from gpuphylo.views.figures import BLUE, COLOURS, GREY, INK, RED, SMALLEST_POINTS, as_label
from gpuphylo.views.label_placement import Box, Page, Spot, text_width
from gpuphylo.views.tree_colours import Colouring
from gpuphylo.views.tree_frames import LARGEST_POINTS, Circle, Fit, Pen, Rectangle
from gpuphylo.views.tree_layout import TreeLayout
from gpuphylo.views.tree_look import Look
from gpuphylo.views.tree_support import SupportLabels, support_labels

MOST_NAMED = 1200
_MOST_TAXA_FOR_ALL_NUMBERS = 250
_CAPTION_POINTS = 8
_PIE_POINTS = 6.5


def _small(text_size: float) -> float:
    """The size of the values beside the nodes."""
    return max(0.8 * text_size, SMALLEST_POINTS)


class Plan(NamedTuple):
    """Where everything goes, on axes of one size."""

    fit: Fit
    text_size: float = 0
    """0 if the rows are too close for names."""
    name_gaps: Sequence[float] = ()
    """In points, from each tip to its name."""
    radius: float = 0
    pies: dict[int, Spot] = {}  # noqa: RUF012
    labels: dict[int, Spot] = {}  # noqa: RUF012
    unplaced: int = 0


@dataclass
class TreeDrawing:
    tree: Tree
    ax: Any
    look: Look
    layout: TreeLayout
    colouring: Colouring | None = None
    numbers: str = ""
    """What the support values are, for the caption."""
    heading: str = ""
    remarks: Sequence[str] = ()
    marked: Array = field(default_factory=lambda: np.empty(0, int))
    """The nodes whose branches stand out."""
    has_pies: bool = False
    is_slanted: bool = False
    is_mirrored: bool = False
    lines_up_names: bool = False
    oldest: float = np.inf
    """A depth that must be in view, for what is drawn behind the tree."""

    def __post_init__(self) -> None:
        look = self.look
        forest = forest_of(self.tree)
        codes = forest.node_table.nodes
        self._leaves = len(forest.taxa)
        self.tips = np.flatnonzero(codes >= 0)
        flags = taxon_flags(read_names(look.highlight), forest, "--highlight")
        self.stands_out = flags[codes[self.tips]]
        self._lacks_length = np.isnan(self.tree.lengths[:-1]) & (self.layout.kind != "cladogram")
        self._pies = tree_pies.gene_counts(self.tree) if self.has_pies else {}
        self._support = SupportLabels({}, "", None, False)
        self._names = list[str]()
        if self._leaves <= MOST_NAMED:
            self._support = support_labels(self.tree, look.min_support, look.support_from)
            self._keep_numbers_of_large_clades()
            names = look.names(forest.taxa)
            self._names = [as_label(names[taxon]) for taxon in codes[self.tips]]
        self._weights = np.where(self.stands_out, "bold", "normal").tolist()
        self._name_widths = np.array(
            [
                text_width(name, 100, w) / 100
                for name, w in zip(self._names, self._weights, strict=False)
            ]
            or [0.01]
        )
        self.frame: Rectangle | Circle = Circle(self.ax, self._leaves)
        if not look.circular:
            self.frame = Rectangle(self.ax, self._leaves, self.is_mirrored)
            if self.layout.kind == "phylogram":
                self.frame.rows_below = 2 if self._names else self._leaves / 30
        tree_scales.prepare_axes(self.ax, self.layout, look.circular)
        if self.has_pies:
            tree_pies.explain_pies(self.ax, self.layout.is_timed and not look.circular)

    def _keep_numbers_of_large_clades(self) -> None:
        """In a large cloudogram, the nodes of small clades all crowd against the tips."""
        if self.is_slanted and self._leaves > _MOST_TAXA_FOR_ALL_NUMBERS:
            is_tip = forest_of(self.tree).node_table.nodes >= 0
            sizes = tree_layout.clade_sums(self.tree.parents.tolist(), is_tip.astype(int))
            fewest = self._leaves // 50
            texts = {n: text for n, text in self._support.texts.items() if sizes[n] >= fewest}
            self._support = self._support._replace(texts=texts)
            self.remarks = [*self.remarks, f"Clades of under {fewest} taxa have no number."]

    @property
    def has_names(self) -> bool:
        return bool(self._names)

    def least_size(self) -> Array:
        """Of the axes, in points, for names of the smallest size."""
        return self.frame.least_size(SMALLEST_POINTS + 0.02, self._name_widths.max())

    def wanted_size(self) -> Array:
        """Of the axes, in points."""
        width = 360 + min(1.2 * self._leaves, 270)
        lengths = self.tree.lengths[:-1]
        if self.layout.kind == "phylogram" and self._leaves > 50:
            # A few long branches squeeze all the others, so those get a wider page.
            width *= 1.6 if np.nanmedian(lengths) < 0.02 * np.nanmax(lengths) else 1
        if not self._names:
            return np.array([820 if self.look.circular else 720, 820.0])
        pitch = max(19 if self.has_pies else 11.5, min(330 / self._leaves, 18))
        names = LARGEST_POINTS * self._name_widths.max() + 12
        return self.frame.wanted_size(
            pitch, width if self.look.circular else max(width, names), names
        )

    def _fit(self, size: Array, width: float, room: Array, margin: float) -> Fit:
        """So that `room` points are left after each node, and `margin` before the root."""
        x = self.layout.x
        intervals = self.layout.intervals
        left = min(
            x.min(),
            self.oldest,
            np.inf if intervals is None else np.nanmin(intervals, initial=np.inf),
        )
        usable = np.maximum(width - margin - room, 0.15 * width)
        scale = float((usable / np.maximum(x - left, 1e-9 * (x.max() - left) or 1)).min())
        pitch = self.frame.row_pitch(size, max(width - room.max(), 1))
        return Fit(left - margin / scale, scale, width, pitch)

    @property
    def _breaks(self) -> dict[int, float]:
        """The middle of each broken branch."""
        x = self.layout.x
        return {node: (x[node] + x[self.tree.parents[node]]) / 2 for node in self.layout.broken}

    def _length_text(self, node: int) -> str:
        return f"// {self.tree.lengths[node]:.3g} //"

    def _lines(self, x: Array) -> list[Box]:
        up = self.tree.parents[:-1]
        y = self.layout.y
        across = np.minimum(x[up], x[:-1]), y[:-1], np.maximum(x[up], x[:-1]), y[:-1]
        down = x[up], np.minimum(y[up], y[:-1]), x[up], np.maximum(y[up], y[:-1])
        return [] if self.is_slanted else list(map(tuple, np.hstack((across, down)).T.tolist()))

    def plan(self, size: Array) -> Plan:
        tips = self.tips
        texts = self._support.texts
        room = np.full(len(self.layout.x), 3.0)
        width, text_size = self.frame.width_and_text_size(size, self._name_widths.max())
        if text_size < SMALLEST_POINTS or not self._names:
            return Plan(self._fit(size, width, room, 4))
        small = _small(text_size)
        name_widths = self._name_widths * text_size
        radius = _PIE_POINTS * text_size / LARGEST_POINTS if self._pies else 0
        gap = 5.5 if self.colouring or self.stands_out.any() else 3
        lines_up = self.lines_up_names or self.look.circular
        room[tips] = gap + radius + (name_widths.max() if lines_up else name_widths)
        margin = 4 + radius + max((text_width(text, small) for text in texts.values()), default=0)
        fit = self._fit(size, width, room, min(margin, 0.15 * width))
        x = (self.layout.x - fit.origin) * fit.scale
        rows = self.layout.y.tolist()
        # A name starts after its parent's pie, however short its own branch is.
        starts = np.maximum(
            x[tips] + gap, x[self.tree.parents[tips]] + (radius + 2 if radius else 0)
        )
        if (
            ends := self.layout.intervals
        ) is not None:  # and after a fossil's interval, if there is room
            bars = np.minimum(
                (ends[tips].max(axis=1) - fit.origin) * fit.scale + 2, width - name_widths
            )
            starts = np.fmax(starts, bars)
        if lines_up:
            starts = np.full(len(tips), starts.max()) if self.look.circular else width - name_widths
        page = Page(self._lines(x), width, lambda place: self.frame.pitch_at(fit, place))
        for tip, start, name_width in zip(tips, starts.tolist(), name_widths, strict=True):
            page.take(start - 1, rows[tip], name_width, text_size)
        for node, middle in self._breaks.items():
            text = self._length_text(node)
            at = (middle - fit.origin) * fit.scale - text_width(text, small) / 2
            page.take(at, rows[node], text_width(text, small), small)
        pies = {n: spot for n in self._pies if (spot := page.place_pie(x[n], rows[n], radius))}
        labels = {}
        for node, text in texts.items():
            right, down = pies.get(node, Spot(0, 0))[:2]
            row = rows[node] + down / self.frame.pitch_at(fit, x[node] + right)
            if spot := page.place(x[node] + right, row, text, small, 1.2 + radius):
                labels[node] = spot._replace(right=spot.right + right, down=spot.down + down)
        unplaced = len(texts) + len(self._pies) - len(labels) - len(pies)
        return Plan(fit, text_size, (starts - x[tips]).tolist(), radius, pies, labels, unplaced)

    def caption(self, width: float, unplaced: int, is_named: bool) -> None:
        support = self._support
        parts = list(self.remarks)
        if support.name:
            numbers = support.name if self.look.support_from else self.numbers or support.name
            if support.is_percent and "%" not in numbers:
                numbers = numbers.replace("probability", "probability (%)", 1)
            which = "the first is " * support.has_parts
            cutoff = "" if support.cutoff is None else f", where {which}at least {support.cutoff:g}"
            parts.append(f"Numbers: {numbers}{cutoff}.")
        if self.layout.intervals is not None:
            what = "dates" if self.layout.kind == "calendar" else "ages"
            parts.append(f"Bars: {self.layout.interval_name} of the {what}.")
        if self.layout.broken:
            parts.append("Broken branches are shortened, and show their lengths.")
        if self.look.circular and self.layout.is_timed:
            parts.append(f"Rings: {self.layout.axis_title[0].lower()}{self.layout.axis_title[1:]}.")
        if self.look.midpoint:
            parts.append("The root is at the midpoint.")
        elif not (self.tree.rooted or self.layout.is_timed):
            parts.append("The tree is unrooted, so the root here is arbitrary.")
        if self.layout.kind == "cladogram" and np.nan_to_num(self.tree.lengths).any():
            parts.append("Branch lengths are not shown.")
        if self._lacks_length.any():
            parts.append("Dotted branches have no length, and are not to scale.")
        if not is_named:
            parts.append(f"{self._leaves:,} taxa are too many to name at this size.")
        elif unplaced:
            parts.append(f"No room for {counted(unplaced, 'value')}.")
        letters = max(int(width / (0.56 * _CAPTION_POINTS)), 20)
        lines = [
            line
            for text in (self.heading, " ".join(parts))
            for line in textwrap.wrap(text, letters)
        ]
        self.ax.set_title("\n".join(lines), size=_CAPTION_POINTS, loc="left", color=GREY)

    def _branches(self, pen: Pen, is_named: bool) -> None:
        x = self.layout.x
        y = self.layout.y
        up = self.tree.parents[:-1]
        corners = y[up] if self.is_slanted else y[:-1]
        across = np.stack((x[up], x[up], x[:-1]), 1)
        down = np.stack((y[up], corners, y[:-1]), 1)
        solid = across.copy()
        thin = min(0.09 * pen.fit.pitch, 0.8) if is_named else 0.25
        solid[self._lacks_length, 2] = np.nan
        groups = self.colouring.groups() if self.colouring else {INK: np.arange(len(x))}
        is_tip = forest_of(self.tree).node_table.nodes >= 0
        dot = min(0.42 * pen.fit.pitch, 5)
        for colour, nodes in groups.items():
            is_coloured = colour not in (INK, NO_VALUE)
            style = {"color": colour, "linewidth": 1.7 * thin if is_coloured else thin}
            own = nodes[nodes < len(up)]
            pen.lines(solid[own], down[own], **style)
            dotted = own[self._lacks_length[own]]
            pen.lines(across[dotted, 1:], down[dotted, 1:], linestyle=":", **style)
            if self.colouring:
                shown = nodes[is_tip[nodes]]
                pen.dots(
                    x[shown],
                    y[shown],
                    color=colour,
                    markersize=max(dot, 1),
                    markeredgewidth=0,
                    zorder=3,
                )
        marked = self.marked
        tips = self.tips[self.stands_out]
        style = {"color": RED, "linewidth": 3 * thin, "solid_capstyle": "butt"}
        pen.lines(across[marked, 1:], down[marked, 1:], **style)
        # A branch that is very short would not show by itself.
        pen.dots(x[marked], y[marked], color=RED, markersize=4.5 if is_named else 1.5)
        pen.dots(x[tips], y[tips], color=RED, markersize=3)

    def _intervals(self, pen: Pen) -> None:
        if (ends := self.layout.intervals) is not None:
            is_wide = np.ptp(ends, axis=1) > 1e-3 * np.ptp(self.layout.x)
            rows = np.column_stack((self.layout.y, self.layout.y))
            colour = "#CCCCCC" if self.colouring else COLOURS[4]
            style = {"color": colour, "alpha": 0.55, "solid_capstyle": "butt", "zorder": 1}
            pen.lines(
                ends[is_wide],
                rows[is_wide],
                linewidth=min(4.5, 0.45 * pen.fit.pitch),
                label="intervals",
                **style,
            )

    def _write_names(self, pen: Pen, plan: Plan) -> None:
        x = self.layout.x[self.tips]
        rows = self.layout.y[self.tips]
        gaps = np.array(plan.name_gaps)
        style: dict[str, Any] = {
            "size": plan.text_size,
            "style": "italic" if self.look.italic else "normal",
        }
        for k, (name, weight) in enumerate(zip(self._names, self._weights, strict=True)):
            colour = RED if weight == "bold" else "black"
            place = gaps[k], 0, "left"
            if self.lines_up_names:  # against the lines of a tanglegram
                place = gaps[k] + self._name_widths[k] * plan.text_size, 0, "right"
            pen.write(name, x[k], rows[k], *place, color=colour, weight=weight, **style)
        leaders = (
            np.column_stack((x, x + (gaps - 2) / plan.fit.scale)),
            np.column_stack((rows, rows)),
        )
        pen.lines(
            *(ends[gaps > 12] for ends in leaders),
            color="#DDDDDD",
            linewidth=0.4,
            zorder=0,
        )

    def draw(self, plan: Plan) -> Pen:
        layout = self.layout
        pen = Pen(self.frame, plan.fit)
        self.frame.set_limits(plan.fit)
        self._branches(pen, is_named=plan.text_size > 0)
        self._intervals(pen)
        if plan.text_size:
            self._write_names(pen, plan)
        tree_pies.draw_pies(pen, layout, self._pies, plan.pies, plan.radius)
        is_plain = not (self.has_pies or layout.is_timed or self.colouring or self.is_slanted)
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0}
        for node, spot in plan.labels.items():
            pen.write(
                self._support.texts[node],
                layout.x[node],
                layout.y[node],
                *spot[:3],
                size=_small(plan.text_size),
                color=BLUE if is_plain else INK,
                bbox=backing if spot.crosses_a_line or self.is_slanted else None,
            )
        gap = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        for node, middle in self._breaks.items():
            style = {"size": _small(plan.text_size), "color": INK, "bbox": gap}
            pen.write(self._length_text(node), middle, layout.y[node], 0, 0, "center", **style)
        if apart := [node for node, spot in plan.labels.items() if spot.needs_a_pointer]:
            offsets = np.array([plan.labels[node][:2] for node in apart]).T
            pen.pointers(layout.x[apart], layout.y[apart], *offsets)
        tree_scales.draw_scale(pen, layout)
        return pen
