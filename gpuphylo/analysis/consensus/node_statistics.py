"""The values that a sample gives to a summary tree's nodes, and TreeAnnotator's keys for them."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from gpuphylo.analysis.consensus import _time_tree
from gpuphylo.analysis.consensus._time_tree import HIGHEST, HPD_HIGH, HPD_LOW, LOWEST, MEAN, MEDIAN
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.messages import quoted
from gpuphylo.trees.annotations import Values

_CELLS_A_SORT = 1 << 20


class NodeSamples:
    """For each quantity, a table with a row for each tree and a column for each node."""

    def __init__(self, trees: int, nodes: int, weights: Array | None) -> None:
        self._shape, self._weights = (trees, nodes), weights
        self.numbers: dict[str, Array] = {}
        self._states: dict[str, Array] = {}
        """For each text trait, a like table of indices into `_words`, or -1."""
        self._words: dict[str, int] = {}

    @property
    def bytes_a_cell(self) -> int:
        return 8 * len(self.numbers) + 4 * len(self._states)

    def _table(self, tables: dict[str, Array], name: str, empty: Any) -> Array:
        if name not in tables:
            what = f"the values of {quoted(name)} in all trees"
            require_memory(empty.itemsize * math.prod(self._shape), what)
            tables[name] = np.full(self._shape, empty)
        return tables[name]

    def table(self, name: str) -> Array:
        return self._table(self.numbers, name, np.float64(np.nan))

    def add_trait(self, key: str, values: Values, trees: Array, columns: Array) -> None:
        """`trees` and `columns` say where each of the values' positions belongs."""
        if (is_text := (values.words >= 0) & (values.items == 0)).any():
            texts, words = values if is_text.all() else values.where(is_text), self._words
            indices = np.array([words.setdefault(word, len(words)) for word in values.vocabulary])
            table = self._table(self._states, key, np.int32(-1))
            table[trees[texts.positions], columns[texts.positions]] = indices[texts.words]
        if (is_number := values.words < 0).any():
            numbers = values if is_number.all() else values.where(is_number)
            for item in np.flatnonzero(np.bincount(numbers.items)).tolist():
                part = numbers.where(numbers.items == item) if numbers.items.any() else numbers
                table = self.table(f"{key}{item or ''}")
                table[trees[part.positions], columns[part.positions]] = part.numbers

    def describe(self, name: str) -> Array:
        """A row of `_time_tree`'s statistics for each node."""
        table, (trees, nodes), weights = self.numbers[name], self._shape, self._weights
        out, step = np.full((nodes, 6), np.nan), max(_CELLS_A_SORT // trees, 1)
        are_counts = weights is None or not (weights % 1).any()
        for left in range(0, nodes, step):
            values, by_value = table[:, left : left + step].T.copy(), np.ones((1, trees))
            if weights is not None:
                values[:, weights == 0] = np.nan
                by_value = weights[np.argsort(values, axis=1)]
            values.sort(axis=1)
            _time_tree.describe_rows(values, by_value, are_counts, out[left : left + step])
        return out

    def _states_at(self, key: str, node: int, words: list[str]) -> dict[str, float]:
        weights = np.ones(self._shape[0]) if self._weights is None else self._weights
        states, of_tree = np.unique(self._states[key][:, node], return_inverse=True)
        totals = zip(states.tolist(), np.bincount(of_tree, weights).tolist(), strict=True)
        found = defaultdict(float, {words[state]: total for state, total in totals if state >= 0})
        if key in self.numbers:  # among words, a number is one more state
            for value, weight in zip(
                self.numbers[key][:, node].tolist(), weights.tolist(), strict=True
            ):
                found[f"{value:.15g}"] += 0 if math.isnan(value) else weight
        return {state: found[state] for state in sorted(found) if found[state] > 0}

    def annotations(self) -> list[dict[str, Any]]:
        by_node: list[dict[str, Any]] = [{} for _ in range(self._shape[1])]
        for name in (name for name in self.numbers if name not in self._states):
            for fields, row in zip(by_node, self.describe(name).tolist(), strict=True):
                fields |= _numeric_keys(name, row)
        words = list(self._words)
        for key in self._states:
            for node, fields in enumerate(by_node):
                fields |= _text_keys(key, self._states_at(key, node, words))
        return by_node


def _numeric_keys(name: str, row: list[float]) -> dict[str, Any]:
    if math.isnan(row[LOWEST]):
        return {}
    keys: dict[str, Any] = {f"{name}_mean" if name == "CAheight" else name: row[MEAN]}
    if row[LOWEST] < row[HIGHEST]:
        keys[f"{name}_median"] = row[MEDIAN]
        keys[f"{name}_95%_HPD"] = (row[HPD_LOW], row[HPD_HIGH])
        keys[f"{name}_range"] = (row[LOWEST], row[HIGHEST])
    return keys


def _text_keys(key: str, weights: dict[str, float]) -> dict[str, Any]:
    if not weights:
        return {}
    total, most = math.fsum(weights.values()), max(weights.values())
    modes = [state for state, weight in weights.items() if weight >= most * (1 - 1e-11)]
    return {
        key: "+".join(modes),
        f"{key}.prob": len(modes) * most / total,
        f"{key}.set": tuple(weights),
        f"{key}.set.prob": tuple(weight / total for weight in weights.values()),
    }
