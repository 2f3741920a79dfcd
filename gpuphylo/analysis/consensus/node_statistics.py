"""The values that a sample gives to a summary tree's nodes, and their statistics."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.consensus import _time_tree
from gpuphylo.analysis.consensus._time_tree import LOWEST, MEAN, MEDIAN
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.messages import quoted
from gpuphylo.runtime.parallel import filled, ordered_map, ranges
from gpuphylo.trees.annotations import NO_NUMBER, Values

ANCESTOR_HEIGHT = "CAheight"
OWN_KEYS = ("height", "length", "posterior", ANCESTOR_HEIGHT)
"""The summary works these out itself, whatever the trees say."""
_VALUES_PER_CALL = 1 << 17


class Trait(NamedTuple):
    key: str
    item: int = 0
    """Its place in a list, from 1, or 0 if it is in none."""


_HEIGHT = Trait("height")
_LENGTH = Trait("length")
_ANCESTOR_HEIGHT = Trait(ANCESTOR_HEIGHT)
Write = Callable[[], None]


class States(NamedTuple):
    """A table of a discrete trait, with a row for each state that each node has.

    Rows are sorted by node, and then by the state's name. Each has the summed weight of its trees.
    """

    nodes: Array
    names: Array
    weights: Array

    @classmethod
    def joined(cls, parts: Sequence["States"]) -> "States":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Statistics(NamedTuple):
    numbers: dict[Trait, Array]
    """A row of `_time_tree`'s statistics for each node. It is NaN if the node has no value."""
    states: dict[Trait, States]

    def heights(self, kind: str) -> Array:
        """Of that kind. A clade that no tree has gets the height of its common ancestor."""
        own = self.numbers[_HEIGHT][:, MEDIAN if kind == "median" else MEAN]
        if _ANCESTOR_HEIGHT not in self.numbers:
            return own
        of_ancestors = self.numbers[_ANCESTOR_HEIGHT][:, MEAN]
        return of_ancestors if kind == "ca" else np.where(np.isnan(own), of_ancestors, own)


class TraitValues(NamedTuple):
    """One trait's values in some trees, with the words apart from the numbers."""

    texts: Values | None
    words: list[str]
    """The distinct ones, which `texts.words` indexes."""
    numbers: Values | None

    @classmethod
    def of(cls, values: Values) -> "TraitValues":
        is_word = values.words >= 0
        if not is_word.any():
            return cls(None, [], values)
        texts = values if is_word.all() else values.where(is_word)
        is_used = np.zeros(len(values.vocabulary), bool)
        is_used[texts.words] = True
        words = list(itertools.compress(values.vocabulary, is_used.tolist()))
        texts = texts._replace(words=(is_used.cumsum() - 1)[texts.words])
        return cls(texts, words, None if is_word.all() else values.where(~is_word))


class NodeSamples:
    """For each quantity, a value for each node from each tree that has the node's clade.

    A quantity is one flat array, in which the values of a node lie together in the trees' order.
    Only the heights of common ancestors come from all trees.

    Batches of trees must be added in their order. Most of the work is returned as a `Write`, which
    any thread may do, and which must be done before the statistics are asked for.
    """

    def __init__(self, sizes: Array, trees: int, weights: Array | None, threads: int) -> None:
        """`sizes` has the number of trees that have each node."""
        self._threads = threads
        self._offsets = offsets_of(sizes)
        self._trees = trees
        self._tree_weights = weights
        self._next_places = self._offsets[:-1].copy()
        self._weights = None if weights is None else np.empty(self._offsets[-1])
        self.lists_of_lists: set[str] = set()
        """The keys that have those, and are left out."""
        self.with_numbers: set[Trait] = set()
        self.with_words: set[Trait] = set()
        """Words for a missing number, such as NA, do not count."""
        self._numbers: dict[Trait, Array] = {}
        self._states: dict[Trait, Array] = {}
        """For each text trait, indices into `_words`, or -1."""
        self._words: dict[str, int] = {}

    @property
    def bytes_per_value(self) -> int:
        """Of all quantities together, without the heights of common ancestors."""
        numbers = len(self._numbers.keys() - {_ANCESTOR_HEIGHT}) + (self._weights is not None)
        return 8 * numbers + 4 * len(self._states)

    def _array(self, arrays: dict[Trait, Array], trait: Trait, empty: Any) -> Array:
        if trait not in arrays:
            is_full = trait == _ANCESTOR_HEIGHT
            size = int(self._trees * len(self._next_places) if is_full else self._offsets[-1])
            require_memory(empty.itemsize * size, f"the values of {quoted(trait.key)} in all trees")
            arrays[trait] = filled(size, empty, self._threads)
        return arrays[trait]

    def _numbers_of(self, trait: Trait) -> Array:
        return self._array(self._numbers, trait, np.float64(np.nan))

    def places_for(self, batch: slice, trees: Array, nodes: Array) -> Array:
        """Where the values of these nodes in these trees of the next batch go."""
        places = np.empty(len(nodes), np.int64)
        _time_tree.take_places(nodes, self._next_places, places)
        if self._weights is not None and self._tree_weights is not None:
            self._weights[places] = self._tree_weights[batch][trees]
        return places

    def add_numbers(self, trait: Trait, numbers: Array, places: Array) -> Write:
        return partial(self._numbers_of(trait).__setitem__, places, numbers)

    def add_ancestor_heights(self, trees: slice, heights: Array) -> Write:
        by_node = self._numbers_of(_ANCESTOR_HEIGHT).reshape(-1, self._trees)
        return partial(np.copyto, by_node[:, trees], heights.T)

    def add_trait(self, trait: Trait, values: TraitValues, places: Array) -> Iterator[Write]:
        """`places` says where each of the values' positions belongs."""
        texts, words, numbers = values
        if texts is not None:
            if trait.item and any(word.startswith("{") for word in words):
                self.lists_of_lists.add(trait.key)
                return
            indices = [self._words.setdefault(word, len(self._words)) for word in words]
            states = self._array(self._states, trait, np.int32(-1))
            yield lambda: states.__setitem__(places[texts.positions], np.take(indices, texts.words))
            if not NO_NUMBER.issuperset(words):
                self.with_words.add(trait)
        if numbers is not None:
            column = self._numbers_of(trait)
            yield lambda: column.__setitem__(places[numbers.positions], numbers.numbers)
            self.with_numbers.add(trait)

    def _offsets_of(self, trait: Trait, nodes: range) -> Array:
        """Where each node's values start, and where those of the last one end."""
        if trait == _ANCESTOR_HEIGHT:
            return self._trees * np.arange(nodes.start, nodes.stop + 1)
        return self._offsets[nodes.start : nodes.stop + 1]

    def _span(self, trait: Trait, node: int) -> tuple[slice, Array | None]:
        """Where a node's values lie, and their weights."""
        span = slice(*self._offsets_of(trait, range(node, node + 1)).tolist())
        if trait == _ANCESTOR_HEIGHT:
            return span, self._tree_weights
        return span, None if self._weights is None else self._weights[span]

    def _describe(self, trait: Trait, nodes: range, out: Array) -> None:
        offsets = self._offsets_of(trait, nodes)
        values = np.empty((len(nodes), np.diff(offsets).max()))
        _time_tree.as_padded_rows(offsets, self._numbers[trait], values)
        if self._tree_weights is None:
            values.sort(axis=1)
            _time_tree.describe(values, np.ones((1, values.shape[1])), True, out)
            return
        weights = np.zeros_like(values)
        for row, node in zip(weights, nodes, strict=True):
            span, own = self._span(trait, node)
            row[: span.stop - span.start] = own
        values[weights == 0] = np.nan
        order = np.argsort(values, axis=1, kind="stable")
        values = np.take_along_axis(values, order, 1)
        weights = np.take_along_axis(weights, order, 1)
        _time_tree.describe(values, weights, not (self._tree_weights % 1).any(), out)

    def _states_at(self, trait: Trait, nodes: range, words: Array, ranks: Array) -> States:
        """`ranks` has each word's place in the sorted list of words."""
        offsets = self._offsets_of(trait, nodes)
        weights = np.empty(0) if self._weights is None else self._weights
        places = np.full(len(words), -1)
        starts = np.empty_like(offsets)
        states = np.empty(offsets[-1] - offsets[0], np.int32)
        totals = np.empty(len(states))
        out = (starts, states, totals)
        _time_tree.weigh_states(offsets, self._states[trait], weights, places, out)
        states = states[: starts[-1]]
        their_nodes = np.arange(nodes.start, nodes.stop).repeat(np.diff(starts))
        order = np.lexsort((ranks[states], their_nodes))
        order = order[totals[order] > 0]  # a state seen only in trees of weight 0 is left out
        return States(their_nodes[order], words[states[order]], totals[order])

    def statistics(self) -> Statistics:
        words = np.array(list(self._words), object)
        ranks = words.argsort().argsort()
        # Where a trait has numbers too, its only words are those for a missing one.
        numbers = {trait: np.full((len(self._next_places), 6), np.nan) for trait in self._numbers}
        text_traits = [trait for trait in self._states if trait not in numbers]

        def describe(nodes: range) -> dict[Trait, States]:
            for trait, rows in numbers.items():
                self._describe(trait, nodes, rows[nodes.start : nodes.stop])
            return {trait: self._states_at(trait, nodes, words, ranks) for trait in text_traits}

        groups = ranges(len(self._next_places), max(_VALUES_PER_CALL // self._trees, 1))
        parts = list(ordered_map(describe, groups, self._threads))
        states = {trait: States.joined([part[trait] for part in parts]) for trait in text_traits}
        return Statistics(numbers, states)

    def shares_of_zero_lengths(self, nodes: Array, statistics: Statistics) -> dict[int, float]:
        """For those of the nodes whose branch has no length in some trees."""
        shares = {}
        for node in nodes[statistics.numbers[_LENGTH][nodes, LOWEST] <= 0].tolist():
            span, weights = self._span(_LENGTH, node)
            if share := np.average(self._numbers[_LENGTH][span] == 0, weights=weights):
                shares[node] = float(share)
        return shares
