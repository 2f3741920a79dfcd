"""The two shapes of a tree's drawing. Each turns a depth and a row into a place on the axes."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.views.figures import GREY
from gpuphylo.views.label_placement import LINE_HEIGHT

LARGEST_POINTS = 9
_SWEEP = math.radians(342)
"""The rest of the circle is left open for the labels of the scale."""


class Fit(NamedTuple):
    """How depths and rows become points."""

    origin: float
    """The depth at the edge of the axes, or in the middle of the circle."""
    scale: float
    width: float
    """Of the axes, or the circle's radius."""
    pitch: float
    """From one row to the next, at the names."""


class Rectangle:
    def __init__(self, ax: Any, leaves: int, is_mirrored: bool = False) -> None:
        self.ax = ax
        self.leaves = leaves
        self._sign = -1 if is_mirrored else 1
        self.rows_below = 0.0
        """For a scale bar."""

    @property
    def _rows(self) -> float:
        return self.leaves + 0.7 + self.rows_below

    def wanted_size(self, pitch: float, tree_width: float, names_width: float) -> Array:
        return np.array([tree_width + names_width, max(pitch * self._rows, 115)])

    def width_and_text_size(self, size: Array, longest_name: float) -> tuple[float, float]:
        """The length of the longest name is in units of its size."""
        by_row = size[1] / self._rows / LINE_HEIGHT
        # Names shrink before they take over half the width, but only while they stay legible.
        by_name = min(max(0.5 * size[0] / longest_name, 6), 0.75 * size[0] / longest_name)
        return size[0], min(by_row, by_name, LARGEST_POINTS)

    def least_size(self, text_size: float, longest_name: float) -> Array:
        return text_size * np.array([longest_name / 0.75, self._rows * LINE_HEIGHT])

    def row_pitch(self, size: Array, names_at: float) -> float:
        return size[1] / self._rows

    def pitch_at(self, fit: Fit, x: float) -> float:
        return fit.pitch

    def set_limits(self, fit: Fit) -> None:
        limits = (fit.origin, fit.origin + fit.width / fit.scale)[:: self._sign]
        self.ax.set(xlim=limits, ylim=(self._rows - 1, -1), yticks=[])

    def places(self, fit: Fit, x: Array, rows: Array) -> tuple[Array, Array]:
        return x, rows

    def offset(self, row: float, right: float, down: float) -> tuple[float, float]:
        return self._sign * right, -down

    def text_style(self, row: float, align: str) -> dict[str, Any]:
        return {"ha": align if self._sign > 0 else _OPPOSITE[align]}


_OPPOSITE = {"left": "right", "right": "left", "center": "center"}


class Circle:
    """The rows run clockwise from the top."""

    def __init__(self, ax: Any, leaves: int) -> None:
        self.ax = ax
        self.leaves = leaves
        self._step = _SWEEP / leaves

    def angle(self, rows: Any) -> Any:
        return _SWEEP / 2 - math.pi / 2 - (rows + 0.5) * self._step

    def wanted_size(self, pitch: float, tree_width: float, names_width: float) -> Array:
        return np.full(
            2,
            2
            * (max(0.85 * pitch / self._step, 0.45 * tree_width, 0.45 * names_width) + names_width),
        )

    def width_and_text_size(self, size: Array, longest_name: float) -> tuple[float, float]:
        radius = size.min() / 2
        by_row = radius * self._step / (LINE_HEIGHT + longest_name * self._step)
        return radius, min(by_row, 0.7 * radius / longest_name, LARGEST_POINTS)

    def least_size(self, text_size: float, longest_name: float) -> Array:
        return np.full(
            2, 2 * text_size * max(LINE_HEIGHT / self._step + longest_name, longest_name / 0.7)
        )

    def row_pitch(self, size: Array, names_at: float) -> float:
        return names_at * self._step

    def pitch_at(self, fit: Fit, x: float) -> float:
        return max(x, 8) * self._step

    def set_limits(self, fit: Fit) -> None:
        reach = fit.width / fit.scale
        self.ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")

    def places(self, fit: Fit, x: Array, rows: Array) -> tuple[Array, Array]:
        radius = x - fit.origin
        angle = self.angle(rows)
        return radius * np.cos(angle), radius * np.sin(angle)

    def offset(self, row: float, right: float, down: float) -> tuple[float, float]:
        cos = math.cos(self.angle(row))
        sin = math.sin(self.angle(row))
        return right * cos + down * sin, right * sin - down * cos

    def text_style(self, row: float, align: str) -> dict[str, Any]:
        is_upside_down = math.cos(self.angle(row)) < 0
        return {
            "ha": _OPPOSITE[align] if is_upside_down else align,
            "rotation": math.degrees(self.angle(row)) + (180 if is_upside_down else 0),
            "rotation_mode": "anchor",
        }


class Pen:
    """Draws at depths and rows, in either shape."""

    def __init__(self, frame: Rectangle | Circle, fit: Fit) -> None:
        self.frame = frame
        self.fit = fit
        self.ax = frame.ax

    def path(self, x: Array, rows: Array) -> tuple[Array, Array]:
        """A line through the points in each row of the two arrays, with NaN after each."""
        x, rows = (np.pad(p, ((0, 0), (0, 1)), constant_values=np.nan).ravel() for p in (x, rows))
        if isinstance(self.frame, Circle):
            x, rows = self._bent(np.maximum(x, self.fit.origin), rows)
        return self.frame.places(self.fit, x, rows)

    def lines(self, x: Array, rows: Array, **style: Any) -> None:
        """All are one path, for speed."""
        if not len(x):
            return
        style = {"scalex": False, "scaley": False, "clip_on": False, "in_layout": False} | style
        self.ax.plot(*self.path(x, rows), **style)

    def _bent(self, x: Array, rows: Array) -> tuple[Array, Array]:
        """With enough points between the given ones for a line around the circle to be an arc."""
        turns = np.nan_to_num(np.abs(np.diff(rows, append=np.nan))) / self.frame.leaves
        counts = 1 + (300 * turns).astype(int)
        starts = np.repeat(np.arange(len(x)), counts)
        shares = (np.arange(len(starts)) - np.repeat(counts.cumsum() - counts, counts)) / counts[
            starts
        ]
        x, rows = (
            part[starts] + shares * np.nan_to_num(np.diff(part, append=np.nan))[starts]
            for part in (x, rows)
        )
        return x, rows

    def dots(self, x: Array, rows: Array, **style: Any) -> None:
        if len(x):
            style = {"marker": "o", "linestyle": "", "clip_on": False, "in_layout": False} | style
            self.ax.plot(*self.frame.places(self.fit, x, rows), scalex=False, scaley=False, **style)

    def moved(
        self, x: Array, rows: Array, right: Array, down: Array, half_width: float = 0
    ) -> tuple[Array, Array]:
        """The depths and rows that lie so many points from the given ones."""
        lefts = (x - self.fit.origin) * self.fit.scale + right - half_width
        pitches = [self.frame.pitch_at(self.fit, left) for left in lefts]
        return x + right / self.fit.scale, rows + down / pitches

    def pointers(self, x: Array, rows: Array, right: Array, down: Array) -> None:
        ends = zip((x, rows), self.moved(x, rows, right, down), strict=True)
        self.lines(*map(np.column_stack, ends), color=GREY, linewidth=0.4, zorder=2.5)

    def write(
        self, text: str, x: Any, row: Any, right: float, down: float, align: str, **style: Any
    ) -> None:
        self.ax.annotate(
            text,
            self.frame.places(self.fit, x, row),
            self.frame.offset(row, right, down),
            textcoords="offset points",
            va="center",
            in_layout=False,
            annotation_clip=False,
            **self.frame.text_style(row, align) | style,
        )
