"""A score for each tree, from a column of numbers or a table as a spreadsheet saves it."""

import math
import re
from collections.abc import Sequence

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.sources import Source, source_name
from gpuphylo.io.tables.mappings import Row, read_rows
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, near_matches, printable, quoted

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


def _numbers(cells: list[tuple[int, str]], file: str) -> Array:
    texts = [re.sub(r"[' \xa0\u202f]", "", text).replace("−", "-") for _, text in cells]
    for mark, other in (",.", ".,"):
        grouped = re.compile(rf"-?[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
        marked = [text for text in texts if mark in text]
        if any(re.search(rf"\{mark}.*\{other}", text) or text.count(mark) > 1 for text in marked):
            texts = [text.replace(mark, "") for text in texts]
        elif marked and all(map(grouped.fullmatch, marked)):
            line, text = next(cell for cell in cells if mark in cell[1])
            raise InputError(
                f"{file}, line {line}: in {quoted(text)}, '{mark}' may mark thousands or decimals. "
                "Save the scores without thousands marks, or with other than three decimals."
            )
    values = []
    for (line, shown), text in zip(cells, texts, strict=True):
        try:
            values.append(float(text.replace(",", ".")))
        except ValueError:
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            raise InputError(f"{file}, line {line}: the score {quoted(shown)} is not a number.")
    return np.array(values)


def _score_column(rows: list[Row], file: str) -> tuple[list[str], list[list[tuple[int, str]]], int]:
    """The header, the columns of (line, text) below it, and which of them holds the scores."""
    # The body starts at the first row with a number; a title with one has words in the same cell.
    start = next(
        (k for k, (_, cells) in enumerate(rows) if any(map(_FIGURE.fullmatch, cells))), None
    )
    if start is None:
        raise InputError(f"{file}: it holds no score. Give a column of numbers, one a tree.")
    body = rows[start:]
    titles = rows[start - 1][1] if start else []
    width = max(len(cells) for _, cells in body)
    titles = titles if len(titles) >= width else []
    header = titles + [""] * (width - len(titles))
    table = [
        [(line, (cells + [""] * len(header))[k]) for line, cells in body]
        for k in range(len(header))
    ]
    chosen = [k for k, title in enumerate(header) if _SCORE_TITLE.search(title)]
    if not chosen:
        counters = [[str(first + k) for k in range(len(body))] for first in (0, 1)]
        for k, column in enumerate(table):
            is_label = (header[k] and _NAME_TITLE.fullmatch(header[k])) or (
                width > 1 and [text for _, text in column] in counters
            )
            if _FIGURE.fullmatch(column[0][1]) and not is_label:
                chosen.append(k)
    if len(chosen) != 1:
        raise InputError(
            f"{file}, line {body[0][0]}: {'several columns' if chosen else 'no column'} could hold "
            "the scores. "
            "Head the right one 'score', and write a number with a decimal point and no thousands "
            "mark."
        )
    return header, table, chosen[0]


def read_scores(source: Source, names: Sequence[str]) -> tuple[Array, bool | None]:
    """A score for each tree, and whether higher is better, if the header says."""
    file = printable(source_name(source))
    header, table, chosen = _score_column(read_rows(source), file)
    scores = _in_order_of(names, header, table, chosen, file)
    if _DIFFERENCE_TITLE.search(header[chosen]):  # from the best, which has 0
        return scores, None if scores.min() < 0 < scores.max() else bool(scores.min() < 0)
    if not _LIKELIHOOD_TITLE.search(header[chosen]):
        return scores, None
    return scores, not _NEGATED_TITLE.search(header[chosen])


def _in_order_of(
    names: Sequence[str],
    header: list[str],
    table: list[list[tuple[int, str]]],
    chosen: int,
    file: str,
) -> Array:
    """The scores as they stand, or matched to the trees' `names` if a column has those."""
    scores = _numbers(table[chosen], file)
    if len(scores) != len(names):
        raise InputError(
            f"{file} holds {len(scores):,} scores, but there are {len(names):,} trees, after any "
            "burn-in and thinning."
        )
    for k in set(range(len(table))) - {chosen}:
        column_names = [text for _, text in table[k]]
        if column_names != list(names) and header[k] and _NAME_TITLE.fullmatch(header[k]):
            if len(set(column_names)) == len(column_names) and set(column_names) == set(names):
                row_of = {name: row for row, name in enumerate(column_names)}
                return scores[[row_of[name] for name in names]]
            if not all(map(str.isdigit, column_names)) and not all(map(str.isdigit, names)):
                odd = sorted(set(column_names) - set(names))
                cause = (
                    f"no tree is named {listed(odd)}.{near_matches(odd, names)}"
                    if odd
                    else "its names repeat, out of the trees' order."
                )
                raise InputError(f"{file}: {cause}")
    return scores
