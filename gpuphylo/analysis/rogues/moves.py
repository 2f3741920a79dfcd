"""The drops worth trying, and the greedy search over them (Aberer and Stamatakis 2011)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.rogues import _pairs
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.runtime.arrays import Array, pack_flags
from gpuphylo.runtime.parallel import ordered_map

_MOST_TRIPLES = 1 << 18
# Each of these takes about half a millisecond. Handing less to a thread would not pay.
_COMPARISONS_PER_PART = 1 << 20
_PAIRS_PER_PART = 1 << 10


@dataclass(frozen=True)
class Limits:
    """What a search may drop, and at what price."""

    protected: Array
    """A flag for each taxon and for any root. A last False lets the padding -1 index it."""
    most: int
    """How many taxa may be dropped in all."""
    penalty: float
    """What each dropped taxon costs, in the units of the score."""


class _Search(NamedTuple):
    queries: Array
    signatures: Array
    others: Array
    other_signatures: Array


def _parts(count: int, least: int, threads: int) -> list[slice]:
    """At most one for each thread, and none of under `least` items unless it is the only one."""
    parts = min(count // least, threads)
    if parts <= 1:
        return [slice(0, count)]
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _distinct(pairs: Array) -> Array:
    """Those of two splits that both remain, each once and in order."""
    codes = np.empty(len(pairs), np.int64)
    codes = codes[: _pairs.encode_pairs(pairs, codes)]
    codes.sort()
    codes = codes[: _pairs.drop_repeats(codes)]
    return codes.view(np.int32).reshape(-1, 2)


class CandidateDrops:
    """Tracks the pairs of splits that differ in at most `dropset_size` taxa, as taxa are dropped.

    Dropping those taxa merges the pair. That can raise the score only if one of the splits is
    important: it is in the best tree, or it brings at least an equal share of the trees that the
    merged split needs. So only pairs with an important split are tracked.
    """

    def __init__(self, pruned: PrunedProfile, dropset_size: int) -> None:
        self.pruned = pruned
        self.dropset_size = dropset_size
        self._pairs: Array = np.empty((0, 2), np.int32)
        self._dropsets: Array = np.empty((0, dropset_size + 1), np.int32)
        self._values: Array = np.empty((0, 2), np.int64)
        self._important = self._important_now()
        if not (pruned.objective.greedy and dropset_size == 1):
            self._search(self._important.copy(), np.empty(0, np.intp), np.empty(0, np.int32))

    def _important_now(self) -> Array:
        splits = self.pruned.splits
        objective = self.pruned.objective
        return (
            splits.in_best_tree.copy()
            if objective.by_best_tree
            else splits.counts > objective.threshold // min(self.dropset_size + 1, 3)
        )

    def _searches(self, queries: Array, others: Array) -> list[_Search]:
        """For the pairs of `queries` with the flagged `others`, in parts that threads can share."""
        if not len(queries):
            return []
        pruned = self.pruned
        signatures = pruned.signatures[queries]
        # A side of about half the taxa may be close to the complement of another.
        is_near_half = 2 * pruned.splits.sizes[queries] >= pruned.taxa_left - self.dropset_size
        if is_near_half.any():
            everyone = np.bitwise_xor.reduce(pruned.taxon_signatures[pruned.kept_flags()])
            signatures = np.concatenate((signatures, signatures[is_near_half] ^ everyone))
            queries = np.concatenate((queries, queries[is_near_half]))
        listed = np.empty(len(others), np.int32)
        padded = np.empty(len(others) + _pairs.LANES, np.uint64)
        count = _pairs.list_members(pack_flags(others[None])[0], pruned.signatures, listed, padded)
        parts = _parts(len(queries), _COMPARISONS_PER_PART // (count + 1) + 1, pruned.threads)
        return [_Search(queries[part], signatures[part], listed[:count], padded) for part in parts]

    def _find(self, search: _Search) -> Array:
        pruned = self.pruned
        room = 32 * len(search.queries)
        while True:
            out = np.empty((room, 2), np.int32)
            count = _pairs.find_pairs(
                pruned.splits, pruned.taxa_left, self.dropset_size, *search, out
            )
            if count <= room:
                return out[:count]
            room = count

    def _fresh_pairs(self, fresh: Array) -> list[Array]:
        queries = fresh.nonzero()[0]
        is_important = self._important[queries]
        searches = self._searches(queries[is_important], self.pruned.splits.sizes > 0)
        searches += self._searches(queries[~is_important], self._important)
        comparisons = sum(len(search.queries) * len(search.others) for search in searches)
        threads = self.pruned.threads if comparisons > 2 * _COMPARISONS_PER_PART else 1
        return list(ordered_map(self._find, searches, threads))

    def _described(self, pairs: Array) -> tuple[Array, Array]:
        """The taxa whose drop would merge each pair, and what that would bring."""
        pruned = self.pruned
        dropsets = np.full((len(pairs), self.dropset_size + 1), -1, np.int32)
        values = np.empty((len(pairs), 2), np.int64)

        def describe(part: slice) -> None:
            _pairs.describe_pairs(
                pruned.splits,
                pruned.taxa_left,
                pairs[part],
                pruned.objective,
                dropsets[part],
                values[part],
            )

        parts = _parts(len(pairs), _PAIRS_PER_PART, pruned.threads)
        list(ordered_map(describe, parts, pruned.threads))
        return dropsets, values

    def _search(self, fresh: Array, changed: Array, targets: Array) -> None:
        """Find the pairs of the flagged `fresh` splits, and score those of `changed` ones again."""
        sizes = self.pruned.splits.sizes
        # A drop can bring one side of about half the taxa close to the complement of another.
        fresh |= sizes >= (self.pruned.taxa_left - self.dropset_size + 1) // 2
        fresh &= sizes > 0
        is_outdated = fresh.copy()
        is_outdated[changed] = True
        tracked = (self._pairs, self._dropsets, self._values)
        renamed = np.empty_like(self._pairs)
        kept = _pairs.set_aside(is_outdated, targets, *tracked, renamed)
        found = np.concatenate((renamed[: len(renamed) - kept], *self._fresh_pairs(fresh)))
        pairs = _distinct(found)
        dropsets, values = self._described(pairs)
        self._pairs = np.concatenate((self._pairs[:kept], pairs))
        self._dropsets = np.concatenate((self._dropsets[:kept], dropsets))
        self._values = np.concatenate((self._values[:kept], values))

    def drop(self, taxa: list[int]) -> None:
        targets, anchors, changed = self.pruned.drop(taxa)
        if not (self.pruned.objective.greedy and self.dropset_size == 1):
            was_important = self._important
            self._important = self._important_now()
            fresh = np.zeros(len(targets), bool)
            _pairs.flag_fresh(changed, anchors, was_important, self._important, fresh)
            self._search(fresh, changed, targets)

    def _triples(self, dropsets: Array, merged: Array) -> Array:
        """The dropsets that merge three splits into one that counts, where no two are enough."""
        weak = np.flatnonzero(merged == 0)
        counts = self.pruned.splits.counts
        centred_pairs = np.concatenate((self._pairs[weak], self._pairs[weak, ::-1]))
        pairs = np.tile(weak, 2)
        order = np.lexsort((-counts[centred_pairs[:, 1]], centred_pairs[:, 0]))
        order = order[self._important[centred_pairs[order, 0]]]
        found = np.empty((_MOST_TRIPLES, 2), np.int64)
        found = found[
            : _pairs.find_triples(
                self.pruned.splits, centred_pairs[order], self.pruned.objective.threshold, found
            )
        ]
        both = np.sort(
            dropsets[pairs[order][found]].reshape(len(found), 2 * self.dropset_size + 2), axis=1
        )
        both[:, 1:][both[:, 1:] == both[:, :-1]] = -1
        both = np.sort(both, axis=1)[:, ::-1]
        return both[both[:, self.dropset_size] < 0, : self.dropset_size]

    def options(self, limits: Limits, most_sets: int | None = None) -> tuple[Array, Array]:
        """The allowed drops, as rows of taxa padded with -1, and the gain of each.

        Single taxa come first. Of the larger dropsets, only the `most_sets` whose parts gain most
        are scored.
        """
        pruned = self.pruned
        room = limits.most - len(self.pruned.dropped)
        taxa = np.flatnonzero(pruned.kept_flags() & ~limits.protected[:-1] & (room > 0))
        rows = np.full((len(taxa), self.dropset_size), -1, np.int32)
        rows[:, 0] = taxa
        dropsets = self._dropsets
        merged, pair_gains = self._values.T
        singles = np.zeros(pruned.width + 1, np.int64)
        if pruned.objective.greedy:
            singles[taxa] = pruned.gains(rows)
        else:
            _pairs.add_pair_gains(dropsets, self._values, singles)
            important = self._important.nonzero()[0]
            two = np.empty(2, np.int32)
            _pairs.subtract_cherries(
                pruned.splits, important, pruned.taxa_left, pruned.objective, two, singles
            )
        if self.dropset_size == 1 or room < 2:
            return rows, singles[taxa]
        useful = (merged > 0) & (dropsets[:, 1] >= 0)
        triples = self._triples(dropsets, merged) if not pruned.objective.by_best_tree else rows[:0]
        sets = np.sort(
            np.concatenate((dropsets[useful, :-1], triples)).view(np.uint32), axis=1
        ).view(np.int32)
        own_gains = np.append(pair_gains[useful], np.full(len(triples), pruned.objective.threshold))
        allowed = (
            ~limits.protected[sets].any(axis=1)
            & ((sets >= 0).sum(axis=1) <= room)
            & (sets[:, 1] >= 0)
        )
        sets, inverse = np.unique(sets[allowed], axis=0, return_inverse=True)
        if most_sets is not None:
            promise = np.bincount(inverse.ravel(), own_gains[allowed], len(sets)) + singles[
                sets
            ].sum(axis=1)
            sets = sets[np.sort(np.argsort(-promise, kind="stable")[:most_sets])]
        return np.concatenate((rows, sets)), np.concatenate((singles[taxa], pruned.gains(sets)))

    def best(self, limits: Limits, most_sets: int | None = None) -> list[int]:
        """The best drop, which is empty if nothing gains.

        Drops are ranked by their gain less the penalty, or with no penalty by their gain for each
        taxon. Ties go to a single taxon, and then to the first name.
        """
        rows, gains = self.options(limits, most_sets)
        if not len(rows):
            return []
        sizes = (rows >= 0).sum(axis=1) if self.dropset_size > 1 else 1
        merits = gains - limits.penalty * sizes if limits.penalty else gains / sizes
        best = merits.argmax()
        return [taxon for taxon in rows[best].tolist() if taxon >= 0] if merits[best] > 0 else []


def greedy_drops(
    pruned: PrunedProfile, dropset_size: int, limits: Limits, most_sets: int | None = None
) -> Iterator[list[int]]:
    """Drop from `pruned` while that gains, and yield each drop once it is made."""
    candidates = CandidateDrops(pruned, dropset_size)
    while taxa := candidates.best(limits, most_sets):
        candidates.drop(taxa)
        yield taxa
