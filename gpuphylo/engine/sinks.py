"""Sinks, which take the tiles of a job and keep what they need of them.

A tile goes through three steps, each as early as it can run:

1. The sink's reducer runs beside the kernel, on its device, and returns what should leave it.
2. `postprocess` runs in any thread of the caller's process.
3. `accept` runs in the calling thread, in the order of the tiles.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.tiles import Pairs, Tile
from gpuphylo.runtime.arrays import Array, as_unsigned, condensed_start

Reducer: TypeAlias = Callable[[Backend, Tile, DeviceArray], Any]
"""It may be sent to a Dask worker, so it must be small and must pickle."""


def to_host(backend: Backend, tile: Tile, values: DeviceArray) -> Array:
    return backend.download(values)


def result_shape(pairs: Pairs, condensed: bool) -> tuple[int, ...]:
    return (condensed_start(pairs.rows, pairs.rows),) if condensed else pairs.shape


class Sink:
    whole_rows = False
    """Whether each tile must reach the last column."""
    most_rows = 2**62
    """The greatest height of a tile that it can take."""
    first_row = 0
    """It needs no earlier row. A tile will start exactly here."""
    bytes_a_cell = 16
    """The host memory that a cell takes while its tile is under way."""
    is_finished = False
    """Set this once it needs no more tiles. The job stops when all its sinks are finished."""

    def can_do_with_upper(self, lower_is_cheap: bool) -> bool:
        """For a symmetric job: whether tiles from the diagonal on will do.

        It may get the other tiles all the same, if another sink needs them.
        """
        return True

    def begin(self, upper: bool) -> None:
        """Called before the first tile, with whether only tiles from the diagonal on will come."""

    def wants(self, tile: Tile) -> bool:
        """Asked just before a tile is computed. One that no sink wants is skipped."""
        return True

    def reducer(self, tile: Tile) -> Reducer:
        return to_host

    def window(self, tile: Tile) -> Array | None:
        """Host memory that a CPU kernel may fill directly, in place of the three steps."""
        return None

    def postprocess(self, tile: Tile, reduced: Any) -> Any:
        return reduced

    def accept(self, tile: Tile, processed: Any) -> None:
        pass


class ArraySink(Sink):
    """The whole matrix, in the memory of `owner`."""

    def __init__(self, pairs: Pairs, dtype: np.dtype[Any], condensed: bool, owner: Backend) -> None:
        self._pairs, self._condensed, self._owner, self._mirrors = pairs, condensed, owner, False
        with owner.active():
            self.array = owner.empty(result_shape(pairs, condensed), dtype)

    def can_do_with_upper(self, lower_is_cheap: bool) -> bool:
        return self._condensed or not lower_is_cheap

    def begin(self, upper: bool) -> None:
        self._mirrors = upper
        # A strip of whole rows can be computed in its place, with no copy.
        self.whole_rows = self._pairs.symmetric and not upper

    def reducer(self, tile: Tile) -> Reducer:
        return to_host if self._owner.is_host else lambda _, part, values: self._place(part, values)

    def window(self, tile: Tile) -> Array | None:
        is_strip = tile.shape[1] == self._pairs.shape[1] and not (self._mirrors or self._condensed)
        return self.array[tile.top : tile.bottom] if is_strip else None

    def postprocess(self, tile: Tile, reduced: Any) -> None:
        if self._owner.is_host:
            self._place(tile, reduced)

    def _place(self, tile: Tile, values: DeviceArray) -> None:
        kernels, source, target = self._owner.kernels, as_unsigned(values), as_unsigned(self.array)
        if self._condensed:
            kernels.place_condensed(source, tile.top, tile.left, self._pairs.rows, 0, target)
        else:
            kernels.place_square(source, tile.top, tile.left, self._mirrors, target)
