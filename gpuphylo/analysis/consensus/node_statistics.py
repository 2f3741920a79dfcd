"""The values that a sample gives to a summary tree's nodes, and TreeAnnotator's keys for them."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from gpuphylo.analysis.consensus import _time_tree
from gpuphylo.analysis.consensus._time_tree import HIGHEST, HPD_HIGH, HPD_LOW, LOWEST, MEAN, MEDIAN
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.messages import quoted
from gpuphylo.trees.annotations import Values

ANCESTOR_HEIGHT = "CAheight"


class NodeSamples:
    """For each quantity, a value for each node from each tree that has the node's clade.

    A quantity is one flat array, in which the values of a node lie together in the trees' order.
    Only the heights of common ancestors come from all trees.
    """

    def __init__(self, sizes: Array, trees: int, weights: Array | None) -> None:
        """`sizes` has the number of trees that have each node."""
        self._offsets, self._trees, self._tree_weights = offsets_of(sizes), trees, weights
        self._next_places = self._offsets[:-1].copy()
        self._weights = None if weights is None else np.empty(self._offsets[-1])
        self._numbers: dict[str, Array] = {}
        self._states: dict[str, Array] = {}
        """For each text trait, indices into `_words`, or -1."""
        self._words: dict[str, int] = {}

    @property
    def bytes_a_value(self) -> int:
        """Of all quantities together, without the heights of common ancestors."""
        numbers = len(self._numbers.keys() - {ANCESTOR_HEIGHT}) + (self._weights is not None)
        return 8 * numbers + 4 * len(self._states)

    def _array(self, arrays: dict[str, Array], name: str, empty: Any) -> Array:
        if name not in arrays:
            is_full = name == ANCESTOR_HEIGHT
            size = int(self._trees * len(self._next_places) if is_full else self._offsets[-1])
            require_memory(empty.itemsize * size, f"the values of {quoted(name)} in all trees")
            arrays[name] = np.full(size, empty)
        return arrays[name]

    def numbers(self, name: str) -> Array:
        return self._array(self._numbers, name, np.float64(np.nan))

    def places_for(self, trees: Array, nodes: Array) -> Array:
        """Where the values of these nodes in these trees go. Trees must come in their order."""
        places = np.empty(len(nodes), np.int64)
        _time_tree.take_places(nodes, self._next_places, places)
        if self._weights is not None and self._tree_weights is not None:
            self._weights[places] = self._tree_weights[trees]
        return places

    def add_ancestor_heights(self, trees: slice, heights: Array) -> None:
        self.numbers(ANCESTOR_HEIGHT).reshape(-1, self._trees)[:, trees] = heights.T

    def add_trait(self, key: str, values: Values, places: Array) -> None:
        """`places` says where each of the values' positions belongs."""
        if (is_text := (values.words >= 0) & (values.items == 0)).any():
            texts, words = values if is_text.all() else values.where(is_text), self._words
            indices = np.array([words.setdefault(word, len(words)) for word in values.vocabulary])
            states = self._array(self._states, key, np.int32(-1))
            states[places[texts.positions]] = indices[texts.words]
        if (is_number := values.words < 0).any():
            numbers = values if is_number.all() else values.where(is_number)
            for item in np.flatnonzero(np.bincount(numbers.items)).tolist():
                part = numbers.where(numbers.items == item) if numbers.items.any() else numbers
                self.numbers(f"{key}{item or ''}")[places[part.positions]] = part.numbers

    def _span(self, name: str, node: int) -> tuple[slice, Array | None]:
        """Where a node's values lie, and their weights."""
        if name == ANCESTOR_HEIGHT:
            return slice(node * self._trees, (node + 1) * self._trees), self._tree_weights
        span = slice(*self._offsets[node : node + 2].tolist())
        return span, None if self._weights is None else self._weights[span]

    def share_of_zero_lengths(self, node: int) -> float:
        span, weights = self._span("length", node)
        return float(np.average(self._numbers["length"][span] == 0, weights=weights))

    def _describe(self, name: str) -> Array:
        """A row of `_time_tree`'s statistics for each node."""
        out, ones = np.full((len(self._next_places), 6), np.nan), np.ones(self._trees)
        are_counts = self._tree_weights is None or not (self._tree_weights % 1).any()
        for node, row in enumerate(out):
            span, weights = self._span(name, node)
            values = self._numbers[name][span]
            if weights is not None:
                values = np.where(weights == 0, np.nan, values)
            by_value = ones if weights is None else weights[np.argsort(values)]
            _time_tree.describe(np.sort(values), by_value, are_counts, row)
        return out

    def _states_at(self, key: str, node: int, words: list[str]) -> dict[str, float]:
        span, weights = self._span(key, node)
        weights = np.ones(span.stop - span.start) if weights is None else weights
        totals = np.bincount(self._states[key][span] + 1, weights)[1:]
        found = defaultdict(float, {words[k]: float(totals[k]) for k in np.flatnonzero(totals)})
        if key in self._numbers:  # among words, a number is one more state
            values = self._numbers[key][span].tolist()
            for value, weight in zip(values, weights.tolist(), strict=True):
                found[f"{value:.15g}"] += 0 if math.isnan(value) else weight
        return {state: found[state] for state in sorted(found) if found[state] > 0}

    def annotations(self) -> list[dict[str, Any]]:
        by_node: list[dict[str, Any]] = [{} for _ in self._next_places]
        for name in (name for name in self._numbers if name not in self._states):
            for fields, row in zip(by_node, self._describe(name).tolist(), strict=True):
                fields |= _numeric_keys(name, row)
        words = list(self._words)
        for key in self._states:
            for node, fields in enumerate(by_node):
                fields |= _text_keys(key, self._states_at(key, node, words))
        return by_node


def _numeric_keys(name: str, row: list[float]) -> dict[str, Any]:
    if math.isnan(row[LOWEST]):
        return {}
    keys: dict[str, Any] = {f"{name}_mean" if name == ANCESTOR_HEIGHT else name: row[MEAN]}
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
