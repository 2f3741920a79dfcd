"""Steps from one solution to similar ones. They work for any objective."""

from collections.abc import Sequence

import numpy as np

from gpuphylo.analysis.rogues.moves import CandidateDrops, Limits, greedy_drops
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.analysis.rogues.solution import Solution
from gpuphylo.runtime.arrays import Array, unpack_flags
from gpuphylo.runtime.progress import Progress

_LARGEST_CLADE = 64
_EFFORT = 1e8  # splits regrouped in one walk, which bounds its time on large inputs
_MOST_STEPS = 400
_FEWEST_STEPS = 10
_TENURES = (7, 11, 5, 13, 9)  # steps until a taxon may move again; varied, to break cycles


class LocalSearch:
    def __init__(self, start: PrunedProfile, limits: Limits, bar: Progress) -> None:
        self._start = start
        self._limits = limits
        self._bar = bar
        self._start_score = start.score()

    def _pruned(self, taxa: Sequence[int]) -> PrunedProfile:
        self._bar.advance()
        pruned = self._start.copy()
        pruned.drop(list(taxa))
        return pruned

    def _gain(self, pruned: PrunedProfile) -> int:
        return pruned.score() - self._start_score

    def descend(self, best: Solution, dropset_size: int, most_sets: int | None = None) -> Solution:
        """Go on dropping the best set of up to `dropset_size` taxa, while that gains.

        `most_sets` limits the sets that are scored at each step to the most promising.
        """
        return self._descend(self._pruned(best.taxa), dropset_size, most_sets)

    def _descend(
        self, pruned: PrunedProfile, dropset_size: int, most_sets: int | None = None
    ) -> Solution:
        for _ in greedy_drops(pruned, dropset_size, self._limits, most_sets):
            self._bar.advance()
        return Solution.of(self._gain(pruned), pruned.dropped, self._limits)

    def _clades(self, pruned: PrunedProfile) -> Array:
        """The frequent small clades that may be dropped, as rows of taxa padded with -1."""
        splits = pruned.splits
        room = min(self._limits.most - len(pruned.dropped), _LARGEST_CLADE)
        is_listed = (4 * splits.counts > pruned.trees) & (splits.sizes <= room)
        inside = unpack_flags(splits.sides[is_listed] & splits.kept, pruned.width)
        inside = inside[~inside[:, self._limits.protected[:-1]].any(axis=1)]
        rows = np.full((len(inside), inside.sum(axis=1).max(initial=1)), -1, np.int32)
        rows[np.arange(rows.shape[1]) < inside.sum(axis=1)[:, None]] = np.nonzero(inside)[1]
        return np.unique(rows, axis=0)

    def drop_clades(self, best: Solution) -> Solution:
        """Drop whole clades that wander. Dropping their taxa one by one would lose at first."""
        pruned = self._pruned(best.taxa)
        rows = self._clades(pruned)
        limits = self._limits
        shares = pruned.gains(rows) / (rows >= 0).sum(axis=1)
        for row in rows[np.argsort(-shares, kind="stable")[: (shares > limits.penalty).sum()]]:
            taxa = row[(row >= 0) & pruned.kept_flags()[row]]
            has_room = 0 < len(taxa) <= limits.most - len(pruned.dropped)
            if has_room and pruned.gains(taxa[None])[0] > limits.penalty * len(taxa):
                pruned.drop(taxa.tolist())
        return Solution.of(self._gain(pruned), pruned.dropped, self._limits)

    def swap(self, best: Solution) -> Solution:
        """Put each taxon back, and drop what is then best: itself again, another, or nothing."""
        for taxon in best.taxa:
            others = [other for other in best.taxa if other != taxon]
            best = max(best, self._descend(self._pruned(others), 1))
        return best

    def _gains_put_back(self, taxa: list[int]) -> Array:
        rows = np.tile(np.array(taxa, np.int32), (len(taxa), 1))
        np.fill_diagonal(rows, -1)
        return self._start.gains(rows)

    def walk(self, best: Solution) -> Solution:
        """A tabu search. Each step drops or puts back the taxon that is best for the score.

        It does so even at a loss, and does not touch a taxon that has moved recently.
        """
        start = self._start
        limits = self._limits
        step_cost = (len(best.taxa) + 10 + 5 * start.taxa) * (len(start.splits.sizes) + 1)
        steps = int(np.clip(_EFFORT / step_cost, _FEWEST_STEPS, _MOST_STEPS))
        candidates = CandidateDrops(self._pruned(best.taxa), 1)
        free_from = np.zeros(start.width, int)
        for step in range(min(steps, 10 * start.taxa)):
            dropped = candidates.pruned.dropped
            rows, added = candidates.options(limits)
            taxa = np.concatenate((np.array(dropped, int), rows[:, 0]))
            gains = np.append(self._gains_put_back(dropped), self._gain(candidates.pruned) + added)
            sizes = len(dropped) + np.repeat((-1, 1), (len(dropped), len(rows)))
            nets = gains - limits.penalty * sizes
            allowed = (free_from[taxa] <= step) | (nets > best.net)
            if not allowed.any():
                continue
            choice = int(np.argmax(np.where(allowed, nets, -np.inf)))
            taxon = int(taxa[choice])
            free_from[taxon] = step + 1 + min(_TENURES[step % len(_TENURES)], start.taxa // 3)
            if choice < len(dropped):
                candidates = CandidateDrops(
                    self._pruned([other for other in dropped if other != taxon]), 1
                )
            else:
                candidates.drop([taxon])
            best = max(best, Solution.of(gains[choice], candidates.pruned.dropped, limits))
        return best
