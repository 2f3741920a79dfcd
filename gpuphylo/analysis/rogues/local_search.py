"""Steps from one answer to those near it, for any objective."""

from collections.abc import Sequence

import numpy as np

from gpuphylo.analysis.rogues.answer import Answer
from gpuphylo.analysis.rogues.moves import Limits, Moves, greedy_drops
from gpuphylo.analysis.rogues.pruning import Pruning
from gpuphylo.arrays import Array
from gpuphylo.progress import Progress

_MOST_SETS = 1000
_EFFORT = 1e8  # splits regrouped in one walk, which bounds its time on large inputs
_MOST_STEPS, _FEWEST_STEPS = 400, 10
_TENURES = (7, 11, 5, 13, 9)  # steps until a taxon may move again; varied, to break cycles


class LocalSearch:
    def __init__(self, start: Pruning, limits: Limits, bar: Progress) -> None:
        self._start, self._limits, self._bar = start, limits, bar
        self._start_score = start.score()

    def _pruned(self, taxa: Sequence[int]) -> Pruning:
        self._bar.advance()
        pruning = self._start.copy()
        pruning.drop(list(taxa))
        return pruning

    def _gain(self, pruning: Pruning) -> int:
        return pruning.score() - self._start_score

    def descend(
        self, taxa: Sequence[int], reach: int, most_sets: int | None = _MOST_SETS
    ) -> Answer:
        """Drop `taxa`, and then the best set of up to `reach` while that gains."""
        pruning = self._pruned(taxa)
        for _ in greedy_drops(pruning, reach, self._limits, most_sets):
            self._bar.advance()
        return Answer.of(self._gain(pruning), pruning.dropped, self._limits)

    def polish(self, best: Answer, reach: int) -> Answer:
        """Dropsets and swaps, until nothing gains."""
        while True:
            before, best = best, self.descend(best.taxa, reach)
            for taxon in best.taxa:
                # Put it back and drop what is then best: itself again, another, or nothing.
                best = max(best, self.descend([t for t in best.taxa if t != taxon], 1))
            if not best.beats(before):
                return best

    def _gains_put_back(self, taxa: list[int]) -> Array:
        rows = np.tile(np.array(taxa, np.int32), (len(taxa), 1))
        np.fill_diagonal(rows, -1)
        return self._start.gains(rows)

    def walk(self, best: Answer) -> Answer:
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
            best = max(best, Answer.of(gains[choice], moves.pruning.dropped, limits))
        return best
