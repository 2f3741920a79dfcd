"""A table with a row for each taxon, whose columns colour and label a drawing."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.tables.cells import TableFile
from gpuphylo.io.tables.mappings import Column, names_no_taxon
from gpuphylo.io.tables.table import Table, key_of, table_of
from gpuphylo.runtime.messages import near_matches, quoted
from gpuphylo.runtime.options import shown
from gpuphylo.trees.names import name_keys


def _in_memory(given: Any) -> Table:
    if isinstance(given, Mapping):
        header = ["taxon", ""]
        cells = np.array([[str(key), str(value)] for key, value in given.items()], object)
        cells[[value is None or value != value for value in given.values()], 1:] = ""
    elif hasattr(given, "reset_index"):
        frame = given.reset_index(allow_duplicates=True)
        header = ["" if title in ("index", 0) else str(title) for title in frame.columns]
        cells = np.where(frame.isna(), "", frame.astype(object).map(str)).astype(object)
    else:
        raise InputError(f"metadata is a path, a pandas table or a mapping, not {shown(given)}")
    return Table("--metadata", header, cells.reshape(-1, len(header)), 2 + np.arange(len(cells)))


class TaxonTable:
    def __init__(
        self, given: Any, taxa: Sequence[str], titles: Sequence[str], taxon_column: Column
    ) -> None:
        """`given` is a path, a pandas table or column, or a mapping from taxon to value."""
        self.taxa = taxa
        known = set(name_keys(taxa))

        def is_key(cell: str) -> bool:
            return key_of(cell) in known

        if isinstance(given, str | os.PathLike):
            file = TableFile(given)
            titles = [*titles, *[str(taxon_column)] * (taxon_column is not None)]
            if (table := table_of(file.name, file.cells(is_key), is_key, titles)) is None:
                raise names_no_taxon(file, list(taxa))
        else:
            table = _in_memory(given)
        column = (
            None if taxon_column is None else table.chosen_column(taxon_column, "--taxon-column")
        )
        # After --rename by the same table, the taxa are in another of its columns.
        if column is None or not any(map(is_key, table.cells[:, column])):
            column = table.taxon_column(known)
        if column is None:
            raise InputError(
                f"{table.name}: no column names any taxon of the trees, such as {quoted(taxa[0])}."
                f"{near_matches(taxa, table.cells[:1000].ravel().tolist())}"
            )
        self._table = table
        self._taxon_column = column
        self.name = table.name
        self.header = table.header
        self.chosen_column = table.chosen_column

    def column_named(self, title: str | None, option: str) -> int | None:
        """With no title, the only column that there is."""
        if title is not None:
            is_number = str(title).isdecimal() and 0 < int(title) <= len(self.header)
            column = self._table.column_titled(str(title))
            return int(title) - 1 if column is None and is_number else column
        others = [k for k in self._table.filled_columns if k != self._taxon_column]
        others = [k for k in others if not (others[1:] and self._table.numbers_the_rows(k))]
        if len(others) != 1:
            raise InputError(f"{self.name}: choose a column with {option}. {self.choices}")
        return others[0]

    @property
    def choices(self) -> str:
        titled = [k for k, title in enumerate(self.header) if title and k != self._taxon_column]
        if not titled:
            return "The table has no header."
        return f"The table's columns are {self._table.describe(titled)}."

    def texts(self, column: int) -> list[str]:
        """For each taxon, and empty for one that has no row."""
        table = self._table
        row_of: dict[str, int] = {}
        keys = name_keys(self.taxa)
        known = set(keys)
        texts = table.cells[:, column]
        for row, name in enumerate(table.cells[:, self._taxon_column]):
            if (key := key_of(name)) in known and texts[
                first := row_of.setdefault(key, row)
            ] != texts[row]:
                raise InputError(
                    f"{table.place(row)}: {quoted(name)} has {quoted(texts[row])}, but on line "
                    f"{table.lines[first]} it has {quoted(texts[first])}."
                )
        return [texts[row_of[key]] if key in row_of else "" for key in keys]
