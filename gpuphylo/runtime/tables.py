"""Tables as text, in which names stay text."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gpuphylo.runtime.messages import printable

_LETTERS_PER_PIECE = 1 << 16
_ROWS_PER_PIECE = 1 << 12


def cell(text: str, separator: str) -> str:
    """Spells out control codes, stops a spreadsheet from running the text, and quotes it."""
    text = printable(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    # We quote here because `csv.writer` is slow on a million rows, or on long splits.
    return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text


def _text(separator: str, value: Any) -> str:
    if isinstance(value, str):
        return cell(value, separator)
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else repr(float(value))
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _number_cells(values: Any) -> list[str]:
    """Finding the digits is slow, and counts, rates and frequencies repeat."""
    import numpy as np

    values = np.asarray(values)
    bits, places = np.unique(values.view(f"u{values.itemsize}"), return_inverse=True)
    text = functools.partial(_text, "") if values.dtype.kind == "f" else str
    texts = list(map(text, bits.view(values.dtype).tolist()))
    return np.array(texts, object)[places].tolist()


def _cells(column: Any, separator: str) -> Iterator[str]:
    """An array is converted a piece at a time, since its values take far more room in a list."""
    text = functools.partial(_text, separator)
    if not hasattr(column, "tolist"):
        return map(text, column)
    pieces = (column[k : k + _ROWS_PER_PIECE] for k in range(0, len(column), _ROWS_PER_PIECE))
    if column.dtype.kind in "iuf":
        return itertools.chain.from_iterable(map(_number_cells, pieces))
    values = itertools.chain.from_iterable(piece.tolist() for piece in pieces)
    if column.dtype.kind == "O":  # mostly names, which repeat
        return map(functools.lru_cache(_ROWS_PER_PIECE, typed=True)(text), values)
    return map(text, values)


def _some(lines: Iterator[str]) -> list[str]:
    taken = []
    size = 0
    for line in lines:
        taken.append(line)
        if (size := size + len(line) + 1) > _LETTERS_PER_PIECE:
            break
    return taken


def table_lines(columns: Mapping[str, Iterable[Any]], separator: str = "\t") -> Iterator[bytes]:
    """The text in pieces. A column may make its cells on demand, and they may be very long."""
    yield (separator.join(cell(title, separator) for title in columns) + "\n").encode()
    rows = zip(*(_cells(column, separator) for column in columns.values()), strict=True)
    lines = map(separator.join, rows)
    are_held = all(hasattr(column, "tolist") for column in columns.values())
    while piece := list(itertools.islice(lines, _ROWS_PER_PIECE)) if are_held else _some(lines):
        yield "\n".join([*piece, ""]).encode()
