"""Lists of taxa: one name a line, or a column of a table."""

import itertools
import re
from collections.abc import Collection

import numpy as np

from gpuphylo.io.sources import Source
from gpuphylo.io.tables.cells import IsKey, TableFile
from gpuphylo.io.tables.table import WORDS_FOR_TAXA, key_of, table_of
from gpuphylo.trees.names import name_key, unquote

_WORDS_OF_A_HEADER = re.compile(
    rf"({WORDS_FOR_TAXA}|lea(f|ves)|x|V?[01]|value"
    r"|outgroups?|rogues?|clade|list|of|the|to|drop|keep|remove|prune|exclude|[\W_])+|.*:",
    re.I,
)


class ListedNames(list[str]):
    """The lines of a file. Which of them are names is known only once the taxa are."""

    def __init__(self, source: Source) -> None:
        self._file = TableFile(source)
        super().__init__(unquote(line.strip("\t,;")) for _, line in self._file.filled_lines())

    def _has_line_of_several(self, is_key: IsKey) -> bool:
        words = (re.split(r"[\s,;]+", line) for line in self)
        return any(own[1:] and all(map(is_key, own)) for own in words)

    def _column_of_taxa(self, taxa: Collection[str], is_key: IsKey) -> list[str] | None:
        """None if each line is one name, or if several columns hold taxa."""
        cells = self._file.cells(is_key)
        if len(cells.lines) == 1 and any(map(is_key, cells.row(0))):
            # With no second row, a remark cannot be told from a misspelt name. A number can.
            row = itertools.takewhile(
                lambda cell: not cell.startswith("# ") and cell != "#", cells.row(0)
            )
            return [unquote(cell) for cell in row if is_key(cell) or re.search(r"[^\d.,-]", cell)]
        if (np.diff(cells.offsets) == 1).any() and self._has_line_of_several(is_key):
            return None
        table = table_of(self._file.name, cells, is_key, has_remarks=True)
        if table is None or len(table.header) == 1 or len(found := table.taxon_columns(taxa)) > 1:
            return None
        return [unquote(cell) for cell in table.with_header_as_row().cells[:, found[0]] if cell]

    def among(self, taxa: Collection[str]) -> list[str]:
        """A line is left out only if it reads as a header, so a misspelt first name is reported."""

        def is_key(cell: str) -> bool:
            return key_of(cell) in taxa

        if all(name_key(name) in taxa for name in self):
            return self
        names = self._column_of_taxa(taxa, is_key) or self
        first = next((k for k, name in enumerate(names) if is_key(name)), 0)
        headers = [k for k in range(first) if _WORDS_OF_A_HEADER.fullmatch(names[k][:80])]
        return names[headers[-1] + 1 :] if headers else names
