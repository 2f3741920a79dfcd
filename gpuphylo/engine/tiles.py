"""Tiles of an all-pairs matrix, and the jobs that compute them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpuphylo.runtime.backend import Backend, DeviceArray

TILE_NANOSECONDS = 5e7  # short enough for a smooth progress bar and a quick Ctrl-C
NANOSECONDS_TO_HANDLE_A_CELL = 1.0  # on the host: to mirror it, or to copy it once more


class Tile(NamedTuple):
    """The rows from `top` up to `bottom`, and the columns from `left` up to `right`."""

    top: int
    bottom: int
    left: int
    right: int
    upper: bool = False
    """Whether the tile starts on the diagonal, and may leave its cells below that undefined."""

    @property
    def rows(self) -> slice:
        return slice(self.top, self.bottom)

    @property
    def columns(self) -> slice:
        return slice(self.left, self.right)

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
    """Which items of one list are compared: the first `rows` with the next `others`.

    Without `others`, the first `rows` are compared with each other.
    """

    rows: int
    others: int | None = None

    @property
    def symmetric(self) -> bool:
        return self.others is None

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.rows if self.others is None else self.others

    @property
    def count(self) -> int:
        """Of the cells that must be computed."""
        return self.rows * (self.rows + 1) // 2 if self.others is None else self.rows * self.others

    @property
    def distinct(self) -> int:
        """The pairs of two different items."""
        return self.count - self.rows * self.symmetric

    def items(self, tile: Tile) -> tuple[slice, slice]:
        """The indices in the list of a tile's rows, and of its columns."""
        shift = 0 if self.others is None else self.rows
        return tile.rows, slice(shift + tile.left, shift + tile.right)


class Costs(NamedTuple):
    """Roughly how many nanoseconds one cell takes."""

    cell_cost: float
    """On one CPU core."""
    gpu_cost: float
    """On a card, from `cuda/costs.py`. It is infinite for work that has no GPU kernel."""


class TileCosts(NamedTuple):
    """What the scheduler and the sinks need to know of whatever computes the tiles."""

    cell_nanoseconds: float
    best_width: int
    most_cells: int
    is_host: bool
    most_rows: int
    best_height: int = 0
    gives_rows: bool = False
    """Whether it can hand RF counts to a reducer row by row, with no tile in memory."""
    is_local: bool = True
    """Whether it is in this process, and not a Dask worker."""

    @property
    def is_local_cpu(self) -> bool:
        return self.is_local and self.is_host

    @property
    def outruns_host(self) -> bool:
        """Whether a local GPU computes a cell sooner than the host could handle it."""
        is_quick = self.cell_nanoseconds < NANOSECONDS_TO_HANDLE_A_CELL
        return self.is_local and not self.is_host and is_quick


class PreparedJob(Protocol):
    """A job whose data is on one back end, in the form that its kernel reads."""

    best_width: int
    """The best tile width for a kernel that works row by row, or 0 if square tiles are best.

    For the first kind, computing both triangles is quicker than mirroring one. A job whose
    kernel prefers flat tiles may also have `most_rows`, and one that prefers tall ones
    `best_height`. One that needs larger tiles than would suit a progress bar has that factor as
    `longer_tiles`. One that can give RF counts row by row has `rows_of`.
    """

    def compute(self, tile: Tile, out: DeviceArray) -> None: ...


class Job(Protocol):
    """An all-pairs computation that is not yet tied to a device. It must pickle, for Dask."""

    pairs: Pairs
    dtype: np.dtype[Any]

    @property
    def cell_cost(self) -> float:
        """See `Costs`. The two choose the device, and the size of tiles."""

    @property
    def gpu_cost(self) -> float: ...

    def prepare(self, backend: Backend) -> PreparedJob: ...


def even_step(length: int, most: int, unit: int) -> int:
    """Cuts `length` into as many parts as `most` does, but of nearly one size, in whole units.

    Results are taken in order, so threads would run out of work behind a long tile.
    """
    parts = math.ceil(length / most)
    units = math.ceil(length / parts / unit)
    return min(units * unit, most)


def tiles_of(rows: range, columns: int, size: tuple[int, int], upper: bool) -> Iterator[Tile]:
    """Tiles of at most `size`, strip by strip. With `upper`, each strip starts on the diagonal."""
    height, width = size[0], max(size) if upper else size[1]
    for top in rows[::height]:
        bottom = min(top + height, rows.stop)
        step = even_step(columns - top, width, height) if upper else width
        for left in range(top if upper else 0, columns, step):
            right = min(left + step, columns)
            yield Tile(top, bottom, left, right, upper and left == top)
