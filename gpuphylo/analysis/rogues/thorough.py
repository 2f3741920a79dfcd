"""A search that goes on from the greedy answer. Every move is scored exactly."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import numpy as np

from gpuphylo.analysis.rogues import annealing
from gpuphylo.analysis.rogues.local_search import LocalSearch
from gpuphylo.analysis.rogues.moves import Limits, Moves
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.analysis.rogues.search_problem import SearchProblem
from gpuphylo.analysis.rogues.search_state import swap
from gpuphylo.analysis.rogues.solution import NO_DROPS, Solution
from gpuphylo.runtime.progress import Progress

_REACH = 3
_PAIRS_AT_START, _SETS_AT_END = 64, 1000  # dropsets scored at each step


def _polish(best: Solution, moves: Sequence[Callable[[Solution], Solution]]) -> Solution:
    """Make each kind of move in turn, until none of them gains."""
    turns, idle = itertools.cycle(moves), 0
    while idle < len(moves):
        before, best = best, max(best, next(turns)(best))
        idle = 0 if best.beats(before) else idle + 1
    return best


def _best_answer(pruning: PrunedProfile, reach: int, limits: Limits, bar: Progress) -> Solution:
    local = LocalSearch(pruning.copy(), limits, bar)
    starts = {local.descend(NO_DROPS, reach), local.descend(NO_DROPS, 2, _PAIRS_AT_START)}
    if (clades := local.drop_clades(NO_DROPS)).taxa:
        starts.add(clades)
    drops = (
        partial(local.descend, reach=max(reach, _REACH), most_sets=_SETS_AT_END),
        local.drop_clades,
    )
    if pruning.worth.greedy:
        # Here a split's worth depends on all others, so there is no cheap step to anneal with.
        return max(_polish(local.walk(start), (local.swap, *drops)) for start in sorted(starts))
    problem = SearchProblem(pruning, limits)
    best = reduce(partial(annealing.fuse, problem), sorted(starts))
    best = annealing.improve(problem, best, pruning.threads, bar)
    return _polish(best, (partial(swap, problem), *drops))


def thorough_drops(
    pruning: PrunedProfile, reach: int, limits: Limits, progress: bool | None
) -> Iterator[list[int]]:
    """Drop the best set found from `pruning`, a taxon at a time, the most useful first."""
    with Progress("Searching", None, " moves", progress) as bar:
        best = _best_answer(pruning, reach, limits, bar)
    only_these = Limits(~best.flags(len(limits.protected)), limits.most, limits.penalty)
    moves = Moves(pruning, 1)
    for _ in best.taxa:
        rows, gains = moves.options(only_these)
        taxa = rows[np.argmax(gains)].tolist()
        moves.drop(taxa)
        yield taxa
