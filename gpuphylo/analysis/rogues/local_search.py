"""Steps from one answer to those near it, for any objective."""

from collections.abc import Sequence

import numpy as np

from gpuphylo.analysis.rogues.moves import Limits, Moves, greedy_drops
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.analysis.rogues.solution import Solution
from gpuphylo.runtime.arrays import Array, unpack_flags
from gpuphylo.runtime.progress import Progress

_LARGEST_CLADE = 64
_EFFORT = 1e8  # splits regrouped in one walk, which bounds its time on large inputs
_MOST_STEPS, _FEWEST_STEPS = 400, 10
_TENURES = (7, 11, 5, 13, 9)  # steps until a taxon may move again; varied, to break cycles


class LocalSearch:
    def __init__(self, start: PrunedProfile, limits: Limits, bar: Progress) -> None:
        self._start, self._limits, self._bar = start, limits, bar
        self._start_score = start.score()

    def _pruned(self, taxa: Sequence[int]) -> PrunedProfile:
        self._bar.advance()
        pruning = self._start.copy()
        pruning.drop(list(taxa))
        return pruning

    def _gain(self, pruning: PrunedProfile) -> int:
        return pruning.score() - self._start_score

    def descend(self, best: Solution, reach: int, most_sets: int | None = None) -> Solution:
        """Go on dropping the best set of up to `reach` taxa, while that gains.

        `most_sets` limits the sets that are scored at each step to the most promising.
        """
        return self._descend(self._pruned(best.taxa), reach, most_sets)

    def _descend(
        self, pruning: PrunedProfile, reach: int, most_sets: int | None = None
    ) -> Solution:
        for _ in greedy_drops(pruning, reach, self._limits, most_sets):
            self._bar.advance()
        return Solution.of(self._gain(pruning), pruning.dropped, self._limits)

    def _clades(self, pruning: PrunedProfile) -> Array:
        """The frequent small clades that may be dropped, as rows of taxa padded with -1."""
        splits, room = pruning.splits, min(self._limits.most - len(pruning.dropped), _LARGEST_CLADE)
        is_listed = (4 * splits.counts > pruning.trees) & (splits.sizes <= room)
        inside = unpack_flags(splits.sides[is_listed] & splits.kept, pruning.width)
        inside = inside[~inside[:, self._limits.protected[:-1]].any(axis=1)]
        rows = np.full((len(inside), inside.sum(axis=1).max(initial=1)), -1, np.int32)
        rows[np.arange(rows.shape[1]) < inside.sum(axis=1)[:, None]] = np.nonzero(inside)[1]
        return np.unique(rows, axis=0)

    def drop_clades(self, best: Solution) -> Solution:
        """A clade that wanders as one must go as one: each of its taxa alone only costs a split."""
        pruning = self._pruned(best.taxa)
        rows, limits = self._clades(pruning), self._limits
        shares = pruning.gains(rows) / (rows >= 0).sum(axis=1)
        for row in rows[np.argsort(-shares, kind="stable")[: (shares > limits.penalty).sum()]]:
            taxa = row[(row >= 0) & pruning.kept_flags()[row]]
            has_room = 0 < len(taxa) <= limits.most - len(pruning.dropped)
            if has_room and pruning.gains(taxa[None])[0] > limits.penalty * len(taxa):
                pruning.drop(taxa.tolist())
        return Solution.of(self._gain(pruning), pruning.dropped, self._limits)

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
        """A tabu search: make the best drop or return of a taxon, downhill too, but undo no
        recent one.
        """
        start, limits = self._start, self._limits
        step_cost = (len(best.taxa) + 10 + 5 * start.taxa) * (len(start.splits.sizes) + 1)
        steps = int(np.clip(_EFFORT / step_cost, _FEWEST_STEPS, _MOST_STEPS))
        moves, free_from = Moves(self._pruned(best.taxa), 1), np.zeros(start.width, int)
        for step in range(min(steps, 10 * start.taxa)):
            dropped, (rows, added) = moves.pruning.dropped, moves.options(limits)
            taxa = np.concatenate((np.array(dropped, int), rows[:, 0]))
            gains = np.append(self._gains_put_back(dropped), self._gain(moves.pruning) + added)
            sizes = len(dropped) + np.repeat((-1, 1), (len(dropped), len(rows)))
            nets = gains - limits.penalty * sizes
            allowed = (free_from[taxa] <= step) | (nets > best.net)
            if not allowed.any():
                continue
            choice = int(np.argmax(np.where(allowed, nets, -np.inf)))
            taxon = int(taxa[choice])
            free_from[taxon] = step + 1 + min(_TENURES[step % len(_TENURES)], start.taxa // 3)
            if choice < len(dropped):
                moves = Moves(self._pruned([other for other in dropped if other != taxon]), 1)
            else:
                moves.drop([taxon])
            best = max(best, Solution.of(gains[choice], moves.pruning.dropped, limits))
        return best
