"""Cells as a rectangle: a header, if there is one, and every row below it."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.tables.cells import WHOLE_LINES, Cells, IsKey
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, listed, near_matches, quoted
from gpuphylo.trees.names import name_key, unquote

WORDS_FOR_TAXA = (
    r"tax(on|a)|tips?|names?|labels?|ids?|strains?|samples?|individuals?|accessions?"
    r"|isolates?|specimens?|otus?|sequences?|genomes?|species"
)
TAXON_TITLE = re.compile(
    rf"((old|tip|leaf|taxon|sample|seq(uence)?)[ _.-]?)?({WORDS_FOR_TAXA})|old|from", re.I
)
_WHOLE_AS_FLOAT = re.compile(r"\d+\.0")


def key_of(cell: str) -> str:
    return name_key(unquote(cell))


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: list[str]
    """It is all empty if the table has none."""
    cells: Array
    """(rows, columns) of text."""
    lines: Array

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}"

    def describe(self, columns: Iterable[int]) -> str:
        return listed([self.header[k] or str(k + 1) for k in columns], 20)

    @property
    def filled_columns(self) -> list[int]:
        return [k for k, column in enumerate(self.cells.T) if any(column) or self.header[k]]

    def column_titled(self, title: str) -> int | None:
        """Its letter case matters only where it tells two columns apart."""
        if title in self.header:
            return self.header.index(title)
        folded = [one.casefold() for one in self.header]
        return folded.index(title.casefold()) if title.casefold() in folded else None

    def chosen_column(self, choice: str | int, option: str) -> int:
        """By its title, or by its number from 1."""
        choice = str(choice)
        if (column := self.column_titled(choice)) is not None:
            return column
        if choice.isdecimal() and 0 < int(choice[:9]) <= len(self.header):
            return int(choice) - 1
        raise InputError(
            f"{option}: {self.name} has no column {quoted(choice)}. Its columns are "
            f"{self.describe(self.filled_columns)}.{near_matches([choice], self.header)}"
        )

    def numbers_the_rows(self, column: int) -> bool:
        """As R and pandas do. Their numbers have no title, and keep gaps after a filter."""
        cells = self.cells[:, column]
        if column or not all(map(str.isdecimal, cells)):
            return False
        if any(self.header) and self.header[0] in ("", "Unnamed: 0"):
            return True
        return any(cells.tolist() == list(map(str, range(k, k + len(cells)))) for k in (0, 1))

    def taxon_columns(self, taxa: Collection[str]) -> list[int]:
        """Those with some of these `name_key`s, unless another has the same ones and more."""
        held = {
            k: {key for key in map(key_of, set(cells)) if key in taxa}
            for k, cells in enumerate(self.cells.T)
        }
        held = {k: keys for k, keys in held.items() if keys}
        if len(held) > 1 and any(self.header) and not self.header[0] and self.numbers_the_rows(0):
            held.pop(0, None)
        # Serial numbers match numbered taxa by chance, and so rule out no other column.
        of_trees = self.column_titled("tree")
        telling = [
            keys for k, keys in held.items() if k == of_trees or not self.numbers_the_rows(k)
        ]
        return [k for k, keys in held.items() if not any(keys < more for more in telling)]

    def taxon_column(self, taxa: Collection[str]) -> int | None:
        """None if no column has any."""
        found = self.taxon_columns(taxa)
        if len({tuple(map(key_of, self.cells[:, k])) for k in found}) > 1:
            raise InputError(
                f"{self.name}: the columns {self.describe(found)} all hold taxa. Choose one with "
                "--taxon-column."
            )
        return found[0] if found else None

    def without_cells_of(self, column: int) -> "Table":
        return replace(self, cells=np.where(np.arange(len(self.header)) == column, "", self.cells))

    def with_header_as_row(self) -> "Table":
        """What was taken for the header may be a row whose taxon only later trees have."""
        cells = np.vstack((np.array(self.header, object), self.cells))
        return replace(self, cells=cells, lines=np.append(self.lines[:1] - 1, self.lines))


class _Shape:
    """How many cells each row has, and how many up to its last filled one."""

    def __init__(self, cells: Cells) -> None:
        starts = cells.offsets[:-1]
        self.widths = np.diff(cells.offsets)
        self.rows = np.repeat(np.arange(len(starts)), self.widths)
        self.columns = np.arange(len(cells.texts)) - starts[self.rows]
        is_filled = cells.texts != ""
        self.filled = np.add.reduceat(is_filled, starts, dtype=int)
        self.reach = np.maximum.reduceat((self.columns + 1) * is_filled, starts)
        self.is_remark = np.array([text[:2] in ("#", "# ") for text in cells.texts[starts]])

    def have_spare_cell(self, rows: Array, width: int) -> bool:
        """Whether these rows all go past `width` by one empty cell."""
        return bool(self.widths[rows].min() == width + 1 > self.reach[rows].max())


def _header_row(cells: Cells, shape: _Shape, body: Array, titles: Collection[str]) -> int | None:
    """Of the rows above the first key, the first that is shaped like those below."""
    width = np.bincount(shape.widths[body]).argmax()
    reach = shape.reach[body].max()
    wanted = {title.casefold() for title in titles}
    ranks = {}
    for row in range(min(body[0], 1000)):
        own = [cell.lstrip("# ").casefold() for cell in cells.row(row)]
        is_full = shape.filled[row] >= max(reach - 1, min(reach, 2))
        is_alike = shape.widths[row] in (width, reach, width - 1)
        is_near = row == body[0] - 1 and (shape.filled[row] > 1 or reach <= 2)
        if shape.is_remark[row] and not (is_near and shape.widths[row] == width):
            continue
        has_title = not wanted.isdisjoint(own)
        if has_title or (is_full and is_alike) or is_near:
            names_taxa = any(map(TAXON_TITLE.fullmatch, own)) and is_full
            # Rows above the first key may be of other taxa, but lone cells there are titles.
            order = -row if shape.filled[row] > 1 else row - body[0] - 1000
            ranks[row] = (has_title, names_taxa, is_full and is_alike, order)
    return max(ranks, key=ranks.__getitem__, default=None)


def _has_row_names(header: list[str], cells: Cells, shape: _Shape, body: Array) -> bool:
    """R's `write.table` gives them no title, so every row has one cell more than the header."""
    if not shape.widths[body].min() >= len(header) + 1 >= shape.reach[body].max():
        return False
    ends_filled = shape.reach[body].max() > len(header)
    if cells.are_quoted or (ends_filled and cells.separator == "\t"):
        return True
    # Otherwise a title for taxa belongs to the first column, and some cell holds the separator.
    is_numbered = cells.row(body[0])[0].isdecimal()
    return ends_filled and (is_numbered or not TAXON_TITLE.fullmatch(header[0]))


def _require_clear_titles(name: str, header: list[str], row: list[str], is_key: IsKey) -> None:
    """For rows that all end in one empty cell more than the header has."""
    pairs = zip(header, row, strict=False)
    if not any(TAXON_TITLE.fullmatch(title) and is_key(cell) for title, cell in pairs):
        raise InputError(
            f"{name}: every row has one cell more than the header, and that is empty, so "
            f"{quoted(header[0])} may head the first column or the second. Give each a title."
        )


def _require_one_separator(name: str, cells: Cells, rows: Array, is_key: IsKey) -> None:
    """A row with another separator is one cell, which would pass for a title or another taxon."""
    for row in rows.tolist():
        (text,) = cells.row(row)
        words = re.split(r"[\s,;|]+", text)
        if words[1:] and is_key(words[0]) and not is_key(text):
            raise InputError(
                f"{name}, line {cells.lines[row]}: its cells are not parted by "
                f"{quoted(cells.separator)}, as those of the other rows are."
            )


def _first_row(cells: Cells, shape: _Shape, rows: Array, is_key: IsKey) -> int | None:
    """The first with a key. Where blanks part the cells, a long title may hold one by chance."""
    usual = np.bincount(shape.widths[rows]).argmax() if len(rows) else 0
    with_key = (row for row in map(int, rows) if any(map(is_key, cells.row(row))))
    first = next(with_key, None)
    if first is None or cells.separator != " " or is_key(cells.row(first)[0]):
        return first
    is_title = (
        shape.widths[first] > usual + 1
        and sum(bool(is_key(cell)) for cell in cells.row(first)) == 1
    )
    return next(with_key, first) if is_title else first


def _require_fit(name: str, cells: Cells, shape: _Shape, body: Array, width: int) -> None:
    """A short row ends in empty cells. But where blanks part the cells, none can be empty."""
    is_misfit = shape.reach[body] > width
    if cells.separator == " ":
        is_misfit |= shape.reach[body] < width
    if is_misfit.any():
        row = body[is_misfit.argmax()]
        raise InputError(
            f"{name}, line {cells.lines[row]}: it has {counted(shape.reach[row], 'cell')}, and the "
            f"table has {counted(width, 'column')}. Put a cell that holds "
            f"{'a blank' if cells.separator == ' ' else quoted(cells.separator)} in double quotes."
        )


def _with_whole_numbers(cells: Cells, shape: _Shape, is_key: IsKey) -> Cells | None:
    """pandas writes the taxon 1 as 1.0 if its column has an empty cell. None if it has not."""
    places = [k for k, text in enumerate(cells.texts) if _WHOLE_AS_FLOAT.fullmatch(text)]
    columns = {shape.columns[k] for k in places if is_key(cells.texts[k].removesuffix(".0"))}
    if not columns:
        return None
    texts = cells.texts.copy()
    for k in places:
        if shape.columns[k] in columns:
            texts[k] = texts[k].removesuffix(".0")
    return cells._replace(texts=texts)


def _without_repeats(header: list[str], cells: Cells, body: Array) -> Array:
    """Files that were joined end to end each bring their header."""
    same_start = body[cells.texts[cells.offsets[body]] == header[0]]
    repeats = [row for row in same_start.tolist() if cells.row(row) == header]
    return np.setdiff1d(body, repeats, assume_unique=True)


def _rectangle(cells: Cells, shape: _Shape, body: Array, width: int) -> Array:
    place_of_row = np.full(len(cells.lines), -1)
    place_of_row[body] = np.arange(len(body))
    is_kept = (place_of_row[shape.rows] >= 0) & (shape.columns < width)
    rectangle = np.full((len(body), width), "", object)
    rectangle[place_of_row[shape.rows[is_kept]], shape.columns[is_kept]] = cells.texts[is_kept]
    return rectangle


def table_of(
    name: str, cells: Cells, is_key: IsKey, titles: Collection[str] = (), has_remarks: bool = False
) -> Table | None:
    """None if no cell is a key.

    `titles` are those that the user has named. With `has_remarks`, a row may go on past the others.
    """
    if not len(cells.lines):
        return None
    shape = _Shape(cells)
    rows = np.flatnonzero(~shape.is_remark)
    first = _first_row(cells, shape, rows, is_key)
    if first is None:
        whole = _with_whole_numbers(cells, shape, is_key)
        return whole and table_of(name, whole, is_key, titles, has_remarks)
    body = rows[rows >= first]
    top = _header_row(cells, shape, body, titles)
    if top is None:
        header = [""] * int(np.bincount(shape.widths[body]).argmax())
        body = rows[(rows >= first) | (shape.widths[rows] == len(header))]
    else:
        body = _without_repeats(cells.row(top), cells, rows[rows > top])
        header = cells.row(top)
        header[0] = header[0].lstrip("# ")
        has_named_title = bool(header[1:]) and not set(titles).isdisjoint(header)
        if _has_row_names(header, cells, shape, body):
            header.insert(0, "")
        elif has_named_title and shape.have_spare_cell(body, len(header)):
            _require_clear_titles(name, header, cells.row(first), is_key)
    if cells.separator not in (" ", WHOLE_LINES) and shape.widths[body].max() > 1:
        is_headed = top is not None and shape.widths[top] > 1
        suspects = body if is_headed else rows
        _require_one_separator(name, cells, suspects[shape.widths[suspects] == 1], is_key)
    if has_remarks:
        header += [""] * (shape.reach[body].max() - len(header))
    else:
        _require_fit(name, cells, shape, body, len(header))
    return Table(name, header, _rectangle(cells, shape, body, len(header)), cells.lines[body])
