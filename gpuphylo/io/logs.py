"""Files with a tree a line among other text: tables and MCMC logs, and the output of ms and BPP."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from gpuphylo.io import limits
from gpuphylo.io.blocks import Block
from gpuphylo.io.chunks import Chunk, Fault, Unfinished
from gpuphylo.io.newick import status
from gpuphylo.trees.names import decode, unquote

TREE_IN_ROW = re.compile(rb'(?:^"|[\t =]"?|[,;]")(?=(?>\[[^\]]*+\] *)*+\()')
SPECIES_COUNT = re.compile(rb";[ \t]+\d+\s*$")
"""BPP puts the number of species after each tree, when it also delimits them."""

_PADDING = b' \t,;"'
_SECOND_TREE = re.compile(rb'\t"?(\[[^\]]*\])*\(')
_TREE_KEYWORD = re.compile(rb"(?i)^\s*tree\s+(?=\S+\s*=)")
_VALUE = re.compile(rb"(?i)[-+]?[\d.]+(e[-+]?\d+)?|-?nan|-?inf|n/?a|null|none|[?-]")
_MS_SITES = re.compile(rb"\s*\[(\d{1,15})\]")
_MS_OTHER_LINE = re.compile(rb"\s*(//.*|(segsites|positions|time|prob):.*|[01]*)\s*")


def _separator(line: bytes) -> bytes | None:
    return next((mark for mark in (b"\t", b",", b";") if mark in line), None)


def _cells(line: bytes, separator: bytes | None) -> list[bytes]:
    return [cell.strip(b' "') for cell in line.split(separator)]


def leading_rows(earlier: Sequence[bytes], first_tree_row: bytes) -> int:
    """How many of the last `earlier` lines are rows that have lost their tree, and no header."""
    field = TREE_IN_ROW.search(first_tree_row)
    separator = b"\t" if b"\t" in first_tree_row else field and _separator(field[0])
    shape = re.sub(rb"\d+", b"0", _cells(first_tree_row, separator or None)[0])
    lines = [_cells(line, separator or None) for line in earlier]
    count = 0
    for index, cells in reversed(list(enumerate(lines))):
        is_like_a_row = re.sub(rb"\d+", b"0", cells[0]) == shape and b"0" in shape
        if separator:
            # A title that a spreadsheet has padded has empty cells, and is no header.
            headers = [one for one in lines[:index] if len(one) > 1 and all(one[1:])]
            has_values = any(map(_VALUE.fullmatch, cells))
            is_row = (len(cells) > 1 or bool(headers)) and (is_like_a_row or has_values)
            is_row |= separator == b"\t" and any(len(one) == len(cells) for one in headers)
        else:
            is_row = is_like_a_row and len(cells) > 1
        if not is_row:
            break
        count += 1
    return count


def _lines(chunk: Chunk) -> Iterator[tuple[int, bytes]]:
    for start, stop in zip(*(edges.tolist() for edges in chunk.spans()), strict=True):
        yield start, bytes(chunk.data[start:stop])


def _no_tree(chunk: Chunk, start: int, row: bytes) -> Fault:
    kind = Unfinished if chunk.is_final and start + len(row) == chunk.size else Fault
    return kind(chunk, start, "this row holds no tree. Remove it, or restore its tree")


class Table:
    """One tree a row among other fields, as in a RevBayes log. The first field names the tree."""

    def __init__(self, header: bytes) -> None:
        self._header = header.strip(_PADDING)
        self._separator = _separator(header)
        self._titles = [cell.lower() for cell in _cells(header, self._separator)]
        self.is_revbayes_log = self._titles[:1] == [b"iteration"]

    def blocks(self, source: Iterator[Chunk]) -> Iterator[Block]:
        for chunk in source:
            spans = []
            names = list[str | None]()
            runs = []
            fault = None
            try:
                for start, row in _lines(chunk):
                    if row.strip(_PADDING) in (b"", self._header) or row.startswith(b"#"):
                        continue
                    first, last = self._tree_field(chunk, row, start)
                    name = self._name(chunk, row[:first], start)
                    if b"replicate_id" in self._titles:
                        runs.append(self._run(chunk, row, first, last, start))
                    names.append(name)
                    spans.append((start + first, start + last))
            except Fault as error:
                fault = error
            if spans:
                starts, stops = np.array(spans, np.int64).T.copy()
                yield Block(chunk, starts, stops, names=names, runs=runs or None)
            if fault:
                raise fault

    @staticmethod
    def _tree_field(chunk: Chunk, row: bytes, start: int) -> tuple[int, int]:
        field = re.match(rb"(?=[(\[])", row) or TREE_IN_ROW.search(row)
        if field is None:
            raise _no_tree(chunk, start, row)
        tab = row.find(b"\t", field.end())
        last = tab if tab >= 0 else len(row)
        if other := _SECOND_TREE.search(row, last):
            cause = "this row holds a second tree. Keep one tree column, for example with cut -f"
            raise Fault(chunk, start + other.end() - 1, cause)
        semicolon = row.find(b";", max(row.rfind(b")", 0, last), field.end()), last)
        return field.end(), semicolon if semicolon >= 0 else last

    @staticmethod
    def _name(chunk: Chunk, before_tree: bytes, start: int) -> str | None:
        name = _TREE_KEYWORD.sub(b"", before_tree).split(b"\t")[0].strip(b' =,;"')
        if len(name) > limits.NAME_BYTES:
            raise Fault(chunk, start, status.cause(status.LONG_NAME, b""))
        return unquote(decode(name)) or None

    def _run(self, chunk: Chunk, row: bytes, first: int, last: int, start: int) -> str:
        # The tree goes first, as it may hold the separator.
        cells = _cells(row[:first] + b"tree" + row[last:].removeprefix(b";"), self._separator)
        column = self._titles.index(b"replicate_id")
        if column >= len(cells) or not cells[column]:
            kind = Unfinished if chunk.is_final and start + len(row) == chunk.size else Fault
            raise kind(chunk, start, "this row has no Replicate_ID. Restore it, or remove the row")
        return decode(cells[column])


def tree_line_blocks(source: Iterator[Chunk]) -> Iterator[Block]:
    """The trees of `ms -T`, among its other results, or those of BPP, each before a count."""
    for chunk in source:
        spans = []
        weights = []
        fault = None
        for start, line in _lines(chunk):
            if line.lstrip().startswith((b"(", b"[")):
                ending = SPECIES_COUNT.search(line) or re.search(rb";\s*$", line)
                sites = _MS_SITES.match(line)
                weights.append(int(sites[1]) if sites else 1)
                spans.append((start, start + (ending.start() if ending else len(line))))
            elif not _MS_OTHER_LINE.fullmatch(line):
                fault = _no_tree(chunk, start, line)
                break
        if spans:
            starts, stops = np.array(spans, np.int64).T.copy()
            yield Block(chunk, starts, stops, weights=weights)
        if fault:
            raise fault
