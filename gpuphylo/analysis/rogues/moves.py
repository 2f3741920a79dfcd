"""The drops worth trying, and the greedy search over them (Aberer and Stamatakis 2011)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpuphylo.analysis.rogues import _pairs
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.runtime.arrays import Array

_MOST_TRIPLES = 1 << 18


@dataclass(frozen=True)
class Limits:
    protected: Array
    """A flag for each taxon, the root, and the padding -1, which is False."""
    most: int
    """Taxa that may be dropped in all."""
    penalty: float
    """For each dropped taxon, in the units of the score."""


class Moves:
    """Keeps the pairs of splits that at most `reach` taxa hold apart, while taxa are dropped.

    Merging raises the score only if one of the splits is heavy: in the best tree, or with at least
    its even share of the trees that a consensus needs.
    """

    def __init__(self, pruning: PrunedProfile, reach: int) -> None:
        self.pruning, self.reach = pruning, reach
        self._pairs: Array = np.empty((0, 2), np.int32)
        self._dropsets: Array = np.empty((0, reach + 1), np.int32)
        self._values: Array = np.empty((0, 2), np.int64)
        self._heavy = self._heavy_now()
        if not (pruning.worth.greedy and reach == 1):
            self._search(self._heavy, self._heavy, np.empty(0, np.int32))

    def _heavy_now(self) -> Array:
        splits, worth = self.pruning.splits, self.pruning.worth
        return (
            splits.in_tree.copy()
            if worth.by_tree
            else splits.counts > worth.least // min(self.reach + 1, 3)
        )

    def _find(self, queries: Array, others: Array) -> Array:
        pruning = self.pruning
        # A side of about half the taxa may be close to the complement of another.
        wide = queries[2 * pruning.splits.sizes[queries] >= pruning.left - self.reach]
        everyone = np.bitwise_xor.reduce(pruning.taxon_marks[pruning.kept_flags()])
        marks = np.concatenate((pruning.signatures[queries], pruning.signatures[wide] ^ everyone))
        queries = np.concatenate((queries, wide))
        padded = np.append(pruning.signatures.take(others), np.zeros(_pairs.LANES, np.uint64))
        room = 32 * len(queries)
        while True:
            out = np.empty((room, 2), np.int32)
            count = _pairs.find_pairs(
                pruning.splits, pruning.left, self.reach, queries, marks, others, padded, out
            )
            if count <= room:
                return out[:count]
            room = count

    def _search(self, fresh: Array, changed: Array, targets: Array) -> None:
        """Find the pairs of the `fresh` splits, and describe anew those of the `changed` ones."""
        pruning, sizes = self.pruning, self.pruning.splits.sizes
        # Of two wide splits, the smaller may not see the other.
        fresh = (fresh | (2 * sizes >= pruning.left - self.reach)) & (sizes > 0)
        is_old = ~np.logical_or(*(changed | fresh).take(self._pairs).T)
        found = np.concatenate(
            (
                targets.take(self._pairs.compress(~is_old, axis=0)),
                self._find(np.flatnonzero(fresh & self._heavy), np.flatnonzero(sizes > 0)),
                self._find(np.flatnonzero(fresh & ~self._heavy), np.flatnonzero(self._heavy)),
            )
        )
        low, high = np.minimum(*found.T), np.maximum(*found.T)
        codes = np.sort(((low.astype(np.int64) << 32) | high)[(low >= 0) & (low != high)])
        pairs = codes[np.diff(codes, prepend=-1) > 0].view(np.int32).reshape(-1, 2)
        dropsets = np.full((len(pairs), self.reach + 1), -1, np.int32)
        values = np.empty((len(pairs), 2), np.int64)
        _pairs.describe_pairs(pruning.splits, pruning.left, pairs, pruning.worth, dropsets, values)
        self._pairs, self._dropsets, self._values = (
            np.concatenate((old.compress(is_old, axis=0), new))
            for old, new in (
                (self._pairs, pairs),
                (self._dropsets, dropsets),
                (self._values, values),
            )
        )

    def drop(self, taxa: list[int]) -> None:
        """Only a split with a new side, or newly heavy, can be in a new pair."""
        targets, anchors, changed = self.pruning.drop(taxa)
        if not (self.pruning.worth.greedy and self.reach == 1):
            was_heavy, self._heavy = self._heavy[anchors], self._heavy_now()
            self._search((anchors < 0) | (self._heavy & ~was_heavy), changed, targets)

    def _triples(self, dropsets: Array, merged: Array) -> Array:
        """Dropsets that bring in a split by merging three, of which no two would do."""
        weak, counts = np.flatnonzero(merged == 0), self.pruning.splits.counts
        arms, pairs = np.concatenate((self._pairs[weak], self._pairs[weak, ::-1])), np.tile(weak, 2)
        order = np.lexsort((-counts[arms[:, 1]], arms[:, 0]))
        order = order[self._heavy[arms[order, 0]]]
        found = np.empty((_MOST_TRIPLES, 2), np.int64)
        found = found[
            : _pairs.find_triples(self.pruning.splits, arms[order], self.pruning.worth.least, found)
        ]
        both = np.sort(
            dropsets[pairs[order][found]].reshape(len(found), 2 * self.reach + 2), axis=1
        )
        both[:, 1:][both[:, 1:] == both[:, :-1]] = -1
        both = np.sort(both, axis=1)[:, ::-1]
        return both[both[:, self.reach] < 0, : self.reach]

    def options(self, limits: Limits, most_sets: int | None = None) -> tuple[Array, Array]:
        """Every allowed taxon, then the allowed dropsets of several, as rows, and their gains.

        `most_sets` keeps only that many of the dropsets: those whose parts gain most.
        """
        pruning, room = self.pruning, limits.most - len(self.pruning.dropped)
        taxa = np.flatnonzero(pruning.kept_flags() & ~limits.protected[:-1] & (room > 0))
        rows = np.full((len(taxa), self.reach), -1, np.int32)
        rows[:, 0] = taxa
        dropsets, (merged, pair_gains) = self._dropsets, self._values.T
        is_single, singles = dropsets[:, 1] < 0, np.zeros(pruning.width + 1, np.int64)
        if pruning.worth.greedy:
            singles[taxa] = pruning.gains(rows)
        else:
            np.add.at(singles, dropsets[is_single, 0], pair_gains[is_single])
            _pairs.subtract_cherries(
                pruning.splits, pruning.left, pruning.worth, np.empty(2, np.int32), singles
            )
        if self.reach == 1 or room < 2:
            return rows, singles[taxa]
        useful = (merged > 0) & ~is_single
        triples = self._triples(dropsets, merged) if not pruning.worth.by_tree else rows[:0]
        sets = np.sort(
            np.concatenate((dropsets[useful, :-1], triples)).view(np.uint32), axis=1
        ).view(np.int32)
        own_gains = np.append(pair_gains[useful], np.full(len(triples), pruning.worth.least))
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
        return np.concatenate((rows, sets)), np.concatenate((singles[taxa], pruning.gains(sets)))

    def best(self, limits: Limits, most_sets: int | None = None) -> list[int]:
        """The drop with the highest gain for each taxon, or less the penalty; none if none gains.

        Ties go to a single taxon, and then to the first name.
        """
        rows, gains = self.options(limits, most_sets)
        sizes = (rows >= 0).sum(axis=1)
        net = gains - limits.penalty * sizes
        if not (net > 0).any():
            return []
        row = rows[np.argmax(net if limits.penalty else gains / sizes)]
        return row[row >= 0].tolist()


def greedy_drops(
    pruning: PrunedProfile, reach: int, limits: Limits, most_sets: int | None = None
) -> Iterator[list[int]]:
    """Drop from `pruning` while that gains, and yield each drop once it is made."""
    moves = Moves(pruning, reach)
    while taxa := moves.best(limits, most_sets):
        moves.drop(taxa)
        yield taxa
