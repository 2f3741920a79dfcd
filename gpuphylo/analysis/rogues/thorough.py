"""A search that goes on from the greedy solution. Every move is scored exactly."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import numpy as np

from gpuphylo.analysis.rogues import annealing
from gpuphylo.analysis.rogues.local_search import LocalSearch
from gpuphylo.analysis.rogues.moves import CandidateDrops, Limits
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.analysis.rogues.search_problem import SearchProblem
from gpuphylo.analysis.rogues.search_state import swap
from gpuphylo.analysis.rogues.solution import NO_DROPS, Solution
from gpuphylo.runtime.progress import Progress

_DROPSET_SIZE = 3
_PAIRS_AT_START = 64
_SETS_AT_END = 1000  # dropsets scored at each step


def _polish(best: Solution, moves: Sequence[Callable[[Solution], Solution]]) -> Solution:
    """Make each kind of move in turn, until none of them gains."""
    turns = itertools.cycle(moves)
    idle = 0
    while idle < len(moves):
        before = best
        best = max(best, next(turns)(best))
        idle = 0 if best.beats(before) else idle + 1
    return best


def _best_solution(
    pruned: PrunedProfile, dropset_size: int, limits: Limits, bar: Progress
) -> Solution:
    local = LocalSearch(pruned, limits, bar)
    starts = {local.descend(NO_DROPS, dropset_size), local.descend(NO_DROPS, 2, _PAIRS_AT_START)}
    if (clades := local.drop_clades(NO_DROPS)).taxa:
        starts.add(clades)
    drops = (
        partial(
            local.descend, dropset_size=max(dropset_size, _DROPSET_SIZE), most_sets=_SETS_AT_END
        ),
        local.drop_clades,
    )
    if pruned.objective.greedy:
        # Whether a split counts then depends on all the others, which makes annealing too slow.
        return max(_polish(local.walk(start), (local.swap, *drops)) for start in sorted(starts))
    problem = SearchProblem(pruned, limits)
    best = reduce(partial(annealing.fuse, problem), sorted(starts))
    best = annealing.improve(problem, best, pruned.threads, bar)
    return _polish(best, (partial(swap, problem), *drops))


def thorough_drops(
    pruned: PrunedProfile, dropset_size: int, limits: Limits, progress: bool | None
) -> Iterator[list[int]]:
    """Drop the best set found from `pruned`, a taxon at a time, the most useful first."""
    with Progress("Searching", None, " moves", progress) as bar:
        best = _best_solution(pruned, dropset_size, limits, bar)
    only_these = Limits(~best.flags(len(limits.protected)), limits.most, limits.penalty)
    candidates = CandidateDrops(pruned, 1)
    for _ in best.taxa:
        rows, gains = candidates.options(only_these)
        taxa = rows[np.argmax(gains)].tolist()
        candidates.drop(taxa)
        yield taxa
