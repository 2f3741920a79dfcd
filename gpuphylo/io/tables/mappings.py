"""Tables that give each taxon another name: a new one, or that of its species."""

import re
from collections.abc import Collection, Iterable
from typing import TypeAlias

from gpuphylo.errors import InputError
from gpuphylo.io.tables.cells import Cells, IsKey, TableFile
from gpuphylo.io.tables.table import TAXON_TITLE, Table, key_of, table_of
from gpuphylo.runtime.messages import near_matches, note, quoted
from gpuphylo.trees.names import is_quoted, name_key, unquote

Column: TypeAlias = str | int | None
"""A title, or a number from 1."""

_NEW_TITLE = re.compile(r"new(?!ick)([ _.-]?\w+)?|to", re.I)
_BINOMIAL = re.compile(r"[A-Z][a-z]+( [a-z]{3,}| sp\.)+")
_REMARK = re.compile(r"\s+#\s+[^\W\d]+\b.*")
# The marks of R, pandas and Excel for a missing value or a failed formula.
_NO_NAME = re.compile(r"|NA|N/A|<NA>|NaN|nan|#N/?[AVD]|#[A-Z/0]+[!?]")


def _mapping_of(rows: Iterable[tuple[int, str, str]], file: str) -> dict[str, str]:
    """From each line's number, name and target."""
    first_rows: dict[str, tuple[int, str, str]] = {}
    for line, name, target in rows:
        name = unquote(name)
        target = unquote(target)
        if not name or _NO_NAME.fullmatch(target):
            continue
        first_line, _, first = first_rows.setdefault(name_key(name), (line, name, target))
        if name_key(first) != name_key(target):
            raise InputError(
                f"{file}, line {line}: {quoted(name)} goes to {quoted(target)}, but on line "
                f"{first_line} to {quoted(first)}. Give each name once."
            )
    return {name: target for _, name, target in first_rows.values()}


def _with_long_names(file: TableFile, cells: Cells, is_key: IsKey) -> Cells:
    """Where blanks part two columns, the further words of some rows are the rest of their names."""
    if cells.separator != " " or any('"' in line for line in file.lines):
        return cells
    rows = list(map(cells.row, range(len(cells.lines))))
    headers = [row for row in rows if TAXON_TITLE.fullmatch(row[0]) and not is_key(row[0])]
    body = [row for row in rows if is_key(row[0])]
    has_two_columns = any(len(row) == 2 for row in headers or body)
    rests = [" ".join(row[1:]) for row in body]
    are_species = not headers and all(map(_BINOMIAL.fullmatch, rests))
    if not body or not (has_two_columns or are_species or all(map(is_quoted, rests))):
        return cells
    joined = ([row[0], " ".join(row[1:])] for row in rows)
    return Cells.of(zip(cells.lines.tolist(), joined, strict=True), " ")


def _taxon_column(table: Table, taxa: Collection[str], columns: list[int]) -> int:
    """With two columns, both may hold taxa, as when only some files have the new names."""
    found = table.taxon_columns(taxa)
    column = found[0] if len(columns) == 2 else table.taxon_column(taxa)
    assert column is not None
    if _NEW_TITLE.fullmatch(table.header[column]):
        raise InputError(
            f"{table.name}: the taxa have the names of its column {table.describe([column])} "
            "already. To rename them back, give that as --taxon-column."
        )
    if len(columns) == 2 and column == columns[1]:
        note(f"{table.name}: the taxa are in its second column, and get the names of the first.")
    return column


def mapping_in(
    file: TableFile,
    taxa: Collection[str],
    taxon_column: Column = None,
    target_column: Column = None,
    of_species: bool = False,
) -> dict[str, str] | None:
    """None if the table has none of these `name_key`s."""

    def is_key(cell: str) -> bool:
        return key_of(cell) in taxa

    titles = [str(one) for one in (taxon_column, target_column) if one is not None]
    cells = _with_long_names(file, file.cells(is_key), is_key)
    if (table := table_of(file.name, cells, is_key, titles + ["species"] * of_species)) is None:
        return None
    columns = table.filled_columns
    if len(columns) > 2 and table.numbers_the_rows(0) and table.taxon_columns(taxa) != [0]:
        columns.remove(0)
    target = table.column_titled("species") if of_species and len(columns) > 2 else None
    if target_column is not None:
        target = table.chosen_column(target_column, "--rename-to")
    if taxon_column is not None:
        source = table.chosen_column(taxon_column, "--taxon-column")
    elif target is None:
        source = _taxon_column(table, taxa, columns)
    elif (found := table.without_cells_of(target).taxon_column(taxa)) is not None:
        source = found
    else:
        return None
    others = [column for column in columns if column != source]
    if others[1:] and not table.header[source]:  # R's row names may repeat a column
        others = [k for k in others if (table.cells[:, k] != table.cells[:, source]).any()]
    if not others:
        raise InputError(f"{file.name}: it has one column, and two are needed.")
    if target is None and others[1:]:
        remedy = "Head the right one 'species'" if of_species else "Choose one with --rename-to"
        raise InputError(
            f"{file.name}: any of the columns {table.describe(others)} could hold the "
            f"{'species' if of_species else 'new names'}. {remedy}."
        )
    table = table.with_header_as_row()
    targets = table.cells[:, others[0] if target is None else target].tolist()
    if not (cells.are_quoted or file.is_workbook):
        targets = [_REMARK.sub("", text) for text in targets]
    rows = zip(table.lines.tolist(), table.cells[:, source], targets, strict=True)
    return _mapping_of(rows, file.name)


def names_no_taxon(file: TableFile, taxa: list[str]) -> InputError:
    words = [word for _, line in file.filled_lines()[:1000] for word in re.split(r"[\t,;]", line)]
    return InputError(
        f"{file.name}: no column names any taxon of the trees, such as {quoted(taxa[0])}."
        f"{near_matches(taxa, words)}"
    )


def read_species_map(file: TableFile, taxa: list[str], taxon_column: Column) -> dict[str, str]:
    """Each individual's species, from a table, or from the lists of ASTRAL or GeneRax."""
    keys = set(map(name_key, taxa))
    lines = file.filled_lines()
    if lines[1:] and ":" not in lines[0][1] and all(":" in line for _, line in lines[1:]):
        del lines[0]  # a title above ASTRAL's lists
    lists = [(k, re.fullmatch(r"\s*([^:\t,;]+?)\s*:([^\t]*)", line)) for k, line in lines]
    counted_lists = [(k, line.split()) for k, line in lines]
    has_colons = any(":" in name for name in taxa)
    if lines and not has_colons and all(found for _, found in lists):
        groups = [(k, found[1], re.split("[,;]", found[2])) for k, found in lists if found]
        if not any(key_of(one) in keys for _, _, own in groups for one in own):
            groups = [(k, ",".join(own), [one]) for k, one, own in groups]  # individuals come first
    elif lines and all(words[2:] and words[1].isdigit() for _, words in counted_lists):
        groups = [(k, words[0], words[2:]) for k, words in counted_lists]
        for line, words in counted_lists:
            if int(words[1]) != len(words) - 2:
                raise InputError(
                    f"{file.name}, line {line}: it announces {words[1]} individuals, and lists "
                    f"{len(words) - 2:,}."
                )
    elif (mapping := mapping_in(file, keys, taxon_column, of_species=True)) is not None:
        return mapping
    else:
        raise names_no_taxon(file, taxa)
    return _mapping_of(((k, one, species) for k, species, own in groups for one in own), file.name)
