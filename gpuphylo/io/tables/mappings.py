"""Side tables and lists of names, as people save them from a spreadsheet or type them."""

import codecs
import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.sources import Source, first_latin_1_word, latin_1_warning, open_text, source_name
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, listed, printable, quoted, warn
from gpuphylo.trees.names import decode, name_key, unquote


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
    return _rows_of(filled_lines(source), source)


def separator_of(lines: list[tuple[int, str]]) -> str:
    """The last row tells, since a title above the header may have any."""
    last = re.sub(r'"[^"]*"', "x", lines[-1][1].strip(" ")) if lines else ""
    return next((mark for mark in "\t;,| " if mark in last), "\t")


def _rows_of(lines: list[tuple[int, str]], source: Source) -> list[Row]:
    texts = (line.strip(" ") + "\n" for _, line in lines)
    reader = csv.reader(texts, delimiter=separator_of(lines), skipinitialspace=True)
    try:
        rows = [[cell.replace("\n", " ").strip() for cell in row] for row in reader]
    except csv.Error as error:
        file = printable(source_name(source))
        raise InputError(f"{file}: this is not a table ({error}).") from None
    return [Row(number, cells) for (number, _), cells in zip(lines, rows, strict=False)]


def read_name_list(source: Source) -> list[str]:
    """One name a line, which may hold any separator."""
    return [unquote(line.strip(" \t,")) for _, line in filled_lines(source)]


def _two_columns(rows: list[Row], source: Source, what: str) -> list[Row]:
    """Rows of two cells. A title above them is left out, and a header is not."""
    rows = [Row(line, [cell for cell in cells if cell]) for line, cells in rows]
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
    rows = _two_columns(read_rows(source), source, "the numbers of two trees")
    file = printable(source_name(source))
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


def mapping_of(rows: Iterable[Row], source: Source) -> dict[str, str]:
    """From rows of a name and its target. A header is one more name, which matches no taxon."""
    first_rows: dict[str, Row] = {}
    for line, cells in rows:
        name, target = map(unquote, cells)
        first = first_rows.setdefault(name_key(name), Row(line, [name, target]))
        if name_key(first.cells[1]) != name_key(target):
            raise InputError(
                f"{printable(source_name(source))}, line {line}: {quoted(name)} goes to "
                f"{quoted(target)}, but on line {first.line} to {quoted(first.cells[1])}. The "
                "names of the tips go in the first column, once each."
            )
    return {name: target for _, (name, target) in first_rows.values()}


def read_mapping(source: Source, what: str) -> dict[str, str]:
    return _mapping_in(filled_lines(source), source, what)


def _mapping_in(lines: list[tuple[int, str]], source: Source, what: str) -> dict[str, str]:
    rows = _rows_of(lines, source)
    # With blanks between the cells, a third word is more likely the rest of a name.
    is_wide = len({len(row.cells) for row in rows}) == 1 and separator_of(lines) != " "
    if is_wide and rows[0].cells[2:] and all(rows[0].cells[:3]):
        warn(
            f"{printable(source_name(source))}: only its first two columns are used, as {what}. "
            f"They start with {listed(rows[0].cells[:2])}."
        )
        rows = [Row(line, cells[:2]) for line, cells in rows]
    return mapping_of(_two_columns(rows, source, what), source)


def read_species_map(source: Source) -> dict[str, str]:
    """Each individual's species, from either of ASTRAL's formats or from a table of the two."""
    lines = filled_lines(source)
    lists = [(k, re.fullmatch(r"\s*([^:\t,;]+?)\s*:([^\t]*)", line)) for k, line in lines]
    counted_lists = [(k, line.split()) for k, line in lines]
    if lines and all(found for _, found in lists):
        groups = [(k, found[1], found[2].split(",")) for k, found in lists if found]
    elif lines and all(words[2:] and words[1].isdigit() for _, words in counted_lists):
        groups = [(k, words[0], words[2:]) for k, words in counted_lists]
        for line, words in counted_lists:
            if int(words[1]) != len(words) - 2:
                raise InputError(
                    f"{printable(source_name(source))}, line {line}: it announces {words[1]} "
                    f"individuals, and lists {len(words) - 2:,}."
                )
    else:
        return _mapping_in(lines, source, "individual and species")
    rows = (Row(k, [one, species]) for k, species, own in groups for one in own if one.strip())
    return mapping_of(rows, source)
