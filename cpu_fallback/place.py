"""Copy a tile, whose first cell is the pair (`top`, `left`), to its place in the result."""

from cpu_fallback.jit import Array, helper, kernel, uint64

MIRROR_COLUMNS = 16  # transposed together, so that each cache line of the tile is read once


@helper
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def place_square(tile: Array, top: int, left: int, mirror: bool, out: Array) -> None:
    """With `mirror`, only cells on or above the result's diagonal are read, and go to both
    sides.
    """
    rows, columns = tile.shape
    for i in range(rows):
        skip = max(top + i - left, 0) if mirror else 0
        _copy(tile[i][skip:], out[top + i][left + skip :])
    if mirror:
        for first in range(0, columns, MIRROR_COLUMNS):
            for j in range(first, min(first + MIRROR_COLUMNS, columns)):
                target = out[left + j][top:]
                for i in range(min(rows, left + j - top)):
                    target[i] = tile[i, uint64(j)]


@kernel
def place_condensed(tile: Array, top: int, left: int, trees: int, start: int, out: Array) -> None:
    """Cells above the diagonal go to SciPy's condensed order; `out` begins at position `start`."""
    for i in range(tile.shape[0]):
        row = top + i
        skip = max(row + 1 - left, 0)
        position = row * (2 * trees - row - 3) // 2 + left + skip - 1
        _copy(tile[i][skip:], out[position - start :])
