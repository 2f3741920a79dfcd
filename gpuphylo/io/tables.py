"""Side tables and lists of names, as people save them from a spreadsheet or type them."""

import codecs
import csv
import re
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.sources import Source, first_latin_1_word, latin_1_warning, open_text, source_name
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, printable, quoted, warn
from gpuphylo.trees.names import decode, unquote


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_lines(source: Source) -> list[str]:
    """The lines of a small text file, in any of the encodings that tree files may have."""
    name = source_name(source)
    with open_text(source, name, for_trees=False) as stream:
        data = stream.readall().removeprefix(codecs.BOM_UTF8)
    if b"\0" in data:
        raise InputError(f"{printable(name)}: this is not plain text. Save it as text or CSV.")
    if word := first_latin_1_word(data):
        warn(f"{printable(name)}: {latin_1_warning(word)}")
    return re.split(r"\r\n|\r|\n", decode(data).rstrip("\x1a"))


def filled_lines(source: Source) -> list[tuple[int, str]]:
    """With their numbers, and without empty rows, remarks and Excel's hint at the separator."""
    return [
        (number, line)
        for number, line in enumerate(read_lines(source), 1)
        if line.strip(' \t,;"') and not line.startswith(("# ", "sep=", "```"))
    ]


def read_rows(source: Source) -> list[Row]:
    """The last row tells the separator, since a title above the header may have any."""
    lines = filled_lines(source)
    last = re.sub(r'"[^"]*"', "x", lines[-1][1].strip(" ")) if lines else ""
    separator = next((mark for mark in "\t;, " if mark in last), "\t")
    reader = csv.reader(
        (line.strip(" ") for _, line in lines), delimiter=separator, skipinitialspace=True
    )
    try:
        rows = [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        file = printable(source_name(source))
        raise InputError(f"{file}: this is not a table ({error}).") from None
    return [Row(number, cells) for (number, _), cells in zip(lines, rows, strict=False)]


def read_name_list(source: Source) -> list[str]:
    """One name a line, which may hold any separator."""
    return [unquote(line.strip(" \t,")) for _, line in filled_lines(source)]


def two_columns(source: Source, what: str) -> list[Row]:
    """Rows of two cells. A title above them is left out, and a header is not."""
    rows = [Row(line, [cell for cell in cells if cell]) for line, cells in read_rows(source)]
    start = next((k for k, row in enumerate(rows) if len(row.cells) == 2), 0)
    for line, cells in rows[start:] or [Row(1, [])]:
        if len(cells) != 2:
            raise InputError(
                f"{printable(source_name(source))}, line {line}: it has "
                f"{counted(len(cells), 'cell')}, and two are needed: {what}."
            )
    return rows[start:]


def read_pairs(source: Source, firsts: int, seconds: int) -> Array:
    """Indices from 0, for a table that counts from 1 in two sets of so many trees."""
    rows, file = two_columns(source, "the numbers of two trees"), printable(source_name(source))
    numbers = [[re.fullmatch(r"(\d{1,18})([.,]0*)?", cell) for cell in row.cells] for row in rows]
    start = next((k for k, pair in enumerate(numbers) if any(pair)), 0)
    pairs = np.array([[int(one[1]) if one else 0 for one in pair] for pair in numbers[start:]])
    if (is_wrong := (pairs < 1) | (pairs > [firsts, seconds])).any():
        row, side = np.argwhere(is_wrong)[0]
        line, cells = rows[start + row]
        raise InputError(
            f"{file}, line {line}: {quoted(cells[side])} is no tree's number. They go from 1 to "
            f"{(firsts, seconds)[side]:,}."
        )
    return pairs - 1
