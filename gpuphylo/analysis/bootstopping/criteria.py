"""The tests: do two random halves of the replicates agree?"""

import copy
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuphylo.engine.bits import shared_bits
from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.arrays import Array, pack_flags
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.runtime.randomness import permutations
from gpuphylo.splits._hashing import count_splits
from gpuphylo.splits.clades import Clades, greedy_splits, trees_by_split
from gpuphylo.splits.profile import SplitProfile

CUTOFFS = {"wc": 0.03, "fc": 0.99, "wc-greedy": 0.03, "wc-top": 0.03}
_CELLS_PER_CALL = 1 << 23
_MOST_COUNTS_AT_ONCE = 4 * _CELLS_PER_CALL
_BYTES_PER_COUNT = 24


class Step(NamedTuple):
    trees: int
    statistic: float
    """The mean correlation (fc), or the mean weighted RF as a share of its maximum."""
    passed: int
    """How many halvings met the cutoff."""
    converged: bool


def random_halvings(trees: int, count: int, seed: int) -> Array:
    """A row a halving: 0 and 1 are the halves, and 2 the tree that an odd number leaves over."""
    return permutations(trees, count, seed, trees) // (trees // 2)


def most_bytes_for_a_test(splits: int, halvings: int) -> int:
    return _BYTES_PER_COUNT * min(splits * halvings, _MOST_COUNTS_AT_ONCE)


class Criterion:
    def __init__(
        self, name: str, cutoff: float, profile: SplitProfile, only: Array | None, engine: Engine
    ) -> None:
        """`only` restricts the frequency test to these splits, where -1 is one that no tree
        holds.
        """
        self.name = name
        self.cutoff = cutoff
        self.profile = profile
        self.only = only
        self.engine = engine
        self._counts = np.zeros(len(profile.counts), np.int32)
        self._counted = 0
        self._clades = functools.cache(lambda: Clades(profile, None, engine.threads))

    def on_first(self, trees: int) -> "Criterion":
        """A copy that has counted the splits of so many trees. Their number may only grow."""
        offsets, splits = self.profile.incidence
        self._counts = self._counts.copy()
        count_splits(splits[offsets[self._counted] : offsets[trees]], self._counts)
        self._counted = trees
        return copy.copy(self)

    def test(self, halvings: Array) -> Step:
        """On the first trees, as many as a halving has."""
        count, trees = halvings.shape
        if trees > self._counted:
            self.on_first(trees)
        if self.name == "fc":
            values = self._correlations(halvings)
            passed = values >= self.cutoff
            on_average = values.mean() >= self.cutoff
        else:
            apart, most = self._weighted_distances(halvings, self.name)
            if self.name == "wc" and (are_stars := most == 0).any():
                # Two stars agree on nothing, so the halves' greedy trees have to tell.
                by_greedy = self._weighted_distances(halvings[are_stars], "wc-greedy")
                apart[are_stars], most[are_stars] = by_greedy
            passed = apart <= self.cutoff * most
            on_average = apart.mean() <= self.cutoff * most.mean()
            values = apart / np.maximum(most, 1)
        enough = passed.sum() >= count - (count + 50) // 100
        return Step(trees, float(values.mean()), int(passed.sum()), bool(enough and on_average))

    def _half_counts(
        self, splits: Array, halvings: Array, size: int
    ) -> Iterator[tuple[Array, Array]]:
        """For `size` splits at a time, their counts (splits, halvings) in each half."""
        trees = halvings.shape[1]
        masks = pack_flags(np.concatenate([halvings == half for half in range(1 + trees % 2)]))
        for start in range(0, max(len(splits), 1), size):
            part = splits[start : start + size]
            bits = trees_by_split(self.profile.incidence, len(self._counts), part, trees)
            first, second = np.split(shared_bits(bits, masks, self.engine), [len(halvings)], axis=1)
            yield first, second if trees % 2 else self._counts[part, None] - first

    def _correlations(self, halvings: Array) -> Array:
        splits = np.flatnonzero(self._counts) if self.only is None else self.only
        sums = np.zeros((5, len(halvings)), np.int64)
        size = max(_CELLS_PER_CALL // max(len(halvings), halvings.shape[1] // 64), 1)
        for a, b in self._half_counts(splits[splits >= 0], halvings, size):
            sums[:2] += a.sum(axis=0), b.sum(axis=0)
            sums[2:] += [
                np.einsum("sh,sh->h", x, y, dtype=np.int64) for x, y in ((a, a), (b, b), (a, b))
            ]
        a, b, aa, bb, ab = sums.astype(object)  # products of these outgrow 64 bits
        spread = ((len(splits) * aa - a * a) * (len(splits) * bb - b * b)).astype(float)
        values = (len(splits) * ab - a * b).astype(float) / np.sqrt(
            np.where(spread, spread, np.inf)
        )
        return np.where(aa + bb == 2 * ab, 1.0, values)

    def _weighted_distances(self, halvings: Array, name: str) -> tuple[Array, Array]:
        """Each halving's weighted RF between the halves' consensus trees, and its maximum."""
        half = halvings.shape[1] // 2
        splits = np.flatnonzero(self._counts > (half // 2 if name == "wc" else 0))
        step = max(_MOST_COUNTS_AT_ONCE // max(len(splits), 1), 1)
        results = []
        for start in range(0, len(halvings), step):
            a, b = next(self._half_counts(splits, halvings[start : start + step], len(splits) + 1))
            a, b = (self._in_consensus(splits, counts, half, name) for counts in (a, b))
            results.append(
                (abs(a - b).sum(axis=0), half * ((a > 0).sum(axis=0) + (b > 0).sum(axis=0)))
            )
        apart, most = np.concatenate(results, axis=1)
        return apart, most

    def _in_consensus(self, splits: Array, counts: Array, half: int, name: str) -> Array:
        """`counts` with 0 for each split outside its half's consensus."""
        if name == "wc":
            return counts * (counts > half // 2)
        clades = self._clades() if name == "wc-greedy" else None

        def choose(counts_in_half: Array) -> Array:
            rarity = (half - counts_in_half).astype(
                np.min_scalar_type(half)
            )  # narrow keys get a radix sort
            order = np.argsort(rarity, kind="stable")[: np.count_nonzero(counts_in_half)]
            chosen = order[: self.profile.most_splits]
            if clades is not None:
                majority, others = np.split(
                    splits[order], [np.count_nonzero(counts_in_half > half // 2)]
                )
                chosen = np.searchsorted(splits, greedy_splits(clades, majority, others))
            kept = np.zeros_like(counts_in_half)
            kept[chosen] = counts_in_half[chosen]
            return kept

        return np.array(list(ordered_map(choose, counts.T.copy(), self.engine.threads))).T
