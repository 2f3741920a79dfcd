"""Columns that a typist has lined up with blanks, so that a cell may hold a blank too."""

import itertools
import re
from collections.abc import Callable

_CELL = re.compile(r"\S+(?: \S+)*")


def _cells_at(line: str, starts: list[int]) -> list[str] | None:
    """None unless each cell of the line begins where its column does."""
    cells = [line[start:stop] for start, stop in itertools.pairwise([*starts, None])]
    cuts_a_word = any(
        left[-1] != " " and right for left, right in itertools.pairwise(cells) if left
    )
    is_shifted = any(cell.strip() and cell[0] == " " for cell in cells)
    return None if cuts_a_word or is_shifted else cells


def _rows_below(lines: list[str]) -> list[list[str]] | None:
    """The first line shows the columns. None if any other does not fit them."""
    starts = [cell.start() for cell in _CELL.finditer(lines[0])]
    rows = []
    for line in lines:
        found = _CELL.findall(line)
        cells = found if len(found) == len(starts) else _cells_at(line, starts)
        if cells is None:
            return None
        rows.append([cell.strip() for cell in cells])
    return rows


def aligned_rows(
    lines: list[tuple[int, str]], is_key: Callable[[str], object]
) -> list[tuple[int, list[str]]] | None:
    """The cells of numbered lines. None if a column for each word fits them as well."""
    top = next((k for k, (_, line) in enumerate(lines) if "  " in line), None)
    texts = [line for _, line in lines]
    if top is None or any('"' in line for line in texts):
        return None
    rows = _rows_below(texts[top:])
    words = [line.split() for line in texts]
    # A header with single blanks has a title for each word.
    if rows is None or (top and len(words[top - 1]) == len(words[top]) > len(rows[0])):
        return None
    phrases = (cell.split() for cells in rows for cell in cells if " " in cell)
    if any(all(map(is_key, phrase)) for phrase in phrases):  # numbers side by side
        return None
    keys = sum(any(map(is_key, cells)) for cells in rows)
    keys_in_words = sum(bool(is_key(cells[0])) for cells in words[top:])
    widths = set(map(len, words[top:]))
    has_finer_columns = len(widths) == 1 and max(widths) > len(rows[0])
    if keys < keys_in_words or not keys or (keys_in_words and has_finer_columns):
        return None
    numbers = [number for number, _ in lines]
    above = [cells if len(cells) <= len(rows[0]) else [" ".join(cells)] for cells in words[:top]]
    return list(zip(numbers, above + rows, strict=True))
