"""A score for each tree, from a column of numbers or a table as a spreadsheet saves it."""

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.sources import Source
from gpuphylo.io.tables.cells import TableFile
from gpuphylo.io.tables.table import Table, table_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, near_matches, quoted

_FIGURE = re.compile(r"[-+−]?[\d.,][\d.,' \xa0\u202f]*([eE][-+]?\d+)?")
_SCORE_TITLE = re.compile(
    r"score|parsimony|length|steps|cost|lnl|log[ _.-]?(l\b|lik)|likelihood", re.I
)
_LIKELIHOOD_TITLE = re.compile(
    r"ln[ _.]?l\b|log[ _.-]?(l\b|lik|post)|likelihood|posterior|^ll$", re.I
)
_DIFFERENCE_TITLE = re.compile(r"delta|diff|Δ|^d[ _.]?l", re.I)
_NEGATED_TITLE = re.compile(r"^\s*[-−]|neg|minus", re.I)
_NAME_TITLE = re.compile(r"(tree)?[ _]*(names?|id|label)?", re.I)


def _may_mark_thousands(text: str, mark: str) -> bool:
    """A point before three digits is usual in a likelihood, but not in a count of steps."""
    return bool(re.fullmatch(r"[1-9]\d?\.\d{3}" if mark == "." else r"-?[1-9]\d{0,2},\d{3}", text))


def _numbers(cells: list[tuple[int, str]], file: TableFile) -> Array:
    texts = [re.sub(r"[' \xa0\u202f]", "", text).replace("−", "-") for _, text in cells]
    for mark, other in (",.", ".,"):
        marked = [text for text in texts if mark in text]
        if any(re.search(rf"\{mark}.*\{other}", text) or text.count(mark) > 1 for text in marked):
            texts = [text.replace(mark, "") for text in texts]
        elif (
            marked
            and not file.is_workbook
            and all(_may_mark_thousands(text, mark) for text in marked)
        ):
            line, text = next(cell for cell in cells if mark in cell[1])
            raise InputError(
                f"{file.name}, line {line}: in {quoted(text)}, '{mark}' may mark thousands or "
                "decimals. Save the scores without thousands marks, or with other than three "
                "decimals."
            )
    values = []
    for (line, shown), text in zip(cells, texts, strict=True):
        try:
            values.append(float(text.replace(",", ".")))
        except ValueError:
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            raise InputError(
                f"{file.name}, line {line}: the score {quoted(shown)} is not a number."
            )
    return np.array(values)


def _score_column(table: Table) -> int:
    header = table.header
    if (titled := table.column_titled("score")) is not None:
        return titled
    chosen = [k for k, title in enumerate(header) if _SCORE_TITLE.search(title)]
    # A tree's length is its score only in parsimony, where it is a whole number.
    chosen = [k for k in chosen if "length" not in header[k].lower() or table.cells[0, k].isdigit()]
    if not chosen:
        for k, title in enumerate(header):
            is_label = title and _NAME_TITLE.fullmatch(title)
            is_counter = len(table.filled_columns) > 1 and table.numbers_the_rows(k)
            if _FIGURE.fullmatch(table.cells[0, k]) and not (is_label or is_counter):
                chosen.append(k)
    if len(chosen) != 1:
        raise InputError(
            f"{table.place(0)}: {'several columns' if chosen else 'no column'} could hold "
            "the scores. "
            "Head the right one 'score', and write a number with a decimal point and no thousands "
            "mark."
        )
    return chosen[0]


def _has_decimal_commas(file: TableFile) -> bool:
    """Under a header of one cell, a comma is no separator, unless it follows the rows' numbers."""
    lines = [line for _, line in file.filled_lines()]
    start = next((k for k, line in enumerate(lines) if _FIGURE.fullmatch(line)), 0)
    body = lines[start:]
    if not start or re.search("[\t,;]", lines[start - 1]) or not all(map(_FIGURE.fullmatch, body)):
        return False
    if any(" " in line and "," not in line for line in body):
        return False
    if body[1:] and [line.partition(",")[:2] for line in body] == [
        (str(k + 1), ",") for k in range(len(body))
    ]:
        raise InputError(
            f"{file.name}: in {quoted(body[0])}, the comma may part two columns or mark decimals. "
            "Give each column a title, or write decimal points."
        )
    return any("," in line for line in body)


def read_scores(source: Source, names: Sequence[str]) -> tuple[Array, bool | None]:
    """A score for each tree, and whether higher is better, if the header says."""
    file = TableFile(source)
    cells = file.as_one_column() if _has_decimal_commas(file) else file.cells(_FIGURE.fullmatch)
    if (table := table_of(file.name, cells, _FIGURE.fullmatch, ["score"])) is None:
        raise InputError(f"{file.name}: it holds no score. Give a column of numbers, one a tree.")
    header = table.header
    chosen = _score_column(table)
    scores = _numbers(list(zip(table.lines.tolist(), table.cells[:, chosen], strict=True)), file)
    if header == [""] and len(scores) == len(names) + 1 and table.cells[0, 0] == "0":
        scores = scores[1:]  # pandas' title for a column that has none
    if len(scores) != len(names):
        raise InputError(
            f"{file.name} holds {len(scores):,} scores, but there are {len(names):,} trees, after "
            "any burn-in and thinning."
        )
    for k, title in enumerate(header):
        if k != chosen and title and _NAME_TITLE.fullmatch(title):
            rows = _rows_of_trees(names, table.cells[:, k].tolist(), file.name)
            if rows is not None:
                scores = scores[rows]
                break
    if _DIFFERENCE_TITLE.search(header[chosen]):  # from the best, which has 0
        return scores, None if scores.min() < 0 < scores.max() else bool(scores.min() < 0)
    if not _LIKELIHOOD_TITLE.search(header[chosen]):
        return scores, None
    return scores, not _NEGATED_TITLE.search(header[chosen])


def _rows_of_trees(names: Sequence[str], labels: list[str], file: str) -> list[int] | None:
    """Each tree's row, by a column of names or numbers. None if they are in order already."""
    if labels == list(names):
        return None
    row_of = {label: row for row, label in enumerate(labels)}
    from_one = [str(k + 1) for k in range(len(names))]
    from_zero = [str(k) for k in range(len(names))]
    for wanted in (names, from_one, from_zero):
        if len(row_of) == len(labels) and set(wanted) == row_of.keys():
            return [row_of[label] for label in wanted]
    odd = sorted(row_of.keys() - set(names))
    if not odd:
        raise InputError(f"{file}: its names repeat, out of the trees' order.")
    are_both_named = not all(map(str.isdigit, labels)) and not all(map(str.isdigit, names))
    if are_both_named:
        raise InputError(f"{file}: no tree is named {listed(odd)}.{near_matches(odd, names)}")
    numbers = [[int(digits) for digits in re.findall(r"\d{1,18}", label)] for label in labels]
    if all(numbers) and any(a >= b for a, b in itertools.pairwise(numbers)):
        raise InputError(
            f"{file}: no tree is named {listed(odd)}, and the rows seem to be out of order. Number "
            "the trees from 1 in that column, or remove it if the rows are in the trees' order."
        )
    return None
