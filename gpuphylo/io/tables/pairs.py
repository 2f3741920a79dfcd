"""Pairs of trees, by their numbers."""

import io
import re

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.sources import Source
from gpuphylo.io.tables.cells import TableFile
from gpuphylo.io.tables.table import Table, table_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import quoted

_NUMBER = re.compile(r"(\d{1,18})([.,]0*)?")
_FIRST_LINES = 1000


def _columns_of(table: Table) -> list[int]:
    """Those of our own tables, or else the only two with numbers."""
    own = [table.column_titled(title) for title in ("tree", "other", "neighbour")]
    if len(titled := [column for column in own if column is not None]) == 2:
        return titled
    first_rows = table.cells[:100].T
    columns = [k for k, cells in enumerate(first_rows) if any(map(_NUMBER.fullmatch, cells))]
    if len(columns) > 2 and table.numbers_the_rows(0) and any(table.header):
        columns.remove(0)
    if len(columns) != 2:
        raise InputError(
            f"{table.place(0)}: {len(columns)} of its columns hold whole numbers, and two are "
            "needed. Head those 'tree' and 'other'."
        )
    return columns


def _pairs_in(file: TableFile, firsts: int, seconds: int) -> tuple[Array, list[int], str]:
    """The trees' numbers, their two columns, and the separator."""
    found = file.cells(_NUMBER.fullmatch)
    table = table_of(file.name, found, _NUMBER.fullmatch, has_remarks=True)
    if table is None:
        raise InputError(f"{file.name}: it holds no numbers of trees, and two are needed a row.")
    for number, line in enumerate(file.lines[: table.lines[0] - 1], 1):
        if re.fullmatch(r"\W*\d[\W\d]*", line):  # no title, but a mistyped row
            raise InputError(
                f"{file.name}, line {number}: {quoted(line)} is not two numbers of trees."
            )
    columns = _columns_of(table)
    cells = table.cells[:, columns]
    try:
        pairs = cells.astype(np.int64)
    except (ValueError, OverflowError):
        numbers = map(_NUMBER.fullmatch, cells.flat)
        pairs = np.array([int(one[1]) if one else 0 for one in numbers]).reshape(-1, 2)
    if (is_wrong := (pairs < 1) | (pairs > [firsts, seconds])).any():
        row, side = np.argwhere(is_wrong)[0]
        raise InputError(
            f"{table.place(row)}: {quoted(cells[row, side])} is no tree's number. They go from 1 "
            f"to {(firsts, seconds)[side]:,}."
        )
    return pairs, columns, found.separator


def _of_long_table(file: TableFile, firsts: int, seconds: int) -> Array | None:
    """Its first lines show the layout, and NumPy reads the rest. None if any row is odd."""
    start, rest = file.start_and_rest(_FIRST_LINES)
    if not rest.strip() or '"' in rest:
        return None
    try:
        first, columns, separator = _pairs_in(start, firsts, seconds)
        delimiter = separator.strip(" ") or None
        text = io.StringIO(rest)
        others = np.loadtxt(text, np.int64, None, delimiter, usecols=columns, ndmin=2)
    except (InputError, ValueError, OverflowError):
        return None
    are_trees = ((others >= 1) & (others <= [firsts, seconds])).all()
    return np.concatenate((first, others)) if are_trees else None


def read_pairs(source: Source, firsts: int, seconds: int) -> Array:
    """Indices from 0, for a table that counts from 1 in two sets of so many trees."""
    file = TableFile(source)
    pairs = _of_long_table(file, firsts, seconds)
    if pairs is None:
        pairs = _pairs_in(file, firsts, seconds)[0]
    return pairs - 1
