"""A search that goes on from the greedy answer. Every move is scored exactly, and none is random.

From two greedy answers, by single taxa and by small sets, it walks on by dropping or putting back
one taxon at a time, downhill too, and may not undo a recent step (a tabu search). From the best
set seen it then tries dropsets of up to three and swaps, until nothing gains.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.rogues.moves import Limits, Moves, greedy_drops
from gpuphylo.analysis.rogues.pruning import Pruning
from gpuphylo.arrays import Array
from gpuphylo.progress import Progress

_REACH = 3
_MOST_SETS = 1000
_EFFORT = 1e8  # splits regrouped in one walk, which bounds its time on large inputs
_MOST_STEPS, _FEWEST_STEPS = 400, 10
_TENURES = (7, 11, 5, 13, 9)  # steps until a taxon may move again; varied, to break cycles


class _Answer(NamedTuple):
    """Ordered by merit: the higher score, then the fewer taxa."""

    net: float
    minus_size: int
    taxa: tuple[int, ...]


class _Search:
    def __init__(self, start: Pruning, limits: Limits, bar: Progress) -> None:
        self.start, self.limits, self.bar, self.start_score = start, limits, bar, start.score()

    def answer(self, score: float, taxa: list[int]) -> _Answer:
        return _Answer(score - self.limits.penalty * len(taxa), -len(taxa), tuple(sorted(taxa)))

    def pruned(self, taxa: list[int] | tuple[int, ...]) -> Pruning:
        self.bar.advance()
        pruning = self.start.copy()
        pruning.drop(list(taxa))
        return pruning

    def descend(
        self, taxa: tuple[int, ...], reach: int, most_sets: int | None = _MOST_SETS
    ) -> _Answer:
        pruning = self.pruned(taxa)
        for _ in greedy_drops(pruning, reach, self.limits, most_sets):
            self.bar.advance()
        return self.answer(pruning.score(), pruning.dropped)

    def scores_put_back(self, taxa: list[int]) -> Array:
        rows = np.tile(np.array(taxa, np.int32), (len(taxa), 1))
        np.fill_diagonal(rows, -1)
        return self.start_score + self.start.gains(rows)

    def walk(self, best: _Answer) -> _Answer:
        evaluations = len(best.taxa) + 10 + 5 * self.start.taxa * self.start.worth.greedy
        steps = int(
            np.clip(
                _EFFORT / evaluations / (len(self.start.splits.sizes) + 1),
                _FEWEST_STEPS,
                _MOST_STEPS,
            )
        )
        moves, free_from = Moves(self.pruned(best.taxa), 1), np.zeros(self.start.width, int)
        for step in range(min(steps, 10 * self.start.taxa)):
            dropped, (rows, gains) = moves.pruning.dropped, moves.options(self.limits)
            taxa = np.concatenate((np.array(dropped, int), rows[:, 0]))
            scores = np.concatenate((self.scores_put_back(dropped), moves.pruning.score() + gains))
            nets = scores - self.limits.penalty * (
                len(dropped) + np.repeat((-1, 1), (len(dropped), len(rows)))
            )
            allowed = (free_from[taxa] <= step) | (nets > best.net)
            if not allowed.any():
                continue
            choice = int(np.argmax(np.where(allowed, nets, -np.inf)))
            taxon = int(taxa[choice])
            free_from[taxon] = step + 1 + min(_TENURES[step % len(_TENURES)], self.start.taxa // 3)
            if choice < len(dropped):
                moves = Moves(self.pruned([other for other in dropped if other != taxon]), 1)
            else:
                moves.drop([taxon])
            best = max(best, self.answer(scores[choice], moves.pruning.dropped))
        return best

    def polish(self, best: _Answer, reach: int) -> _Answer:
        while True:
            before, best = best, self.descend(best.taxa, reach)
            for taxon in best.taxa:
                # Put it back and drop what is then best: itself again, another, or nothing.
                best = max(best, self.descend(tuple(t for t in best.taxa if t != taxon), 1))
            if best[:2] <= before[:2]:
                return best


def thorough_drops(
    pruning: Pruning, reach: int, limits: Limits, progress: bool | None
) -> Iterator[list[int]]:
    """Drop the best set found from `pruning`, a taxon at a time, the most useful first."""
    with Progress("Searching", None, " moves", progress) as bar:
        search = _Search(pruning.copy(), limits, bar)
        starts = {search.descend((), reach, None), search.descend((), 2)}
        answers = [
            search.polish(search.walk(start), max(reach, _REACH)) for start in sorted(starts)
        ]
    waiting = list(max(answers).taxa)
    while waiting:
        taxa = [waiting.pop(int(np.argmax(pruning.gains(np.array(waiting)[:, None]))))]
        pruning.drop(taxa)
        yield taxa
