"""Room for labels that must not cover each other. All measures are in points, with y downward."""

from typing import NamedTuple

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from gpuphylo.runtime.arrays import Array

LINE_HEIGHT = 1.25
"""Of a text's box, in units of its size."""


def text_width(text: str, size: float, weight: str = "normal") -> float:
    """With a margin, since a raster's letters come out a little wider."""
    font = FontProperties(size=size, weight=weight)
    return 1.1 * text_to_path.get_text_width_height_descent(text, font, False)[0] + 1


class Spot(NamedTuple):
    right: float
    down: float
    """From the node to the label's anchor."""
    align: str
    crosses_a_line: bool


def _hits(box: Array, boxes: Array) -> int:
    """Boxes are rows of left, top, right and bottom."""
    return int(((boxes[:, :2] < box[2:]) & (boxes[:, 2:] > box[:2])).all(axis=1).sum())


class Page:
    def __init__(self, lines: Array, taken: Array, width: float) -> None:
        """Labels avoid `lines` where they can, and the boxes in `taken` always."""
        self._lines, self._taken, self._width = lines, taken, width

    def place(self, x: float, y: float, text: str, size: float, gap: float) -> Spot | None:
        """Above the branch that ends at this node, or else below it, or in the fork after it."""
        width, half, best = text_width(text, size), LINE_HEIGHT * size / 2, None
        for right, down in ((-gap, -half), (-gap, half), (gap, 0.0), (gap, -half), (gap, half)):
            left = x + right - width * (right < 0)
            box = np.array([left, y + down - half, left + width, y + down + half])
            if box[0] >= 0 and box[2] <= self._width and not _hits(box, self._taken):
                # Digits fill only the middle of their box, so a line may pass through its edge.
                crossings = _hits(box + np.array([0.5, 0.3 * half, -0.5, -0.3 * half]), self._lines)
                if best is None or crossings < best[0]:
                    best = (
                        crossings,
                        box,
                        Spot(right, down, "right" if right < 0 else "left", crossings > 0),
                    )
        if best is None:
            return None
        self._taken = np.vstack((self._taken, best[1]))
        return best[2]
