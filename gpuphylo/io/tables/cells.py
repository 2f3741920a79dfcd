"""The cells of a text file or a workbook, as text, before any of them is known to be a header."""

import collections
import copy
import csv
import datetime
import functools
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io import limits
from gpuphylo.io.sources import Source, as_text, read_bytes, source_name
from gpuphylo.io.tables.aligned import aligned_rows
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import printable, size_text

IsKey: TypeAlias = Callable[[str], object]
"""Whether a cell is one that only the body of this table can hold, such as a taxon."""

WHOLE_LINES = "\n"
_SEPARATORS = "\t;,| "  # of two that fit alike, the later is more likely part of the cells
_ROWS_TO_TRY = 500
_BYTES_PER_BYTE = 16  # short cells take that much more room as Python's strings


class Cells(NamedTuple):
    """All rows' cells in one column, since a million lists would be slow and large."""

    texts: Array
    offsets: Array
    lines: Array
    separator: str
    are_quoted: bool = False
    """Whether text is in double quotes, as R writes it. A separator or `#` in it is then text."""

    @classmethod
    def of(cls, rows: Iterable[tuple[int, list[str]]], separator: str) -> "Cells":
        """From lines' numbers and cells. Empty rows are left out."""
        texts: list[str] = []
        offsets = [0]
        lines = []
        for line, cells in rows:
            if "".join(cells).strip():
                texts += cells
                offsets.append(len(texts))
                lines.append(line)
        stripped = np.fromiter(map(str.strip, texts), object, len(texts))
        return cls(stripped, np.array(offsets), np.array(lines, int), separator)

    def row(self, number: int) -> list[str]:
        return self.texts[self.offsets[number] : self.offsets[number + 1]].tolist()


def _is_decoration(line: str) -> bool:
    """Excel's hint at the separator, and the fences and rules of Markdown."""
    return line.startswith(("sep=", "```")) or ("--" in line and not line.strip(" -:|+"))


def _in_plain_spelling(text: str) -> str:
    # R escapes a quote inside a cell by a backslash.
    text = re.sub(r'\\"(?![\t,;\n]|\Z)', '""', text)
    # pandas numbers the columns that have no title, and those numbers would pass for a row.
    if header := re.match(r"([\t,;])0(\1[1-9])*\n", text):
        return re.sub(r"(\d)", r"V\1", header[0]) + text[header.end() :]
    # A TRANSLATE table that was pasted from NEXUS has a comma after each row but the last.
    if text.rstrip().endswith(";") and text.count(";") == 1 and not re.search(r",[ \t]*\S", text):
        return re.sub(r"(?m)^[ \t]+|[,;][ \t]*$", "", text)
    return text


def _alone(line: str, separator: str) -> list[str] | None:
    """A line whose quotes break the rules. None if they leave its cells in doubt."""
    if line.count('"') % 2:
        return line.split("\t") if separator == "\t" else None
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _is_like_a_row(line: str, separator: str, width: int, is_key: IsKey) -> bool:
    """Of a line inside a quoted cell. In prose, a blank follows each comma."""
    cells = line.split(separator)
    is_prose = all(cell.startswith(" ") for cell in cells[1:])
    has_key = any(is_key(cell.strip()) for cell in cells)
    return len(cells) >= max(width, 2) and (has_key or not is_prose)


def _split(
    lines: list[str], separator: str, name: str, is_key: IsKey
) -> Iterator[tuple[int, list[str]]]:
    """A quoted cell may hold line breaks, but a stray quote must not swallow later rows."""
    done = 0
    while done < len(lines):
        start = done
        rest = (lines[k] + "\n" for k in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                if start + reader.line_num > done + 1:
                    inner_lines = [line for cell in cells for line in cell.split("\n")[1:]]
                    if any(
                        _is_like_a_row(one, separator, len(cells), is_key) for one in inner_lines
                    ):
                        raise csv.Error
                    cells = [cell.replace("\n", " ") for cell in cells]
                yield done + 1, cells
                done = start + reader.line_num
        except csv.Error:
            place = f"{name}, line {done + 1}"
            if len(lines[done]) > csv.field_size_limit():
                most = f"{csv.field_size_limit():,} letters"
                raise InputError(f"{place}: a cell is over the limit of {most}.") from None
            if (alone := _alone(lines[done], separator)) is None:
                raise InputError(f"{place}: a quote is not closed. Close or remove it.") from None
            done += 1
            yield done, alone


def _fit(lines: list[str], separator: str, is_key: IsKey) -> tuple[int, int, int]:
    """How well it parts these lines: by their keys in one column, and by their shape."""
    rows = [_alone(line, separator) or line.split(separator) for line in lines]
    rows = [cells for cells in rows if cells[1:]]
    widths = collections.Counter(map(len, rows))
    keys = collections.Counter(
        column for cells in rows for column, cell in enumerate(cells) if is_key(cell.strip())
    )
    is_likely = separator != " " and 2 * len(rows) > len(lines)
    return max(keys.values(), default=0), is_likely, max(widths.values(), default=0)


def _separator_of(lines: list[str], is_key: IsKey) -> str:
    filled = (line for line in lines if line and not line.startswith("# "))
    some = [line[: csv.field_size_limit()] for line in itertools.islice(filled, _ROWS_TO_TRY)]
    fits = {separator: _fit(some, separator, is_key) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=fits.__getitem__)
    whole_keys = sum(bool(is_key(line.strip('"'))) for line in some)
    is_one_column = not fits[best][2] or whole_keys > fits[best][0]
    return WHOLE_LINES if is_one_column else best


def _text_of(cell: Any) -> str:
    value = cell.value
    if type(value) is int and re.fullmatch("0+", cell.number_format):  # codes such as 007
        return str(value).zfill(len(cell.number_format))
    if type(value) is float and re.fullmatch(r"0\.0+", cell.number_format):  # such as lineage 4.10
        shown = f"{value:.{len(cell.number_format) - 2}f}"
        return shown if float(shown) == value else str(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).replace("\n", " ")


def _first_sheet(data: bytes, name: str) -> Cells:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > limits.TABLE_BYTES
        ):
            limit = size_text(limits.TABLE_BYTES)
            raise InputError(f"{name}: unpacked, it is over the limit of {limit} for a table.")
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = workbook.worksheets[0]
        sheet.reset_dimensions()  # some programs write wrong ones
        rows = [list(map(_text_of, row)) for row in sheet.rows]
    except (InputError, MemoryError):
        raise
    except Exception:  # each layer of the format has errors of its own
        raise InputError(f"{name}: this is no .xlsx workbook. Save it as one, or as CSV.") from None
    width = max(map(len, rows), default=0)
    return Cells.of(enumerate((row + [""] * (width - len(row)) for row in rows), 1), "\t")


class TableFile:
    """It is read at once, so that a bad one fails early, and parted once its keys are known."""

    def __init__(self, source: Source) -> None:
        self.name = printable(source_name(source))
        data = read_bytes(source, limits.TABLE_BYTES, "a table", _BYTES_PER_BYTE)
        self._sheet = _first_sheet(data, self.name) if data.startswith(b"PK\x03\x04") else None
        self._text = "" if self._sheet else _in_plain_spelling(as_text(data, self.name))

    @functools.cached_property
    def lines(self) -> list[str]:
        if not self._sheet:
            typed = self._text.split("\n")
            return ["" if _is_decoration(line) else line.strip(" ") for line in typed]
        lines = [""] * self._sheet.lines.max(initial=0)
        for row, line in enumerate(self._sheet.lines):
            lines[line - 1] = "\t".join(self._sheet.row(row))
        return lines

    def start_and_rest(self, count: int) -> tuple["TableFile", str]:
        """A file of so many first lines, and the text after them. A workbook stays whole."""
        lines = self._text.split("\n", count)
        start = copy.copy(self)
        start._text = "\n".join(lines[:count])
        return start, "".join(lines[count:])

    def filled_lines(self) -> list[tuple[int, str]]:
        """With their numbers, and without remarks."""
        numbered = enumerate(self.lines, 1)
        return [(k, line) for k, line in numbered if line.strip('\t,;"') and line[:2] != "# "]

    def as_one_column(self) -> Cells:
        rows = ((number, [line.strip('"')]) for number, line in self.filled_lines())
        return Cells.of(rows, WHOLE_LINES)

    @property
    def is_workbook(self) -> bool:
        return self._sheet is not None

    def cells(self, is_key: IsKey) -> Cells:
        if self._sheet:
            return self._sheet
        separator = _separator_of(self.lines, is_key)
        if separator == WHOLE_LINES:
            return self.as_one_column()
        if separator == " " and (rows := aligned_rows(self.filled_lines(), is_key)):
            return Cells.of(rows, "\t")
        cells = Cells.of(_split(self.lines, separator, self.name, is_key), separator)
        last_line = self.lines[cells.lines[-1] - 1] if len(cells.lines) else ""
        return cells._replace(are_quoted=last_line.startswith('"'))
