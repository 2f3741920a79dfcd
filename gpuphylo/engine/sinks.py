"""Sinks take tiles in three steps, each as early as it can run.

1. `reducer` runs beside the kernel, on its device, and returns what should leave that device.
2. `postprocess` runs in any thread of the caller's process.
3. `accept` runs in the calling thread, in the order of the plan.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.tiles import Pairs, Tile
from gpuphylo.runtime.arrays import Array

Reducer: TypeAlias = Callable[[Backend, Tile, DeviceArray], Any]


def to_host(backend: Backend, tile: Tile, values: DeviceArray) -> Array:
    return backend.download(values)


def condensed_start(trees: int, row: int) -> int:
    """Where a row begins in SciPy's condensed order."""
    return row * (2 * trees - row - 1) // 2


def result_shape(pairs: Pairs, condensed: bool) -> tuple[int, ...]:
    return (condensed_start(pairs.rows, pairs.rows),) if condensed else pairs.shape


class Sink:
    whole_rows = False
    """Whether each tile must reach the last column."""
    first_row = 0
    bytes_a_cell = 16
    """Host memory that a cell takes while its tile is under way."""
    reducer: Any = staticmethod(to_host)
    """A `Reducer`."""

    def use_upper(self, full_is_cheap: bool) -> bool:
        """Called once for a symmetric job: whether to send only tiles from the diagonal on."""
        return False

    def reducer_for(self, tile: Tile) -> Reducer:
        return self.reducer

    def window(self, tile: Tile) -> Array | None:
        """Host memory that a CPU kernel may fill in place of the three steps."""
        return None

    def postprocess(self, tile: Tile, reduced: Any) -> Any:
        return reduced

    def accept(self, tile: Tile, postprocess: Any) -> None:
        pass


def _as_bits(array: DeviceArray) -> DeviceArray:
    """Copying needs one kernel a size, not one a type."""
    return array.view(f"u{array.itemsize}")


class ArraySink(Sink):
    """The whole matrix, in the memory of `owner`."""

    def __init__(self, pairs: Pairs, dtype: np.dtype[Any], condensed: bool, owner: Backend) -> None:
        self._pairs, self._condensed, self._owner, self._mirror = pairs, condensed, owner, False
        with owner.active():
            self.array = owner.empty(result_shape(pairs, condensed), dtype)
        if not owner.is_host:
            self.reducer = lambda _, tile, values: self._place(tile, values)

    def use_upper(self, full_is_cheap: bool) -> bool:
        self._mirror = self._condensed or not full_is_cheap
        self.whole_rows = not self._mirror  # strips can be computed in their place
        return self._mirror

    def window(self, tile: Tile) -> Array | None:
        is_strip = not self._mirror and tile.shape[1] == self._pairs.shape[1]
        return self.array[tile.top : tile.bottom] if is_strip else None

    def postprocess(self, tile: Tile, reduced: Any) -> None:
        if self._owner.is_host:
            self._place(tile, reduced)

    def _place(self, tile: Tile, values: DeviceArray) -> None:
        kernels, source, target = self._owner.kernels, _as_bits(values), _as_bits(self.array)
        if self._condensed:
            kernels.place_condensed(source, tile.top, tile.left, self._pairs.rows, 0, target)
        else:
            kernels.place_square(source, tile.top, tile.left, self._mirror, target)


class StreamSink(Sink):
    """Strips of rows, turned to bytes by `encode` and written in order."""

    whole_rows = True

    def __init__(self, stream: Any, encode: Callable[[Tile, Array], Any], upper: bool) -> None:
        self._stream, self._encode, self._upper = stream, encode, upper

    def use_upper(self, full_is_cheap: bool) -> bool:
        return self._upper

    def postprocess(self, tile: Tile, reduced: Array) -> Any:
        return self._encode(tile, reduced)

    def accept(self, tile: Tile, postprocess: Any) -> None:
        self._stream.write(postprocess)


def condensed_strip(tile: Tile, values: Array) -> Array:
    """The cells above the diagonal of a strip of whole rows."""
    from cpu_fallback.place import place_condensed

    start = condensed_start(tile.right, tile.top)
    out = np.empty(condensed_start(tile.right, tile.bottom) - start, values.dtype)
    place_condensed(_as_bits(values), tile.top, tile.left, tile.right, start, _as_bits(out))
    return out
