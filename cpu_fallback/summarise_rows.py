"""A summary of RF counts that are never stored: each row is used while it is in the L1 cache.

Writing a tile and reading it again would take longer than computing it, and with many cores the
memory would set the pace. The cells that count are those (i, j) with j > i + `diagonal`.
"""

from collections.abc import Iterable

import numpy as np

from cpu_fallback.jit import Array, kernel
from cpu_fallback.reduce import add_pairs, empty_pairs, tally_row
from cpu_fallback.scale import COUNT
from cpu_fallback.sliced import RfRows, begin_panel, compute_row


@kernel
def _tally_rows(
    rows: RfRows,
    top: int,
    diagonal: int,
    scratch: tuple[Array, Array, Array],
    outputs: tuple[Array, Array, Array],
) -> None:
    row, pairs, codes = scratch
    histogram, by_row, by_column = outputs
    base = -1
    for left in range(0, rows.width, rows.trees.panel_trees):
        right = begin_panel(rows, left)
        for i in range(rows.height):
            compute_row(rows, i, left, COUNT, row[: right - left])
            first = min(max(top + i + diagonal + 1, left), right)
            wanted = row[first - left : right - left]
            total, base = tally_row(wanted, base, pairs, codes, histogram, by_column[0][first:])
            by_row[0, top + i] += total
    add_pairs(pairs, base, histogram)


def summarise_rows(
    groups: Iterable[RfRows], diagonal: int, histogram: Array, by_row: Array, by_column: Array
) -> None:
    """Add to the arrays of `summarise_tile`."""
    top = 0
    for rows in groups:
        row = np.empty(rows.trees.panel_trees, np.int32)
        scratch = (row, empty_pairs(rows.height * rows.width), np.empty(len(row), np.uint16))
        _tally_rows(rows, top, diagonal, scratch, (histogram, by_row, by_column))
        top += rows.height
