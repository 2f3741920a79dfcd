"""Tables as text, in which names stay text."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gpuphylo.runtime.messages import printable

_LETTERS_A_PIECE = 1 << 16


def cell(text: str, separator: str) -> str:
    """Free of control codes, no formula to a spreadsheet, and quoted where CSV needs it."""
    text = printable(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text


def _value(value: Any, separator: str) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return cell(value, separator)
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else repr(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _texts(column: Any, separator: str) -> Iterator[str]:
    if not hasattr(column, "tolist"):
        return (_value(value, separator) for value in column)
    values = column.tolist()
    return map(str, values) if column.dtype.kind in "iu" else _texts(values, separator)


def table_lines(columns: Mapping[str, Iterable[Any]], separator: str = "\t") -> Iterator[bytes]:
    """The text in pieces. A column may make its cells on demand, and they may be very long."""
    lines, size = [separator.join(cell(title, separator) for title in columns)], 0
    for row in zip(*(_texts(c, separator) for c in columns.values()), strict=True):
        lines.append(separator.join(row))
        if (size := size + len(lines[-1]) + 1) > _LETTERS_A_PIECE:
            yield "\n".join([*lines, ""]).encode()
            lines, size = [], 0
    yield "\n".join([*lines, ""]).encode()
