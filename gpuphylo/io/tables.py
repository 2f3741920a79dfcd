"""Tables as text, in which names stay text."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gpuphylo.messages import printable


def cell(text: str, separator: str) -> str:
    """Free of control codes, no formula to a spreadsheet, and quoted where CSV needs it."""
    text = printable(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text


def _value(value: Any, separator: str) -> str:
    if isinstance(value, str):
        return cell(value, separator)
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else repr(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def table_lines(columns: Mapping[str, Iterable[Any]], separator: str = "\t") -> Iterator[bytes]:
    plain = [
        column.tolist() if hasattr(column, "tolist") else column for column in columns.values()
    ]
    yield (separator.join(columns) + "\n").encode()
    for row in zip(*plain, strict=True):
        yield (separator.join(_value(value, separator) for value in row) + "\n").encode()
