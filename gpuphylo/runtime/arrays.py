"""Ragged data: one flat column, and 64-bit offsets that say where each row starts."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]


class RaggedArray(NamedTuple):
    """Row i is `values[offsets[i] : offsets[i + 1]]`."""

    offsets: Array
    values: Array

    @property
    def pair(self) -> tuple[Array, Array]:
        """As a plain tuple, which is how kernels take it."""
        return self.offsets, self.values

    def row(self, index: int) -> Array:
        return self.values[self.offsets[index] : self.offsets[index + 1]]

    def take(self, rows: Array) -> "RaggedArray":
        offsets, positions = row_positions(self.offsets, rows)
        return RaggedArray(offsets, self.values[positions])


def offsets_of(sizes: Any) -> Array:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def bounds(offsets: Array, rows: slice) -> Array:
    """The offsets of a run of rows, with the end of the last."""
    return offsets[rows.start : rows.stop + 1]


def row_of(offsets: Array, position: int) -> int:
    return int(np.searchsorted(offsets, position, side="right")) - 1


def row_positions(offsets: Array, rows: Array) -> tuple[Array, Array | slice]:
    """New offsets for the chosen rows, and where their values are in the flat column."""
    sizes = offsets[rows + 1] - offsets[rows]
    chosen = offsets_of(sizes)
    if len(rows) and (np.diff(rows) == 1).all():
        return chosen, slice(offsets[rows[0]], offsets[rows[-1] + 1])
    return chosen, np.repeat(offsets[rows] - chosen[:-1], sizes) + np.arange(chosen[-1])


def packed_text(texts: list[bytes]) -> RaggedArray:
    """Byte strings as one column, which compiled code can read."""
    values = np.frombuffer(bytearray(b"".join(texts)), np.uint8)
    return RaggedArray(offsets_of([len(text) for text in texts]), values)
