"""The work that each route of `routes.py` would do, counted from the splits' frequencies.

Times are nanoseconds a pair, on one core with AVX2 or on a card. Only their ratios choose a route.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.distance.metrics.measures import Matching, Measure, Subsets
from gpuphylo.distance.metrics.term_lists import terms_per_tree
from gpuphylo.engine.tiles import TILE_NANOSECONDS, Costs, Pairs
from gpuphylo.runtime.arrays import Array
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.forest import Forest

_TREES_TO_SAMPLE = 64
_LISTING_PER_PAIR = 60
_LISTING_PER_TERM = 20  # what the host does for a card


class SplitSpread(NamedTuple):
    taxa: int
    unshared: float
    """The mean number of splits that a tree has and another lacks."""
    most_unshared: int
    minority_shares: Array
    """The shares of the trees that differ from the majority in a split."""
    minority_splits: Array
    """For each of those shares, the number of such splits."""
    terms_per_split: float
    """For quartets or triplets. Large polytomies of clades raise it."""

    @classmethod
    def of(cls, profile: SplitProfile, threads: int) -> "SplitSpread":
        trees = profile.trees
        is_common = profile.counts > profile.trees // 2
        splits = np.bincount(np.minimum(profile.counts, trees - profile.counts))
        shares = np.flatnonzero(splits) / trees
        splits = splits[splits > 0]
        unshared = float(splits @ (shares * (1 - shares))) * trees / max(trees - 1, 1)
        apart = profile.sum_by_tree(np.where(is_common, -1, 1), threads) + is_common.sum()
        most_unshared = min(2 * int(apart.max()), profile.most_splits)
        some = np.unique(np.linspace(0, trees - 1, _TREES_TO_SAMPLE).astype(np.int64))
        terms = terms_per_tree(profile.node_table.topology().take(some), profile.rooted).sum()
        terms_per_split = terms / max(profile.splits_per_tree[some].sum(), 1)
        return cls(len(profile.taxa), unshared, most_unshared, shares, splits, terms_per_split)

    @classmethod
    def of_unrelated(cls, forest: Forest, most_unshared: int | None = None) -> "SplitSpread":
        """A cautious guess, for trees that have no profile."""
        taxa = int(forest.leaf_counts.mean())
        most = taxa if most_unshared is None else most_unshared
        return cls(taxa, min(0.6 * taxa, most), most, np.empty(0), np.empty(0), 2.3)

    def distinct_in(self, trees: float) -> float:
        """The splits in which some of so many trees differ from the majority."""
        return float(self.minority_splits @ (1 - (1 - self.minority_shares) ** trees))


class RouteCosts:
    def __init__(self, measure: Measure, pairs: Pairs, spread: SplitSpread) -> None:
        self._has_lengths = bool(measure.lambda_)
        self._is_matching = isinstance(measure, Matching)
        self._pairs = pairs
        self._spread = spread
        self._is_count = isinstance(measure, Subsets)
        self._trees_per_pair = (pairs.rows + (pairs.others or 0)) / max(pairs.count, 1)

    def _rerooting(self) -> float:
        return 300 + 65 * self._spread.taxa

    def _solving(self) -> float:
        unshared = self._spread.unshared
        return 3.5 * unshared**2 + 0.007 * unshared**3

    def _comparing(self) -> float:
        taxa = self._spread.taxa
        unshared = self._spread.unshared
        if self._is_matching:
            return 200 + 15 * taxa + 80 * unshared + unshared**2 + self._solving()
        # The more of the splits differ, the larger the polytomies, and the longer each walk.
        walks = unshared * (
            60 + 16 * math.log(taxa / 20 + 1) ** 2.3 * (unshared / max(taxa, 1)) ** 4
        )
        return 200 + (15 if self._is_count else 25) * taxa + walks

    def pair(self) -> Costs:
        taxa = self._spread.taxa
        unshared = self._spread.unshared
        rerooting = self._rerooting() * self._trees_per_pair
        if self._is_matching:
            on_gpu = gpu_costs.NODE_PAIR / 4 * taxa * (unshared + 50)
            on_gpu += gpu_costs.SPLIT_COST * unshared**2
            on_gpu += gpu_costs.SEARCH_ENTRY * unshared**2 * (2 + 0.08 * unshared)
        elif self._is_count:
            on_gpu = gpu_costs.NODE_PAIR * taxa**2 * max(self._spread.terms_per_split / 3, 1)
        else:
            on_gpu = self._comparing()  # the host does it
        return Costs(self._comparing() + rerooting, _LISTING_PER_PAIR + on_gpu + rerooting)

    def pruned_pair(self) -> float:
        return self._comparing() + 2 * self._rerooting()

    def table(self) -> Costs:
        spread = self._spread
        solving = self._solving() + 1.2 * spread.unshared**2 + 4 * spread.distinct_in(1)
        side = max(min(math.sqrt(5e7 / (solving + 1)), *self._pairs.shape), 1)
        while side > 1 and spread.distinct_in(side) > 1000:  # as a table's size is bounded
            side /= 2
        tabling = (2 + spread.taxa / 400) * (spread.distinct_in(side) / side) ** 2
        return Costs(300 + solving + tabling + (60 * spread.taxa + 1e5 / side) / side, math.inf)

    def vectors(self) -> Costs:
        entries = (self._spread.taxa + 16) ** 2 / 2
        product, making = (0.08, 3.0) if self._has_lengths else (0.02, 1.1)
        making *= 1 + self._spread.taxa / 1000  # each slice walks the whole tree again
        rows, columns = (min(side, 200) for side in self._pairs.shape)
        made = entries * making + self._rerooting()
        norms = (self._comparing() + self._rerooting()) * self._trees_per_pair
        on_cpu = 10 + entries * product + made * (1 / rows + 1 / columns) + norms
        rows, columns = (min(side, 1000) for side in self._pairs.shape)
        product = gpu_costs.FLOAT_PRODUCT if self._has_lengths else gpu_costs.INTEGER_PRODUCT
        made = entries * gpu_costs.VECTOR_ENTRY + self._rerooting()
        return Costs(on_cpu, entries * product + made * (1 / rows + 1 / columns))

    def _terms_in(self, trees: float) -> float:
        """The distinct terms in which so many trees differ from the typical one."""
        spread = self._spread
        # A split that differs changes the terms of its neighbours too.
        reach = 1.5 * spread.terms_per_split if self._is_count else 1
        every_branch = 2 * spread.taxa if self._has_lengths else 0
        return reach * spread.distinct_in(trees) + every_branch

    def _terms_on_cpu(self, cells_per_tile: float) -> float:
        taxa = self._spread.taxa
        per_tree = self._terms_in(1)
        rows = max(min(self._pairs.shape[0], 128, math.sqrt(cells_per_tile)), 1)
        columns = max(min(self._pairs.shape[1], 1000, cells_per_tile / rows), 1)
        width = 2 if taxa >= 400 or self._has_lengths else 1
        scoring = (1.2 * width + taxa / 400) * self._terms_in(rows) + 0.08 * width * rows * per_tree
        preparing = 100 * taxa * self._spread.terms_per_split + 3 * per_tree**2
        scored = scoring * self._terms_in(columns) / (rows * columns)
        return 10 + 0.5 * per_tree + scored + preparing * self._trees_per_pair

    def terms(self) -> Costs:
        on_cpu = 1.0
        for _ in range(3):  # dear pairs get small tiles, which share fewer terms
            on_cpu = self._terms_on_cpu(10 * TILE_NANOSECONDS / on_cpu)
        rows, columns = (min(side, 2000) for side in self._pairs.shape)
        per_tree = self._terms_in(1)
        scoring = gpu_costs.TERM_PAIR * self._terms_in(rows) + gpu_costs.TERM_SUM * rows * per_tree
        listing = _LISTING_PER_TERM * per_tree * (rows + columns)
        scored = (scoring * self._terms_in(columns) + listing) / (rows * columns)
        return Costs(on_cpu, gpu_costs.CELL + 4 * gpu_costs.TERM_SUM * per_tree + scored)
