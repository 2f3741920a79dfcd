"""The parameter logs of MCMC programs: a header, and then a row for each state."""

import csv
import io
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io import limits
from gpuphylo.io.generations import ABANDONED, Runs
from gpuphylo.io.sources import Source, open_text, over_limit, source_name
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.messages import counted, listed, note, printable, quoted

_STATE = r"#?(?:state|sample|gen|generation|it|iter|iteration|cycle|step)"
# ARGweaver has its stage before the state, and R and pandas have their row numbers there.
_HEADER = re.compile(rf'(?:(?:stage|"")?[\t,;])?"?{_STATE}"?(?:[\t,; ]|$)', re.I)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I | re.A)
_OTHER_SPELLINGS = (
    (re.compile(r"[-+]?(nan\(\w*\)|1\.#(IND|QNAN|SNAN)\S*)|NA|\ufffd", re.I), "nan"),
    (re.compile(r"([-+]?)(1\.#INF\S*|∞)", re.I), r"\1inf"),
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_TREE = re.compile(r"(\[[^\]]*\])*\(.*,")
_OF_THE_MACHINE = (["time", "topo"], ["#treegen", "time"])
"""PhyloBayes logs its seconds, and how it spent them, right after the state."""
_LETTERS_BEFORE_THE_HEADER = 1 << 20
_LETTERS_PER_BATCH = 1 << 22


class Log(NamedTuple):
    """One run."""

    name: str
    states: Array
    columns: dict[str, Array]
    """Numbers, or strings for a discrete parameter."""

    def take(self, rows: Array | slice) -> "Log":
        return Log(self.name, self.states[rows], {n: one[rows] for n, one in self.columns.items()})


def _no_log(file: str) -> InputError:
    return InputError(
        f"{file}: this is no parameter log. That has a header that starts with state, Sample, "
        "Gen or Iteration, and then a row of numbers for each sample."
    )


def _spelled_plainly(cell: str) -> str:
    for pattern, plain in _OTHER_SPELLINGS:
        if found := pattern.fullmatch(cell):
            return found.expand(plain)
    return cell


class _Columns:
    """Gathers a log's rows, a batch at a time, so that its text is never held whole."""

    def __init__(self, header: str, file: str) -> None:
        self._file = file
        self._separator = next((mark for mark in "\t;," if mark in header), None)
        self._titles = self._cells(header)
        self._width = len(self._titles)
        """How many of the titles have a cell in every row."""
        self._is_text: list[bool] = []
        self._has_decimal_commas: bool | None = None
        self._batches: list[list[Array]] = []

    def _cells(self, line: str) -> list[str]:
        line = line.rstrip(self._separator)
        if '"' in line:
            (cells,) = csv.reader([line], delimiter=self._separator or " ", skipinitialspace=True)
        else:
            cells = line.split(self._separator)
        return [cell.strip(' "') for cell in cells]

    def _fitted(self, number: int, line: str) -> list[str]:
        cells = self._cells(line)
        titles = self._titles
        if len(cells) > len(titles) and sum(map(bool, cells)) == len(titles):
            return list(filter(None, cells))  # G-PhoCS doubles a tab
        if len(cells) != len(titles) and titles[-1].endswith("]"):
            # A reversible jump of RevBayes has resized a vector, and any of them may be that one.
            self._width = next(k for k, title in enumerate(titles) if title.endswith("]"))
        if len(cells) < self._width or len(cells) > self._width == len(titles):
            raise InputError(
                f"{self._file}, line {number}: it has {counted(len(cells), 'cell')}, and the "
                f"header has {len(titles):,}."
            )
        return cells

    def _settle_commas(self, rows: list[tuple[int, list[str]]]) -> None:
        numeric = [
            (number, cell)
            for number, cells in rows
            for cell, is_text in zip(cells, self._is_text, strict=False)
            if not is_text
        ]
        marked = [(number, cell) for number, cell in numeric if "," in cell]
        if not marked or self._has_decimal_commas is not None:
            return
        self._has_decimal_commas = not all(_THOUSANDS.fullmatch(cell) for _, cell in marked)
        if self._has_decimal_commas or any("." in cell for _, cell in numeric):
            return
        number, cell = marked[0]
        raise InputError(
            f"{self._file}, line {number}: in {quoted(cell)}, the comma may mark thousands or "
            "decimals. Save the log with decimal points, and no thousands marks."
        )

    def _number(self, number: int, cell: str, column: int) -> float:
        plain = _spelled_plainly(cell)
        if self._has_decimal_commas and "," in plain:
            plain = plain.replace(".", "").replace(",", ".")
        elif _THOUSANDS.fullmatch(plain):
            plain = plain.replace(",", "")
        if not _NUMBER.fullmatch(plain):
            raise InputError(
                f"{self._file}, line {number}: {quoted(cell)}, under "
                f"{quoted(self._titles[column])}, is no number."
            )
        return float(plain)

    def _cell_by_cell(self, lines: list[tuple[int, str]]) -> list[Array]:
        rows = [(number, self._fitted(number, line)) for number, line in lines]
        self._settle_commas(rows)
        return [
            np.array([cells[k] for _, cells in rows], object)
            if self._is_text[k]
            else np.array([self._number(number, cells[k], k) for number, cells in rows])
            for k in range(self._width)
        ]

    def _find_text_columns(self, lines: list[tuple[int, str]]) -> None:
        """Such as a trait's state at the root. They have a number in neither of two rows."""
        firsts = [self._cells(line) for _, line in lines[:3]]
        are_counted = len(firsts) == 3 and all(
            len(row) == self._width + 1 and row[0].isdecimal() and row[1].isdecimal()
            for row in firsts
        )
        if are_counted and int(firsts[0][1]) < int(firsts[1][1]) < int(firsts[2][1]):
            self._titles.insert(0, "")  # R's `write.table` gives its row names no title
            self._width += 1
        ends = [self._fitted(*line) for line in (lines[0], lines[-1])]
        if any(map(_TREE.match, ends[0])):
            raise InputError(f"{self._file}: this is a log of trees, and no parameter log.")
        plain = [[_spelled_plainly(cell).replace(",", "") for cell in cells] for cells in ends]
        self._is_text = [
            not any(map(_NUMBER.fullmatch, both)) for both in zip(*plain, strict=False)
        ]
        self._is_text[self._state_column] = False

    @property
    def _state_column(self) -> int:
        return int(self._titles[0] in ("", "stage"))

    def add(self, lines: list[tuple[int, str]]) -> None:
        # The parts of a chain that were pasted together repeat the header.
        lines = [
            one for one in lines if not _HEADER.match(one[1]) or self._cells(one[1]) != self._titles
        ]
        if not lines:
            return
        if not self._is_text:
            self._find_text_columns(lines)
        types = [(f"f{k}", object if is_text else float) for k, is_text in enumerate(self._is_text)]
        texts = (line.rstrip(self._separator) for _, line in lines)
        try:
            rows = np.loadtxt(texts, types, None, self._separator, ndmin=1, quotechar='"')
            is_plain = len(types) == len(self._titles)
        except ValueError:
            is_plain = False
        self._batches.append(
            [rows[name] for name, _ in types] if is_plain else self._cell_by_cell(lines)
        )

    def by_title(self) -> dict[str, Array]:
        """The states come first."""
        if not self._batches:
            raise _no_log(self._file)
        titles = self._titles
        if self._width < len(titles):
            left_out = listed(titles[self._width :], 3)
            note(f"{self._file}: its rows differ in length, so {left_out} are left out.")
        columns = [np.concatenate([one[k] for one in self._batches]) for k in range(self._width)]
        if titles[0] == "stage":  # the earlier stages only build ARGweaver's first sample
            columns = [column[columns[0] == columns[0][-1]] for column in columns]
        found: dict[str, Array] = {}
        for k in range(self._state_column, self._width):
            if k not in (1, 2) or titles[1:3] not in _OF_THE_MACHINE:
                found[f"{titles[k]} (column {k + 1})" if titles[k] in found else titles[k]] = (
                    columns[k]
                )
        return found


def _header(text: IO[str], file: str) -> tuple[int, str]:
    """The search is short, so that a huge tree file is refused at once."""
    letters = 0
    for number, line in enumerate(iter(lambda: text.readline(_LETTERS_PER_BATCH), ""), 1):
        if _HEADER.match(line := line.strip(" \n")):
            return number, line
        if (letters := letters + len(line) + 1) > _LETTERS_BEFORE_THE_HEADER:
            break
    raise _no_log(file)


def _batches(text: IO[str], done: int, file: str) -> Iterator[list[tuple[int, str]]]:
    """The filled lines after the first `done`, with their numbers."""
    letters = 0
    while lines := text.readlines(_LETTERS_PER_BATCH):
        if (letters := letters + sum(map(len, lines))) > limits.LOG_BYTES:
            raise over_limit(file, limits.LOG_BYTES, "a log")
        require_memory(letters + 8 * _LETTERS_PER_BATCH, f"{file}: reading on", ["thin the log"])
        if not lines[-1].endswith("\n") and lines.pop().strip():
            note(
                f"{file}: its last line has no end, as if it were still being written, and is "
                "left out."
            )
        yield [
            (number, line.strip(" \n"))
            for number, line in enumerate(lines, done + 1)
            if line.strip(" \t,;\n") and not line.startswith(("#", "["))
        ]
        done += len(lines)


def read_log(source: Source, name: str) -> list[Log]:
    """Several runs, if they have been joined or RevBayes has combined them."""
    file = printable(source_name(source))
    with open_text(source, source_name(source), for_trees=False) as stream:
        text = io.TextIOWrapper(io.BufferedReader(stream), "utf-8-sig", "replace")
        done, header = _header(text, file)
        if stream.plain_size > limits.LOG_BYTES:
            raise over_limit(file, limits.LOG_BYTES, "a log")
        gathered = _Columns(header, file)
        for lines in _batches(text, done, file):
            gathered.add(lines)
    columns = gathered.by_title()
    states = columns.pop(next(iter(columns)))
    runs = columns.pop("Replicate_ID", None)
    found = Runs()
    labels = [None] * len(states) if runs is None else [f"{run:g}" for run in runs]
    for state, label in zip(states.tolist(), labels, strict=True):
        found.add(state, label)
    found.announce(file, "row")
    run_of = np.where(np.array(found.sample_of) == ABANDONED, -1, found.run_of)
    names = [f"{name}:{label}" for label in found.labels] if found.labels[1:] else [name]
    return [Log(one, states, columns).take(run_of == run) for run, one in enumerate(names)]
