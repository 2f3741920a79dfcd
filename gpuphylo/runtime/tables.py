"""Tables as text, in which names stay text."""

import csv
import functools
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gpuphylo.runtime.messages import printable

_LETTERS_A_PIECE = 1 << 16
_ROWS_A_PIECE = 1 << 12


def _value(value: Any) -> Any:
    """Text is made free of control codes, and no formula to a spreadsheet."""
    if isinstance(value, str):
        text = printable(value)
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else float(value)
    return str(value).lower() if isinstance(value, bool) else value


def _cells(column: Any) -> Iterator[Any]:
    """An array is converted a piece at a time, since its values take far more room in a list."""
    if not hasattr(column, "tolist"):
        return map(_value, column)
    pieces = (column[k : k + _ROWS_A_PIECE].tolist() for k in range(0, len(column), _ROWS_A_PIECE))
    values = itertools.chain.from_iterable(pieces)
    if column.dtype.kind == "O":  # mostly names, which repeat
        return map(functools.lru_cache(_ROWS_A_PIECE, typed=True)(_value), values)
    return values if column.dtype.kind in "iu" else map(_value, values)


def cell(text: str, separator: str) -> str:
    return next(table_lines({text: []}, separator)).decode()[:-1]


def table_lines(columns: Mapping[str, Iterable[Any]], separator: str = "\t") -> Iterator[bytes]:
    """The text in pieces. A column may make its cells on demand, and they may be very long."""
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    writer.writerow(map(_value, columns))
    for row in zip(*map(_cells, columns.values()), strict=True):
        writer.writerow(row)
        if text.tell() > _LETTERS_A_PIECE:
            yield text.getvalue().encode()
            text.truncate(text.seek(0))
    yield text.getvalue().encode()
