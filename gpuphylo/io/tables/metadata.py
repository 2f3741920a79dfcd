"""One column of a table whose first column is the taxon."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from gpuphylo.errors import InputError
from gpuphylo.io.tables.mappings import Row, read_rows
from gpuphylo.runtime.messages import counted, listed, near_matches, note, printable, quoted
from gpuphylo.runtime.options import shown
from gpuphylo.trees.names import name_key, name_keys, unquote

_MISSING = {"", "na", "n/a", "nan", "none", "null", "<na>", "nat", "?", "-", "#n/a"}


class TaxonTable:
    def __init__(self, given: Any, taxa: Sequence[str]) -> None:
        """`given` is a path, a pandas table or column, or a mapping from taxon to value."""
        self._taxa = taxa
        known = set(name_keys(taxa))
        self.name = "--metadata"
        if isinstance(given, str | os.PathLike):
            self.name = printable(os.fspath(given))
            rows = read_rows(given)
        else:
            rows = [Row(k, list(map(str, row))) for k, row in enumerate(_rows_in(given, known), 1)]
        keys = [name_key(unquote(row.cells[0])) if row.cells else "" for row in rows]
        self._rows = [(key, row) for key, row in zip(keys, rows, strict=True) if key in known]
        if not self._rows:
            firsts = [row.cells[0] for row in rows[1:] if row.cells]
            raise InputError(
                f"{self.name}: its first column names no taxon of the tree, such as "
                f"{quoted(taxa[0])}.{near_matches(firsts, taxa)}"
            )
        # A title above the header has one cell.
        above = (row.cells for row in rows[: rows.index(self._rows[0][1])])
        self.header = next((cells for cells in above if any(cells[1:])), [""])

    def column_named(self, title: str | None) -> int | None:
        """With no title, the only column that there is."""
        if title is None:
            if any(any(row.cells[2:]) for _, row in self._rows):
                raise InputError(f"{self.name}: choose a column with --color-by. {self.choices}")
            return 1
        titles = self.header[1:]
        if title not in titles:
            title = title.casefold()
            titles = [one.casefold() for one in titles]
        return titles.index(title) + 1 if title in titles else None

    @property
    def choices(self) -> str:
        titles = list(filter(None, self.header[1:]))
        return (
            f"The table's columns are {listed(titles)}." if titles else "The table has no header."
        )

    def values(self, column: int) -> list[str | None]:
        """For each taxon."""
        found: dict[str, tuple[int, str]] = {}
        for key, (line, cells) in self._rows:
            text = cells[column] if column < len(cells) else ""
            first_line, first = found.setdefault(key, (line, text))
            if first != text:
                raise InputError(
                    f"{self.name}, line {line}: {quoted(cells[0])} has {quoted(text)}, but on line "
                    f"{first_line} it has {quoted(first)}."
                )
        texts = [found.get(key, (0, ""))[1] for key in name_keys(self._taxa)]
        values = [None if text.casefold() in _MISSING else text for text in texts]
        lacking = [name for name, value in zip(self._taxa, values, strict=True) if value is None]
        if len(lacking) == len(values):
            raise InputError(f"{self.name}: that column has no value for any taxon of the tree.")
        if lacking:
            taxa = counted(len(lacking), "taxon", "taxa")
            note(f"{self.name} has no value for {taxa}, drawn in grey: {listed(lacking, 3)}.")
        return values


def _rows_in(given: Any, known: set[str]) -> list[Sequence[Any]]:
    if isinstance(given, Mapping):
        return [("taxon", ""), *given.items()]
    if not hasattr(given, "reset_index"):
        raise InputError(f"metadata is a path, a pandas table or a mapping, not {shown(given)}")
    is_indexed = not known.isdisjoint(name_keys(list(map(str, given.index))))
    frame = given.reset_index() if is_indexed or given.ndim == 1 else given
    return [frame.columns, *frame.itertuples(index=False)]
