"""The values that a sample gives to a summary tree's nodes, and TreeAnnotator's keys for them."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.consensus import _time_tree
from gpuphylo.analysis.consensus._time_tree import HIGHEST, HPD_HIGH, HPD_LOW, LOWEST, MEAN, MEDIAN
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.messages import listed, quoted, warn
from gpuphylo.runtime.parallel import filled, ordered_map, ranges
from gpuphylo.trees.annotations import NO_NUMBER, Values

ANCESTOR_HEIGHT = "CAheight"
OWN_KEYS = ("height", "length", "posterior", ANCESTOR_HEIGHT)
"""The summary works these out itself, whatever the trees say."""
_SUFFIXES = ("", "_mean", "_median", "_95%_HPD", "_range", ".prob", ".set", ".set.prob")
_VALUES_PER_CALL = 1 << 17


class Trait(NamedTuple):
    key: str
    item: int = 0
    """Its place in a list, from 1, or 0 if it is in none."""


_LENGTH = Trait("length")
_ANCESTOR_HEIGHT = Trait(ANCESTOR_HEIGHT)
Statistics = dict[Trait, dict[str, Any]]
"""For one node: each trait's values, by the suffix of their key."""
Write = Callable[[], None]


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

    def places_for(self, trees: Array, nodes: Array) -> Array:
        """Where the values of these nodes in these trees go. Trees must come in their order."""
        places = np.empty(len(nodes), np.int64)
        _time_tree.take_places(nodes, self._next_places, places)
        if self._weights is not None and self._tree_weights is not None:
            self._weights[places] = self._tree_weights[trees]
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

    def share_of_zero_lengths(self, node: int) -> float:
        span, weights = self._span(_LENGTH, node)
        is_zero = self._numbers[_LENGTH][span] == 0
        return float(np.average(is_zero, weights=weights)) if is_zero.any() else 0.0

    def _describe(self, trait: Trait, nodes: range) -> Array:
        """A row of `_time_tree`'s statistics for each node."""
        offsets = self._offsets_of(trait, nodes)
        values = np.empty((len(nodes), np.diff(offsets).max()))
        _time_tree.as_padded_rows(offsets, self._numbers[trait], values)
        out = np.full((len(nodes), 6), np.nan)
        if self._tree_weights is None:
            values.sort(axis=1)
            _time_tree.describe(values, np.ones((1, values.shape[1])), True, out)
            return out
        weights = np.zeros_like(values)
        for row, node in zip(weights, nodes, strict=True):
            span, own = self._span(trait, node)
            row[: span.stop - span.start] = own
        values[weights == 0] = np.nan
        order = np.argsort(values, axis=1, kind="stable")
        values = np.take_along_axis(values, order, 1)
        weights = np.take_along_axis(weights, order, 1)
        _time_tree.describe(values, weights, not (self._tree_weights % 1).any(), out)
        return out

    def _states_at(self, trait: Trait, nodes: range, words: list[str]) -> list[dict[str, float]]:
        """For each node, the weight of each state that it has, in alphabetical order."""
        offsets = self._offsets_of(trait, nodes)
        weights = np.empty(0) if self._weights is None else self._weights
        places = np.full(len(words), -1)
        starts = np.empty_like(offsets)
        states = np.empty(offsets[-1] - offsets[0], np.int32)
        totals = np.empty(len(states))
        out = (starts, states, totals)
        _time_tree.weigh_states(offsets, self._states[trait], weights, places, out)
        names = [words[state] for state in states[: starts[-1]].tolist()]
        pairs = list(zip(names, totals[: starts[-1]].tolist(), strict=True))
        return [
            {name: total for name, total in sorted(pairs[start:stop]) if total}
            for start, stop in itertools.pairwise(starts.tolist())
        ]

    def statistics(self) -> list[Statistics]:
        words = list(self._words)
        traits = list(self._numbers | self._states)

        def of_trait(trait: Trait, nodes: range) -> list[dict[str, Any]]:
            # Where a trait has numbers too, its only words are those for a missing one.
            if trait in self._numbers:
                suffix = "_mean" if trait == _ANCESTOR_HEIGHT else ""
                return [_of_numbers(row, suffix) for row in self._describe(trait, nodes).tolist()]
            return list(map(_of_states, self._states_at(trait, nodes, words)))

        def of_nodes(nodes: range) -> list[Statistics]:
            by_trait = [of_trait(trait, nodes) for trait in traits]
            return [dict(zip(traits, found, strict=True)) for found in zip(*by_trait, strict=True)]

        groups = ranges(len(self._next_places), max(_VALUES_PER_CALL // self._trees, 1))
        return list(itertools.chain.from_iterable(ordered_map(of_nodes, groups, self._threads)))


def _of_numbers(row: list[float], suffix_of_mean: str) -> dict[str, Any]:
    if math.isnan(row[LOWEST]):
        return {}
    values: dict[str, Any] = {suffix_of_mean: row[MEAN]}
    if row[LOWEST] < row[HIGHEST]:
        values["_median"] = row[MEDIAN]
        values["_95%_HPD"] = (row[HPD_LOW], row[HPD_HIGH])
        values["_range"] = (row[LOWEST], row[HIGHEST])
    return values


def _of_states(weights: dict[str, float]) -> dict[str, Any]:
    if not weights:
        return {}
    total = math.fsum(weights.values())
    most = max(weights.values())
    modes = [state for state, weight in weights.items() if weight >= most * (1 - 1e-11)]
    return {
        "": "+".join(modes),
        ".prob": len(modes) * most / total,
        ".set": tuple(weights),
        ".set.prob": tuple(weight / total for weight in weights.values()),
    }


def _distinct_names(traits: Collection[Trait]) -> dict[Trait, str]:
    """Item 1 of the list x is `x1`. A name that would clash with another gets an underscore."""
    names = {}
    taken = set[str]()
    renamed = []
    for trait in sorted(traits, key=lambda one: (one.key not in OWN_KEYS, one.item, len(one.key))):
        usual = name = f"{trait.key}{trait.item or ''}"
        while not taken.isdisjoint(name + suffix for suffix in _SUFFIXES):
            name += "_"
        taken.update(name + suffix for suffix in _SUFFIXES)
        names[trait] = name
        if name != usual:
            renamed.append(name)
    if renamed:
        warn(f"some traits would have the same key as others, and are written {listed(renamed)}.")
    return names


def as_annotations(by_node: list[Statistics], left_out: Collection[str]) -> list[dict[str, Any]]:
    """With TreeAnnotator's keys. `left_out` has the keys of traits that cannot be summed up."""
    traits = dict.fromkeys(t for found in by_node for t in found if t.key not in left_out)
    names = _distinct_names(traits)
    return [
        {
            names[trait] + suffix: value
            for trait, values in found.items()
            if trait in names
            for suffix, value in values.items()
        }
        for found in by_node
    ]
