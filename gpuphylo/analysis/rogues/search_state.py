"""A set of dropped taxa that can change in either direction, with its exact score."""

import numpy as np

from cpu_fallback.hash_slots import table_size
from gpuphylo.analysis.rogues import _trials
from gpuphylo.analysis.rogues._toggling import Groups, gain_if_dropped, start_groups
from gpuphylo.analysis.rogues.search_problem import SearchProblem
from gpuphylo.analysis.rogues.solution import Solution
from gpuphylo.runtime.arrays import Array, unpack_flags

_VISITS_PER_CALL = 1 << 21
_SWAP_EFFORT = 2e8  # visits in one round of swaps


class SearchState:
    """It begins with the taxa of `start` dropped. The `anchor` is not among them, and never is."""

    def __init__(self, problem: SearchProblem, anchor: int, start: Solution) -> None:
        data = problem.data
        total = len(problem.fingerprints)
        has_anchor = unpack_flags(data.splits_with_taxon[anchor], total)
        words = data.splits_with_taxon.shape[1]
        self._problem = problem
        self._groups = Groups(
            anchor=anchor,
            dropped=np.zeros(problem.width, bool),
            leaders=np.empty(total, np.int32),
            is_leader=np.zeros(words, np.uint64),
            ring=np.empty(total, np.int32),
            fingerprints=problem.fingerprints ^ (np.bitwise_xor.reduce(data.keys) * has_anchor),
            totals=np.empty(total, np.int64),
            scores=np.empty(total, np.int32),
            buckets=np.empty(table_size(4 * total), np.int32),
            chain=np.empty(total, np.int32),
            side=np.empty(words, np.uint64),
            waiting=np.empty(words, np.uint64),
            union=np.empty(data.tree_bits.shape[1], np.uint64),
        )
        start_groups(data, self._groups)
        self.gain = 0
        self.sweep(np.array(start.taxa, int), np.full(len(start.taxa), -np.inf))

    @property
    def dropped(self) -> Array:
        return self._groups.dropped

    def solution(self) -> Solution:
        return Solution.of(self.gain, np.flatnonzero(self.dropped).tolist(), self._problem.limits)

    def emptied_splits(self) -> int:
        """How many splits have lost all the taxa of one side. Putting a taxon back visits them."""
        leaders = self._groups.leaders
        return int(np.count_nonzero(leaders == leaders[self._problem.width]))

    def gain_if_dropped(self, taxon: int) -> int:
        """How much higher the score is without the taxon than with it."""
        return gain_if_dropped(self._problem.data, self._groups, taxon)

    def _movable(self, taxa: Array) -> Array:
        return np.where(self._problem.limits.protected[taxa], -1, taxa).astype(np.int64)

    def sweep(self, taxa: Array, thresholds: Array) -> None:
        """Drop each taxon in turn if that gains more than its threshold, and else keep it."""
        taxa = self._movable(taxa)
        step = _VISITS_PER_CALL // self._problem.step_cost + 1
        for start in range(0, len(taxa), step):
            part = slice(start, start + step)
            self.gain += _trials.sweep(
                self._problem.data, self._groups, taxa[part], thresholds[part]
            )

    def trim(self) -> None:
        """Put back the least useful taxa, if more are dropped than the limit allows."""
        for most in range(self.dropped.sum() - 1, self._problem.limits.most - 1, -1):
            self.gain += _trials.trim(self._problem.data, self._groups, most)

    def try_each(self, taxa: Array, thresholds: Array) -> None:
        """Each row of `taxa` is a trial: a sweep with `thresholds`, which is undone if it loses."""
        data = self._problem.data
        limits = self._problem.limits
        taxa = self._movable(taxa)
        before = np.empty_like(self.dropped)
        penalty = float(limits.penalty)
        step = _VISITS_PER_CALL // (self._problem.step_cost * len(thresholds)) + 1
        for start in range(0, len(taxa), step):
            self.gain += _trials.run_trials(
                data,
                self._groups,
                taxa[start : start + step],
                thresholds,
                penalty,
                limits.most,
                before,
            )


def swap(problem: SearchProblem, best: Solution) -> Solution:
    """Put each dropped taxon back in turn, and drop instead any taxon that gains more.

    Where that would take long, only the least useful taxa are tried.
    """
    limits = problem.limits
    state = SearchState(problem, int(problem.anchors(~best.flags(problem.width))[0]), best)
    tries = int(_SWAP_EFFORT / (problem.width * problem.step_cost)) + 1
    for taxon in sorted(best.taxa, key=state.gain_if_dropped)[:tries]:
        others = np.flatnonzero(~state.dropped)
        score = state.gain_if_dropped(taxon)
        thresholds = [np.inf, *[max(score, limits.penalty)] * len(others), limits.penalty]
        state.try_each(np.array([[taxon, *others, taxon]]), np.array(thresholds))
    return state.solution()
