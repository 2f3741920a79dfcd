"""Sinks, which take the tiles of a job and keep what they need of them.

A tile goes through three steps, each as early as it can run:

1. The sink's reducer runs beside the kernel, on its device, and returns what should leave it.
2. `postprocess` runs in any thread of the caller's process.
3. `accept` runs in the calling thread, in the order of the tiles.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gpuphylo.engine.tiles import Pairs, Tile, TileCosts
from gpuphylo.runtime.arrays import Array, as_unsigned, condensed_start
from gpuphylo.runtime.backend import Backend, DeviceArray

Reducer: TypeAlias = Callable[[Backend, Tile, DeviceArray], Any]
"""Unless the tiles are computed in this process, it must be small and must pickle."""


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
    bytes_per_cell = 16
    """The host memory that a cell takes while its tile is under way."""
    takes_rows = False
    """Whether its reducer has `of_rows`, which takes RF counts that are never stored.

    That is used only if it is the job's one sink.
    """
    is_finished = False
    """Set this once it needs no more tiles. The job stops when all its sinks are finished."""

    def can_do_with_upper(self, costs: TileCosts) -> bool:
        """For a symmetric job: whether tiles from the diagonal on will do.

        It may get the other tiles all the same, if another sink needs them.
        """
        return True

    def begin(self, upper: bool, costs: TileCosts) -> None:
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
        self._pairs = pairs
        self._condensed = condensed
        self._owner = owner
        self._mirrors = False
        self._takes_copies = False
        with owner.active():
            allocate = np.empty if owner.is_host else owner.empty  # a result owns its memory
            self.array = allocate(result_shape(pairs, condensed), dtype)

    def can_do_with_upper(self, costs: TileCosts) -> bool:
        mirroring_is_slower = costs.best_width > 0 or (costs.outruns_host and self._owner.is_host)
        return self._condensed or not mirroring_is_slower

    def begin(self, upper: bool, costs: TileCosts) -> None:
        self._mirrors = upper
        can_copy_strips = costs.outruns_host and (self._condensed or not upper)
        self._takes_copies = can_copy_strips and self._owner.is_host
        # A strip of whole rows is one run of the result, so it can be computed or copied there.
        self.whole_rows = self._takes_copies or (self._pairs.symmetric and not upper)
        if self._takes_copies or not self._owner.is_host:
            self.bytes_per_cell = 0

    def reducer(self, tile: Tile) -> Reducer:
        if self._takes_copies:
            return self._copy_strip
        return to_host if self._owner.is_host else lambda _, part, values: self._place(part, values)

    def _copy_strip(self, backend: Backend, tile: Tile, values: DeviceArray) -> None:
        """From a GPU straight to its place in the result."""
        if not self._condensed:
            backend.download(values, self.array[tile.rows])
            return
        start, stop = map(functools.partial(condensed_start, self._pairs.rows), tile[:2])
        if stop > start:
            run = backend.empty((stop - start,), values.dtype)
            backend.kernels.place_condensed(
                as_unsigned(values), tile.top, tile.left, self._pairs.rows, start, as_unsigned(run)
            )
            backend.download(run, self.array[start:stop])

    def window(self, tile: Tile) -> Array | None:
        is_strip = tile.shape[1] == self._pairs.shape[1] and not (self._mirrors or self._condensed)
        return self.array[tile.top : tile.bottom] if is_strip else None

    def postprocess(self, tile: Tile, reduced: Any) -> None:
        if self._owner.is_host and not self._takes_copies:
            self._place(tile, reduced)

    def _place(self, tile: Tile, values: DeviceArray) -> None:
        kernels = self._owner.kernels
        source = as_unsigned(values)
        target = as_unsigned(self.array)
        if self._condensed:
            kernels.place_condensed(source, tile.top, tile.left, self._pairs.rows, 0, target)
        else:
            kernels.place_square(source, tile.top, tile.left, self._mirrors, target)
