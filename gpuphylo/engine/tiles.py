"""Tiles of an all-pairs matrix, the jobs that compute them, and the plan of their order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpuphylo.engine.backend import Backend, DeviceArray


class Tile(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int
    upper: bool = False
    """The tile starts on the diagonal, and its cells below that may be left undefined."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def cells(self) -> int:
        return self.shape[0] * self.shape[1]

    def halves(self) -> tuple["Tile", "Tile"]:
        middle = (self.top + self.bottom) // 2
        lower = self._replace(top=middle, left=middle if self.upper else self.left)
        return self._replace(bottom=middle), lower


@dataclass(frozen=True)
class Pairs:
    """Which items meet: the first `rows` of one list against themselves, or against the rest."""

    rows: int
    others: int | None = None

    @property
    def symmetric(self) -> bool:
        return self.others is None

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.rows if self.others is None else self.others

    def items(self, tile: Tile) -> tuple[slice, slice]:
        """The places in the list of a tile's rows and columns."""
        shift = 0 if self.others is None else self.rows
        return slice(tile.top, tile.bottom), slice(shift + tile.left, shift + tile.right)


class PreparedJob(Protocol):
    """A job's data on one back end."""

    cell_cost: float
    """Rough nanoseconds a cell on one CPU core."""
    best_width: int
    """Of a tile, for a kernel that works row by row; for that, computing both triangles is quicker
    than mirroring one. 0 for a kernel that is best on square tiles."""

    def compute(self, tile: Tile, out: DeviceArray) -> None: ...


class Job(Protocol):
    """An all-pairs computation, independent of the device."""

    pairs: Pairs
    dtype: np.dtype[Any]

    def prepare(self, backend: Backend) -> PreparedJob: ...


def plan(
    shape: tuple[int, int], size: tuple[int, int], upper: bool, first_row: int = 0
) -> Iterator[Tile]:
    """Tiles of at most `size`, strip by strip; with `upper`, only from the diagonal on."""
    height, width = size[0], max(size) if upper else size[1]
    for top in range(first_row, shape[0], height):
        for left in range(top if upper else 0, shape[1], width):
            bottom, right = min(top + height, shape[0]), min(left + width, shape[1])
            yield Tile(top, bottom, left, right, upper and left == top)
