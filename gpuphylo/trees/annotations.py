"""Annotations such as `[&rate=0.1,state="A"]`. They are kept as text, and read when asked for."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, read_only
from gpuphylo.trees.labels import number_in
from gpuphylo.trees.names import is_quoted
from gpuphylo.trees.node_table import ANNOTATION, NodeTable

_NUMBER = re.compile(r"(?!0\d)[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?Infinity|NaN", re.ASCII)
NO_NUMBER = frozenset(("NA", "N/A", "na", "n/a", "nan", "-nan", "null", "None", "?", ""))
"""Among numbers, these words stand for a missing one."""
_ROWS_PER_CALL = 1 << 18
_PADDING = 16  # numbers are read several bytes at a time


def terminated(pool: RaggedArray, rows: Array) -> RaggedArray:
    """Rows of text with a comma after each, so that a number cannot run on into the next row.

    The row -1 stays empty.
    """
    from gpuphylo.trees._fields import copy_with_commas, offsets_with_commas

    offsets = np.empty(len(rows) + 1, np.int64)
    offsets_with_commas(pool.offsets, rows, offsets)
    text = np.empty(offsets[-1] + _PADDING, np.uint8)
    text[-_PADDING:] = 0
    copy_with_commas(pool.pair, rows, (offsets, text))
    return RaggedArray(offsets, text)


def mentions(table: NodeTable, nodes: Array, word: str) -> bool:
    """Whether the word is anywhere in these nodes' annotations. It is quicker than reading them."""
    column = table.columns.get(ANNOTATION)
    if column is None or column.pool is None:
        return False
    return word.encode() in terminated(column.pool, column.values[nodes]).values.tobytes()


class Values(NamedTuple):
    """All the values of one key. A list gives a value for each of its items."""

    positions: Array
    """Of each value's node, among the nodes that were asked for."""
    items: Array
    """Its place in its list, from 1, or 0 if it is in no list."""
    numbers: Array
    """NaN for text."""
    words: Array
    """For text, its index in `vocabulary`. A number has -1."""
    vocabulary: list[str]

    def is_text(self) -> Array:
        """For each value, whether it is a word other than one for a missing number, such as NA."""
        return np.array([*(word not in NO_NUMBER for word in self.vocabulary), False])[self.words]

    def where(self, chosen: Array) -> "Values":
        positions, items, numbers, words = (column[chosen] for column in self[:4])
        return Values(positions, items, numbers, words, self.vocabulary)


def _read_fields(rows: RaggedArray, as_words: bool) -> tuple[Array, Array, list[str]]:
    """The table of `_fields.read_fields`, each field's number, and the words as they were typed."""
    from cpu_fallback.hash_slots import table_size
    from gpuphylo.trees._fields import WORD, count_separators, read_fields

    offsets, text = rows
    room = count_separators(text) + 1
    slots = np.zeros(table_size(3 * room), np.int32)
    spans = np.empty((2 * room + 1, 2), np.int64)
    spans[0] = 0
    fields = np.empty((room, 4), np.int32)
    numbers = np.empty(room)
    count = read_fields(offsets, text, as_words, slots, spans, fields, numbers)
    fields = fields[:count]
    numbers = numbers[:count]
    typed = [text[a:b].tobytes().decode().strip() for a, b in spans[1 : spans[0, 0] + 1].tolist()]
    # The kernel leaves a few numbers to Python, such as those that it cannot round with certainty.
    is_number = [bool(_NUMBER.fullmatch(word)) for word in typed]
    if any(is_number) and not as_words:
        late = np.array([float(word) if _NUMBER.fullmatch(word) else math.nan for word in typed])
        is_late = np.array([*is_number, False])[fields[:, WORD]]
        numbers[is_late] = late[fields[is_late, WORD]]
        fields[is_late, WORD] = -1
    return fields, numbers, typed


def values_by_key(table: NodeTable, nodes: Array, as_words: bool = False) -> dict[str, Values]:
    """The annotations of some nodes, with the keys in the order in which they first appear.

    With `as_words`, numbers are left as they were typed.
    """
    from gpuphylo.trees._fields import sort_by_key

    column = table.columns.get(ANNOTATION)
    if column is None or column.pool is None:
        return {}
    rows = terminated(column.pool, column.values.take(nodes))
    fields, numbers, typed = _read_fields(rows, as_words)
    vocabulary = [word[1:-1] if is_quoted(word) else word for word in typed]
    first_spelling: dict[str, int] = {}
    keys = np.array([first_spelling.setdefault(w, k) for k, w in enumerate(vocabulary)], np.int32)
    ends = np.zeros(len(keys), np.int64)
    columns = (
        np.empty(len(fields), np.int64),
        np.empty(len(fields), np.int32),
        np.empty(len(fields)),
        np.empty(len(fields), np.int32),
    )
    sort_by_key(fields, numbers, keys, ends, columns)
    spans = itertools.pairwise([0, *ends.tolist()])
    return {
        key: Values._make([*(column[start:stop] for column in columns), vocabulary])
        for key, (start, stop) in zip(vocabulary, spans, strict=True)
        if start < stop
    }


class Numbers(NamedTuple):
    numbers: Array
    """For each node; NaN for none."""
    others: Array
    """The nodes that have text or a list instead."""


def numbers_under(keys: Collection[str], table: NodeTable) -> dict[str, Numbers]:
    """For those of the keys that occur. A number in quotes counts, as MrBayes writes some so."""
    found: dict[str, Numbers] = {}
    for start in range(0, len(table.nodes), _ROWS_PER_CALL):
        nodes = np.arange(start, min(start + _ROWS_PER_CALL, len(table.nodes)))
        by_key = values_by_key(table, nodes)
        for key in by_key.keys() & keys:
            values = by_key[key]
            numbers, others = found.get(key) or (np.full(len(table.nodes), np.nan), nodes[:0])
            spelled = np.array([*map(number_in, values.vocabulary), np.nan])[values.words]
            read = np.where(values.words < 0, values.numbers, spelled)
            is_other = (values.items > 0) | (values.is_text() & np.isnan(read))
            numbers[nodes[values.positions[~is_other]]] = read[~is_other]
            found[key] = Numbers(numbers, np.append(others, nodes[values.positions[is_other]]))
    return found


def _as_array(values: Values, nodes: int) -> Array:
    """Floats for numbers, a column an item for lists of numbers, and otherwise objects."""
    width = int(values.items.max())
    is_numeric = (values.words < 0).any() and not values.is_text().any()
    sizes = np.bincount(values.positions)
    if is_numeric and (not width or (values.items.all() and (sizes[sizes > 0] == width).all())):
        out: Array = np.full((nodes, max(width, 1)), np.nan)
        out[values.positions, np.maximum(values.items - 1, 0)] = values.numbers
        return out if width else out[:, 0]
    found: dict[int, Any] = {}
    for node, item, number, word in zip(*(column.tolist() for column in values[:4]), strict=True):
        value = number if word < 0 else values.vocabulary[word]
        if item > 1 and isinstance(found.get(node), list):
            found[node].append(value)
        else:
            found[node] = [value] if item else value
    out = np.full(nodes, None, object)
    for node, value in found.items():
        out[node] = tuple(value) if isinstance(value, list) else value
    return out


class Annotations(Mapping[str, Array]):
    """One tree's annotations by key, each as a read-only array with a row for each node."""

    def __init__(self, table: NodeTable) -> None:
        self._nodes = len(table.nodes)
        self._values = values_by_key(table, np.arange(self._nodes))

    def __getitem__(self, key: str) -> Array:
        return read_only(_as_array(self._values[key], self._nodes))

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<Annotations: {list(self)}>"
