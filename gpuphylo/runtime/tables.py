"""Tables as text, in which names stay text."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gpuphylo.runtime.messages import printable

_LETTERS_A_PIECE = 1 << 16


def _value(value: Any) -> Any:
    """Text is made free of control codes, and no formula to a spreadsheet."""
    if isinstance(value, str):
        text = printable(value)
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else float(value)
    return str(value).lower() if isinstance(value, bool) else value


def cell(text: str, separator: str) -> str:
    return next(table_lines({text: []}, separator)).decode()[:-1]


def table_lines(columns: Mapping[str, Iterable[Any]], separator: str = "\t") -> Iterator[bytes]:
    """The text in pieces. A column may make its cells on demand, and they may be very long."""
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    writer.writerow(map(_value, columns))
    cells = (one.tolist() if hasattr(one, "tolist") else one for one in columns.values())
    for row in zip(*(map(_value, one) for one in cells), strict=True):
        writer.writerow(row)
        if text.tell() > _LETTERS_A_PIECE:
            yield text.getvalue().encode()
            text.truncate(text.seek(0))
    yield text.getvalue().encode()
