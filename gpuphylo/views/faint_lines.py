"""A million faint lines as one picture. Matplotlib would take a minute to stroke them."""

import math
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.artist import Artist

from cpu_fallback.jit import helper, int64, kernel, uint64
from gpuphylo.runtime.arrays import Array

_FULL = 16
"""What one line adds to a pixel that it covers wholly."""
_MOST = 2**16 - 1
_MIXERS = np.array([pow(0x9E3779B97F4A7C15, power, 2**64) for power in range(1, 5)], np.uint64)


@helper
def _stroke(cover: Array, line: Array, along: int, width: float, amount: int) -> None:
    """`line` is (2, 2): its two ends. It runs mostly along that axis, which is `cover`'s last."""
    start, stop = (line[0], line[1]) if line[0, along] < line[1, along] else (line[1], line[0])
    slope = (stop[1 - along] - start[1 - along]) / (stop[along] - start[along])
    half = width / 2 * math.sqrt(1 + slope * slope)
    at_zero = start[1 - along] + slope * (0.5 - start[along])
    first = int64(max(start[along] + 0.5, 0))
    for step in range(first, int64(min(stop[along] + 0.5, cover.shape[1]))):
        low = max(at_zero + slope * step - half, 0)
        high = min(at_zero + slope * step + half, cover.shape[0])
        for side in range(int64(low), int64(high + 0.999)):
            share = min(high, side + 1) - max(low, side)
            cell = (uint64(side), uint64(step))
            cover[cell] = min(cover[cell] + int64(amount * share + 0.5), _MOST)


@kernel
def _add_lines(lines: Array, copies: Array, width: float, cover: Array) -> None:
    """Adds so many copies of each of `lines` (n, 2, 2), in pixels, to `cover` (uint16)."""
    for k in range(len(lines)):
        across = abs(lines[k, 1, 0] - lines[k, 0, 0])
        up = abs(lines[k, 1, 1] - lines[k, 0, 1])
        if across > up:
            _stroke(cover, lines[k], 0, width, _FULL * copies[k])
        elif up > 0:
            _stroke(cover.T, lines[k], 1, width, _FULL * copies[k])


def _distinct_lines(pixels: Array) -> tuple[Array, Array]:
    """Most trees share most branches. Ends within a quarter of a pixel count as the same."""
    lines = np.stack((pixels[:-1], pixels[1:]), axis=1)
    lines = lines[np.isfinite(pixels[:-1, 0] + pixels[1:, 0])]
    ends = np.rint(4 * lines.reshape(-1, 4)).astype(np.int64).view(np.uint64)
    _, first, copies = np.unique(ends @ _MIXERS, return_index=True, return_counts=True)
    order = np.argsort(lines[first, 0, 1], kind="stable")  # neighbours then share the cache
    return lines[first[order]], copies[order]


class FaintLines(Artist):
    """Each line lets through `1 - alpha` of what is behind it, so their order does not matter."""

    zorder = 0.8

    def __init__(self, points: Array, colour: str, alpha: float, width: float) -> None:
        super().__init__()
        self.points = points
        self._width = width
        self._shades = np.empty((_MOST + 1, 4), np.uint8)
        self._shades[:, :3] = 255 * np.array(colors.to_rgb(colour))
        self._shades[:, 3] = np.rint(255 * (1 - (1 - alpha) ** (np.arange(_MOST + 1) / _FULL)))
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        scale = renderer.get_image_magnification()
        corner = np.floor(axes.bbox.min * scale)
        columns, rows = np.ceil(axes.bbox.max * scale - corner).astype(int)
        cover = np.zeros((rows, columns), np.uint16)
        pixels = axes.transData.transform(self.points) * scale - corner
        width = float(renderer.points_to_pixels(self._width) * scale)
        _add_lines(*_distinct_lines(pixels), width, cover)
        picture = self._shades.view(np.uint32)[:, 0][cover].view(np.uint8).reshape(rows, columns, 4)
        context = renderer.new_gc()
        renderer.draw_image(context, *(corner / scale), picture)
        context.restore()
