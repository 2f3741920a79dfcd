"""The parameter logs of BEAST, MrBayes and RevBayes: a header, and then a row for each state."""

import re
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.generations import ABANDONED, Runs
from gpuphylo.io.sources import Source, source_name
from gpuphylo.io.tables.mappings import read_lines, separator_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note, printable, quoted

_STATE_TITLE = re.compile(r'"?(state|sample|gen|generation|iter|iteration|cycle)\b', re.I)
_NUMBER = re.compile(r"\s*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)\s*", re.I | re.A)


class Log(NamedTuple):
    """One run."""

    name: str
    states: Array
    columns: dict[str, Array]
    """Numbers, or strings for a discrete parameter."""

    def take(self, rows: Array | slice) -> "Log":
        return Log(self.name, self.states[rows], {n: one[rows] for n, one in self.columns.items()})


def _first_fault(rows: list[tuple[int, str]], mark: str, titles: list[str], used: list[int]) -> str:
    for number, line in rows:
        if len(cells := line.split(mark)) != len(titles):
            has = counted(len(cells), "cell")
            return f"line {number}: it has {has}, and the header has {len(titles):,}"
        for k in used:
            if not _NUMBER.fullmatch(cells[k]):
                return f"line {number}: {quoted(cells[k])}, under {quoted(titles[k])}, is no number"
    return "its rows are not all numbers"


def _table(lines: list[tuple[int, str]], file: str) -> dict[str, Array]:
    start = next((k for k, (_, line) in enumerate(lines) if _STATE_TITLE.match(line)), None)
    if start is None or not lines[start + 1 :]:
        raise InputError(
            f"{file}: this is no parameter log. That has a header that starts with state, Sample, "
            "Gen or Iteration, and then a row of numbers for each sample."
        )
    mark = separator_of(lines[start : start + 1])
    lines = [
        (k, " ".join(line.split()) if mark == " " else line.rstrip(mark))
        for k, line in lines[start:]
    ]
    titles = [title.strip(' "') for title in lines[0][1].split(mark)]
    rows = lines[1:] if mark == "," else [(k, line.replace(",", ".")) for k, line in lines[1:]]
    # A column of text, such as a trait's state at the root, has a number in neither of these rows.
    ends = list(zip(rows[0][1].split(mark), rows[-1][1].split(mark), strict=False))
    used = [
        k
        for k, cells in enumerate(ends[: len(titles)])
        if not k or any(map(_NUMBER.fullmatch, cells))
    ]
    try:
        if any(line.count(mark) + 1 != len(titles) for _, line in rows):
            raise ValueError
        values = np.loadtxt(
            (line for _, line in rows), delimiter=mark, usecols=used, ndmin=2, comments=None
        )
    except ValueError:
        raise InputError(f"{file}, {_first_fault(rows, mark, titles, used)}.") from None
    by_place = dict(zip(used, values.T, strict=True))
    for k in set(range(len(titles))) - set(used):
        by_place[k] = np.array([line.split(mark)[k].strip(' "') for _, line in rows], object)
    # PhyloBayes logs the seconds that a cycle took, and the share of them spent on the topology.
    timings = {1, 2} if titles[1:3] == ["time", "topo"] else set()
    columns: dict[str, Array] = {}
    for k in sorted(by_place.keys() - timings):
        column = by_place[k]
        columns[f"{titles[k]} (column {k + 1})" if titles[k] in columns else titles[k]] = column
    return columns


def read_log(source: Source, name: str) -> list[Log]:
    """Several runs, if they have been joined or RevBayes has combined them."""
    *whole, rest = read_lines(source)
    file = printable(source_name(source))
    lines = [
        (number, line.strip(" "))
        for number, line in enumerate(whole, 1)
        if line.strip(" \t,;") and not line.startswith(("#", "["))
    ]
    columns = _table(lines, file)
    if rest.strip():
        note(
            f"{file}: its last line has no end, as if it were still being written, and is left out."
        )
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
