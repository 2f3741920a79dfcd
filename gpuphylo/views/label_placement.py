"""Room for labels and pies that must not cover each other.

Across the page, places are in points from the root's side. Down the page they are in rows of
leaves, since in a circle the rows are closer together near the middle.
"""

import collections
import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

LINE_HEIGHT = 1.25
"""Of a text's box, in units of its size."""

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""


@functools.lru_cache(4096)
def _letter_width(letter: str, weight: str) -> float:
    font = FontProperties(size=100, weight=weight)
    between, bare = (
        text_to_path.get_text_width_height_descent(text, font, False)[0]
        for text in (f"|{letter}|", "||")
    )
    return (between - bare) / 100


def text_width(text: str, size: float, weight: str = "normal") -> float:
    """With a margin, since a raster's letters come out a little wider."""
    return 1.08 * size * sum(_letter_width(letter, weight) for letter in text) + 1


class Spot(NamedTuple):
    right: float
    down: float
    """In points, from the node to the label's anchor or the pie's middle."""
    align: str = "center"
    crosses_a_line: bool = False
    needs_a_pointer: bool = False


class _Boxes:
    """By row, so that a box is compared only with its neighbours."""

    def __init__(self, boxes: Iterable[Box]) -> None:
        self._by_row: dict[int, list[Box]] = collections.defaultdict(list)
        for box in boxes:
            self.add(box)

    @staticmethod
    def _rows(box: Box) -> range:
        return range(math.floor(box[1]), math.floor(box[3]) + 1)

    def add(self, box: Box) -> None:
        for row in self._rows(box):
            self._by_row[row].append(box)

    def hits(self, box: Box) -> int:
        left, top, right, bottom = box
        near = (other for row in self._rows(box) for other in self._by_row.get(row, ()))
        return len(
            {b for b in near if b[0] < right and b[2] > left and b[1] < bottom and b[3] > top}
        )


class Page:
    def __init__(self, lines: Iterable[Box], width: float, pitch: Callable[[float], float]) -> None:
        """Labels avoid `lines` where they can. `pitch` gives the points a row at a place."""
        self._lines = _Boxes(lines)
        self._taken = _Boxes(())
        self._width = width
        self._pitch = pitch

    def _box(self, left: float, row: float, width: float, down: float, half: float) -> Box:
        pitch = self._pitch(left)
        return left, row + (down - half) / pitch, left + width, row + (down + half) / pitch

    def _is_free(self, box: Box) -> bool:
        return box[0] >= 0 and box[2] <= self._width and not self._taken.hits(box)

    def take(self, left: float, row: float, width: float, size: float) -> None:
        self._taken.add(self._box(left, row, width, 0, LINE_HEIGHT * size / 2))

    def place_pie(self, x: float, row: float, radius: float) -> Spot | None:
        """On its node, or else as near as there is room, and first of all along its branch."""
        for steps in range(9):
            for degrees in (180, 150, 210, 120, 240, 90, 270):
                reach = steps * radius / 2
                angle = math.radians(degrees)
                spot = Spot(reach * math.cos(angle), reach * math.sin(angle))
                box = self._box(x + spot.right - radius, row, 2 * radius, spot.down, radius)
                if self._is_free(box):
                    self._taken.add(box)
                    return spot
        return None

    def place(self, x: float, row: float, text: str, size: float, gap: float) -> Spot | None:
        """Above the branch that ends at this node, or else below it, or in the fork after it.

        Failing those, it goes farther off, where it needs a line that points to its node.
        """
        width = text_width(text, size)
        half = LINE_HEIGHT * size / 2
        near = [(-gap, -half), (-gap, half), (gap, 0.0), (gap, -half), (gap, half)]
        far = (
            (side * (gap + steps * size), lines * half)
            for steps in (0.8, 1.6, 2.6, 4, 6)
            for lines in (-1, 1, -2, 2, -3, 3, -4, 4)
            for side in (-1, 1)
        )
        for offsets in (near, far):
            found: list[tuple[int, int, Box, Spot]] = []
            for right, down in offsets:
                left = x + right - (width if right < 0 else 0)
                if self._is_free(box := self._box(left, row, width, down, half)):
                    # Digits fill only the middle of their box, so a line may pass through its edge.
                    lines = self._lines.hits(
                        self._box(left + 0.5, row, width - 1, down, 0.7 * half)
                    )
                    align = "right" if right < 0 else "left"
                    found.append(
                        (
                            lines,
                            len(found),
                            box,
                            Spot(right, down, align, lines > 0, offsets is far),
                        )
                    )
                    if not lines or len(found) > 8:
                        break
            if found:
                *_, box, spot = min(found)
                self._taken.add(box)
                return spot
        return None
