"""Heights, intervals and traits for the nodes of a summary tree, as TreeAnnotator gives them.

An interval needs all of a node's values at once. So the nodes are taken in as many groups as the
memory requires, and each group costs one pass over the trees.
"""

import collections
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.consensus import _time_tree
from gpuphylo.analysis.consensus.node_annotations import as_fields
from gpuphylo.analysis.consensus.node_statistics import (
    OWN_KEYS,
    NodeSamples,
    Statistics,
    Trait,
    TraitValues,
    Write,
)
from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, offsets_of, row_of
from gpuphylo.runtime.memory import (
    available_memory,
    fewer_trees,
    fits_memory,
    release_freed_memory,
    require_memory,
)
from gpuphylo.runtime.messages import listed, note, warn
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.annotation_text import Field
from gpuphylo.trees.annotations import Values, mentions, values_by_key
from gpuphylo.trees.dating import SAME_AGE
from gpuphylo.trees.heights import heights_in
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.sides import links

Batch = tuple[slice, NodeTable]
"""Some of the profile's trees, with their lengths and annotations."""

_BYTES_FOR_READING = 64 << 20  # the reader refuses to go on once half of this is not free
_BYTES_PER_THREAD = 32 << 20
_NODES_TO_JUDGE = 1 << 14
_MOST_PASSES = 100


class Passes:
    """Each loop over this is a pass over the trees.

    Getting `first_batch` makes threads read ahead. The first pass goes on from there, so that
    their work is not lost.
    """

    def __init__(self, one_pass: Callable[[], Iterator[Batch]]) -> None:
        self._one_pass = one_pass
        rest = one_pass()
        self.first_batch = next(rest)
        self._begun: Iterator[Batch] | None = itertools.chain([self.first_batch], rest)

    def __iter__(self) -> Iterator[Batch]:
        batches = self._begun or self._one_pass()
        self._begun = None
        return batches


class _Found(NamedTuple):
    """The values that some trees give to a group of the summary's nodes."""

    trees: slice
    rows: Array
    """For each node that has a match in the group, its tree among these."""
    columns: Array
    """That match, within the group."""
    own: dict[str, Array]
    ancestor_heights: Array | None
    traits: dict[Trait, TraitValues]

    def add_to(self, samples: NodeSamples) -> list[Write]:
        places = samples.places_for(self.trees, self.rows, self.columns)
        writes = [samples.add_numbers(Trait(key), own, places) for key, own in self.own.items()]
        if self.ancestor_heights is not None:
            writes.append(samples.add_ancestor_heights(self.trees, self.ancestor_heights))
        for trait, found in self.traits.items():
            writes += samples.add_trait(trait, found, places)
        return writes


def _without_empty_items(values: Values) -> Values:
    if "" not in values.vocabulary:
        return values
    is_empty = np.array([*(not word for word in values.vocabulary), False])[values.words]
    return values.where(~is_empty | (values.items == 0))


def _by_trait(by_key: dict[str, Values]) -> Iterator[tuple[Trait, Values]]:
    for key, given in by_key.items():
        values = _without_empty_items(given)
        if not len(values.items):
            continue
        items = np.flatnonzero(np.bincount(values.items)).tolist() if values.items.any() else [0]
        for item in items if key not in OWN_KEYS else ():
            yield Trait(key, item), values.where(values.items == item) if items[1:] else values


def _youngest_ages(table: NodeTable, heights: Array) -> Array:
    """The age of each tree's youngest tip. It is 0 unless the tree's `height` annotations agree
    that all its tips are fossils.
    """
    roots = table.offsets[1:] - 1
    if not mentions(table, roots, "height"):
        return np.zeros(len(table))
    nodes = np.column_stack((table.offsets[:-1], roots)).ravel()
    stated = np.full(len(nodes), np.nan)
    if (values := values_by_key(table, nodes).get("height")) is not None:
        stated[values.positions] = values.numbers
    at_tip, at_root = (stated - heights[nodes]).reshape(-1, 2).T
    rounding = SAME_AGE * heights[roots]
    is_fossil = (at_tip > rounding) & (abs(at_tip - at_root) <= rounding)
    return np.where(is_fossil, at_tip, 0)


class _Gatherer:
    def __init__(
        self, profile: SplitProfile, codes: Array, splits: Array, needs_ancestors: bool
    ) -> None:
        self._profile = profile
        self._needs_ancestors = needs_ancestors
        taxa = len(profile.taxa)
        self.text_traits: set[Trait] = set()
        """Those that have proved to be words, though some of them look like numbers."""
        self._summary = (codes, links(codes)[0])
        self._node_of = np.full(taxa + len(profile.counts) + 1, -1)
        """The summary's node for each taxon, each split and the root, or -1."""
        self._node_of[codes[codes >= 0]] = np.flatnonzero(codes >= 0)
        self._node_of[taxa + splits[splits >= 0]] = np.flatnonzero(codes[:-1] < 0)[splits >= 0]
        self._node_of[-1] = len(codes) - 1
        self.sizes = np.full(len(codes), profile.trees)
        """For each of the summary's nodes, the number of trees that have its clade."""
        self.sizes[np.flatnonzero(codes[:-1] < 0)] = np.append(profile.counts, 0)[splits]

    def _matches(self, group: slice, batch: Batch) -> list[Array]:
        """The trees' nodes whose clade is in the group; each one's tree; and its match there."""
        trees, table = batch
        offsets, splits = self._profile.incidence
        own_splits = splits[offsets[trees.start] : offsets[trees.stop]]
        found = np.empty((3, len(table.nodes)), np.int64)
        count = _time_tree.match_nodes(
            (table.offsets, table.nodes),
            own_splits,
            len(self._profile.taxa),
            self._node_of,
            (group.start, group.stop),
            found,
        )
        return [row[:count] for row in found]

    def _ancestor_heights(self, table: NodeTable, heights: Array) -> Array:
        out = np.empty((len(table), len(self._summary[0])))
        scratch = np.empty((5, 2 * len(self._profile.taxa)), np.int64)
        _time_tree.common_ancestor_heights(
            table.offsets, table.nodes, heights, self._summary, scratch, out
        )
        return out

    def values(self, group: slice, batch: Batch) -> _Found:
        trees, table = batch
        heights = heights_in(table)
        if not (is_known := np.isfinite(heights)).all():
            tree = trees.start + row_of(table.offsets, int(np.argmin(is_known)))
            raise InputError(
                f"{self._profile.metadata.describe(tree)}: heights need a finite length on every "
                "branch, and this tree lacks some. Leave out --heights, or give dated trees."
            )
        if (ages := _youngest_ages(table, heights)).any():
            heights += ages.repeat(np.diff(table.offsets))
        nodes, rows, columns = self._matches(group, batch)
        lengths = table.lengths.take(nodes)
        lengths[columns == len(self.sizes) - 1 - group.start] = 0  # the root has no branch
        ancestors = (
            self._ancestor_heights(table, heights)[:, group] if self._needs_ancestors else None
        )
        traits = dict(_by_trait(values_by_key(table, nodes)))
        if self.text_traits:
            as_typed = _by_trait(values_by_key(table, nodes, as_words=True))
            traits |= {trait: found for trait, found in as_typed if trait in self.text_traits}
        own = {"height": heights.take(nodes), "length": lengths}
        sorted_out = {trait: TraitValues.of(found) for trait, found in traits.items()}
        return _Found(trees, rows, columns, own, ancestors, sorted_out)


def _groups(
    gatherer: _Gatherer, passes: Passes, trees: int, weights: Array | None, threads: int
) -> list[slice]:
    """Runs of the summary's nodes whose values fit the memory, judging by the first trees."""
    nodes = len(gatherer.sizes)
    table = passes.first_batch[1]
    some = batches(table.offsets, _NODES_TO_JUDGE)[0]
    first = gatherer.values(slice(0, nodes), (some, table.take(np.arange(some.stop))))
    samples = NodeSamples(np.bincount(first.columns, minlength=nodes), first.trees.stop, weights, 1)
    first.add_to(samples)  # only to learn which quantities there are
    for_ancestors = 8 * trees * (first.ancestor_heights is not None)
    node_bytes = samples.bytes_per_value * gatherer.sizes + for_ancestors
    total = int(node_bytes.sum())
    largest = int(node_bytes.max())
    # When memory is short, only two threads read.
    working = _BYTES_FOR_READING + _BYTES_PER_THREAD * min(threads, 2)
    if not fits_memory(2 * (total + working)):
        release_freed_memory()
    least = working + max(total // _MOST_PASSES, largest)
    require_memory(least, "the heights and traits of a few nodes", fewer_trees(trees))
    count = math.ceil(total / (0.9 * (max(available_memory(), least) - working)))
    groups = batches(offsets_of(node_bytes), math.ceil(total / count))
    if len(groups) > 1:
        note(f"To stay within the memory, heights and traits are gathered in {len(groups)} passes.")
    return groups


def _do_all(writes: list[Write]) -> None:
    for write in writes:
        write()


def _gathered(
    gatherer: _Gatherer, groups: list[slice], passes: Passes, weights: Array | None, engine: Engine
) -> Iterator[tuple[slice, NodeSamples]]:
    def add(samples: NodeSamples, found: _Found) -> list[Write]:
        bar.advance(found.trees.stop - found.trees.start)
        return found.add_to(samples)

    trees = int(gatherer.sizes[-1])  # all of them have the root
    with Progress("Heights", trees * len(groups), " trees", engine.progress) as bar:
        for group in groups:
            samples = NodeSamples(gatherer.sizes[group], trees, weights, engine.threads)
            found = ordered_map(partial(gatherer.values, group), passes, engine.threads)
            writes = map(partial(add, samples), found)
            collections.deque(ordered_map(_do_all, writes, engine.threads), maxlen=0)
            yield group, samples


class NodeSummary(NamedTuple):
    fields: list[Field]
    """The nodes' annotations."""
    statistics: list[Statistics]
    """For consecutive groups of the nodes."""

    def branch_lengths(self, codes: Array, kind: str) -> Array:
        """From the heights of that kind."""
        heights = np.concatenate([group.heights(kind) for group in self.statistics])
        lengths = np.append((heights[links(codes)[0]] - heights)[:-1], np.nan)
        # These are due to rounding, as at a sampled ancestor.
        lengths[np.abs(lengths) < 1e-12 * abs(heights[-1])] = 0
        return lengths


def summarise_nodes(
    profile: SplitProfile,
    weights: Array | None,
    summary: tuple[Array, Array],
    needs_ancestors: bool,
    passes: Passes,
    engine: Engine,
) -> NodeSummary:
    """`summary` has the node codes, and the inner nodes' splits."""
    gatherer = _Gatherer(profile, *summary, needs_ancestors)
    codes = summary[0]
    groups = _groups(gatherer, passes, profile.trees, weights, engine.threads)
    while True:
        statistics = []
        zero_lengths = {}
        with_numbers = set[Trait]()
        with_words = set[Trait]()
        left_out = set[str]()
        for group, samples in _gathered(gatherer, groups, passes, weights, engine):
            found = samples.statistics()
            statistics.append(found)
            with_numbers |= samples.with_numbers
            with_words |= samples.with_words
            left_out |= samples.lists_of_lists
            leaves = np.flatnonzero(codes[group] >= 0)
            for leaf, share in samples.shares_of_zero_lengths(leaves, found).items():
                zero_lengths[group.start + leaf] = share
            del samples  # before the next group takes as much memory again
        if not (misread := with_numbers & with_words):
            break
        gatherer.text_traits |= misread
    if left_out:
        warn(f"lists of lists cannot be summed up, so {listed(sorted(left_out))} was left out.")
    fields = as_fields(groups, statistics, left_out)
    fields.append(Field.of("sampled_ancestor", zero_lengths))
    return NodeSummary(fields, statistics)
