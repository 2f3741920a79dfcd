"""The scale of a tree's drawing: a bar, an axis of ages, or a calendar."""

import math
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.ticker import MaxNLocator

from gpuphylo.runtime.dates import date_of, year_of
from gpuphylo.views.figures import GREY, INK
from gpuphylo.views.label_placement import text_width
from gpuphylo.views.tree_frames import Circle, Pen
from gpuphylo.views.tree_layout import TreeLayout

_GRID, _POINTS = "#E8E8E8", 8
_LEAVES_FOR_TWO_AXES = 60


def calendar_ticks(first: float, last: float, most: int) -> dict[float, str]:
    """Whole years, or for a short span months or days."""
    if last - first > 3.5 or not 2 < first < last < 9998:
        years = MaxNLocator(most, steps=[1, 2, 5, 10], integer=True).tick_values(first, last)
        ticks = {year: f"{year + 0.0:.10g}" for year in years}
    else:
        locator = dates.AutoDateLocator(minticks=2, maxticks=max(most, 6))
        ends = dates.num2date(dates.date2num([date_of(first), date_of(last + 0.01)]))
        days = [time.date() for time in dates.num2date(locator.tick_values(*ends))]
        style = "%b %Y" if all(day.day == 1 for day in days) else "%Y-%m-%d"
        ticks = {year_of(day): day.strftime(style) for day in days}
    return {year: text for year, text in ticks.items() if first <= year <= last}


def _ticks(layout: TreeLayout, first: float, most: int) -> dict[float, str]:
    if layout.kind == "calendar":
        return calendar_ticks(first, layout.x.max(), most)
    values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(first, layout.x.max())
    last = layout.x.max() + 1e-4 * np.ptp(layout.x)
    return {x: f"{0.0 - x:.6g}" for x in values if first <= x <= last}


def prepare_axes(ax: Any, layout: TreeLayout, is_circular: bool) -> None:
    """All that takes room outside the axes, and so must be there before they get their size."""
    if is_circular or not layout.is_timed:
        return ax.set_axis_off()
    is_tall = layout.y.max() >= _LEAVES_FOR_TWO_AXES
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="x", labeltop=is_tall, labelsize=8)
    ax.set_yticks([])
    ax.set_xlabel(layout.axis_title, size=9)
    ax.grid(axis="x", color=_GRID, zorder=0)
    return ax.set_axisbelow(True)


def _time_axis(pen: Pen, layout: TreeLayout) -> None:
    ax = pen.ax
    first = pen.fit.origin
    last = layout.x.max()
    points = (last - first) * pen.fit.scale
    if isinstance(pen.frame, Circle):
        ticks = _ticks(layout, layout.x.min(), int(np.clip(points / 35, 2, 8)))
        ends = np.array([[-0.5, pen.frame.leaves - 0.5]] * len(ticks))
        pen.lines(np.array([[x, x] for x in ticks]), ends, color=_GRID, linewidth=0.8, zorder=0)
        for x, text in ticks.items():
            ax.text(0, x - first, text, size=_POINTS, color=GREY, ha="center", va="center")
        return

    def fits(x: float, text: str) -> bool:
        """The page has been laid out, and has only a narrow margin beside the axes."""
        place = (x - first) * pen.fit.scale
        return min(place, pen.fit.width - place) + 3 >= text_width(text, _POINTS) / 2.16

    for most in range(int(np.clip(points / 60, 2, 12)), 13):
        ticks = {x: text for x, text in _ticks(layout, first, most).items() if fits(x, text)}
        if len(ticks) > 1:
            break
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.spines["bottom"].set_bounds(first, last)
    middle = min(max(points, text_width(layout.axis_title, 9)) / pen.fit.width / 2, 0.5)
    ax.xaxis.label.set_x(1 - middle if ax.xaxis_inverted() else middle)


def _scale_bar(pen: Pen, layout: TreeLayout) -> None:
    room = np.ptp(layout.x) / 4
    power = 10.0 ** math.floor(math.log10(room))
    length = max(k * power for k in (1, 2, 5) if k == 1 or k * power <= room)
    if isinstance(pen.frame, Circle):
        left, row = (0.97 * limits[0] for limits in (pen.ax.get_xlim(), pen.ax.get_ylim()))
    else:
        left = 0
        row = pen.frame.leaves + pen.frame.rows_below / 2
    style = {"color": INK, "linewidth": 1.2, "marker": "|", "markersize": 4}
    pen.ax.plot([left, left + length], [row, row], scalex=False, scaley=False, **style)
    is_mirrored = pen.ax.xaxis_inverted()
    pen.ax.annotate(
        f"{length:g}",
        (left + length, row),
        (-4 if is_mirrored else 4, 0),
        textcoords="offset points",
        size=_POINTS,
        ha="right" if is_mirrored else "left",
        va="center",
        in_layout=False,
    )


def draw_scale(pen: Pen, layout: TreeLayout) -> None:
    if layout.is_timed:
        _time_axis(pen, layout)
    elif layout.kind == "phylogram":
        _scale_bar(pen, layout)
