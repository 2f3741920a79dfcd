"""The shapes of array that the package uses: ragged rows, bit matrices and condensed triangles."""

import threading
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

_SLAB_BYTES = 32 << 20
_CACHE_LINE = 64
_MOST_SCRATCH_BYTES = 24 << 20


class RaggedArray(NamedTuple):
    """Rows of different lengths. Row i is `values[offsets[i] : offsets[i + 1]]`."""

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


class Slabs:
    """Hands out parts of large arrays, to any thread.

    Large arrays get huge pages, which fill several times faster, and go back to the system.
    """

    def __init__(self) -> None:
        self._free = np.empty(0, np.uint8)
        self._next_bytes = 0
        self._lock = threading.Lock()

    def take(self, count: int, dtype: type) -> Array:
        size = -(-count * np.dtype(dtype).itemsize // 8) * 8
        with self._lock:
            if size > len(self._free):
                self._free = np.empty(max(size, self._next_bytes), np.uint8)
                self._next_bytes = _SLAB_BYTES
            part = self._free[:size]
            self._free = self._free[size:]
        return part.view(dtype)[:count]


class Scratch(threading.local):
    """Hands a thread the same memory each time, for an array that is dropped before the next.

    Getting megabytes from the system takes long, and the GIL is held meanwhile.
    """

    def __init__(self, dtype: type) -> None:
        self._memory: Array = np.empty(0, dtype)

    def take(self, count: int) -> Array:
        """It starts on a cache line."""
        if count <= len(self._memory):
            return self._memory[:count]
        itemsize = self._memory.itemsize
        is_kept = count * itemsize <= _MOST_SCRATCH_BYTES
        room = count + count // 4 if is_kept else count
        memory = np.empty(room + _CACHE_LINE, self._memory.dtype)
        memory = memory[-memory.ctypes.data % _CACHE_LINE // itemsize :]
        if is_kept:
            self._memory = memory
        return memory[:count]


def offsets_of(sizes: Any) -> Array:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=offsets[1:])
    return offsets


def joined_offsets(parts: list[Array]) -> Array:
    return offsets_of(np.concatenate([np.diff(offsets) for offsets in parts]))


def condensed_start(items: int, row: int) -> int:
    """Where a row of a square matrix begins in SciPy's condensed order of its upper triangle."""
    return row * (2 * items - row - 1) // 2


def as_unsigned(array: Any) -> Any:
    """The same bytes, so that a kernel which only copies is compiled once for each item size."""
    return array.view(f"u{array.itemsize}")


def read_only(array: Any) -> Any:
    """The same array, locked against writing. CuPy has no such lock."""
    if isinstance(array, np.ndarray):
        array.flags.writeable = False
    return array


def bounds(offsets: Array, rows: slice) -> Array:
    """The offsets of consecutive rows, with the end of the last."""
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


def words_for(bits: int) -> int:
    """The 64-bit words that hold so many bits."""
    return -(-bits // 64)


def pack_flags(flags: Array) -> Array:
    """Rows of booleans as a bit matrix: flag k is bit k % 64 of word k // 64."""
    packed = np.packbits(flags, axis=1, bitorder="little")
    bits = np.zeros((len(flags), words_for(flags.shape[1])), np.uint64)
    bits.view(np.uint8)[:, : packed.shape[1]] = packed
    return bits


def unpack_flags(bits: Array, width: int) -> Array:
    return np.unpackbits(bits.view(np.uint8), axis=-1, count=width, bitorder="little").view(bool)


def packed_text(texts: list[bytes]) -> RaggedArray:
    """Byte strings as one column, which compiled code can read."""
    values = np.frombuffer(bytearray(b"".join(texts)), np.uint8)
    return RaggedArray(offsets_of([len(text) for text in texts]), values)
