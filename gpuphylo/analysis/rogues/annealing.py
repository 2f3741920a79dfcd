"""Many short runs of simulated annealing, whose best parts are combined.

Some good solutions cannot be reached by small improving steps, such as dropping a whole clade that
wanders. One run of annealing finds some of these and misses others. But drops in different parts of
a tree hardly affect each other, so two solutions can be fused by taking the better one in each
clade. The noise is the same in every search.
"""

from functools import partial

import numpy as np

from gpuphylo.analysis.rogues.search_problem import SearchProblem
from gpuphylo.analysis.rogues.search_state import SearchState
from gpuphylo.analysis.rogues.solution import NO_DROPS, Solution
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.runtime.randomness import permutations, random_words

_SWEEPS = 16
_TEMPERATURE = (0.05, 0.3)  # the range of the first noise's scale, in whole splits
_DROP_BONUS = (0.0, 0.6)  # an early bonus for each drop lets whole clades leave
_ANNEALS_PER_ROUND = 8  # fixed, so that the solution does not depend on the threads
_EFFORT = 1e9  # splits visited by all anneals, which bounds the time on large inputs
_PATIENCE = 96  # the most anneals in a row that may gain nothing
_MOST_EMPTIED = 20_000  # splits; with fewer, an anneal is quick in any case


def _uniform(count: int, *seeds: int) -> Array:
    """Strictly between 0 and 1."""
    return ((random_words((count,), *seeds) >> np.uint64(12)) + 0.5) / 2.0**52


def _anneal(problem: SearchProblem, best: Solution, number: int) -> Solution:
    width = problem.width
    steps = _SWEEPS * problem.width
    temperature, bonus, choice = _uniform(3, number, 0)
    temperature = np.interp(temperature, (0, 1), _TEMPERATURE)
    bonus = np.interp(bonus, (0, 1), _DROP_BONUS)
    anchors = problem.anchors(~best.flags(width))[: max(width // 8, 8)]
    state = SearchState(problem, int(anchors[int(choice * len(anchors))]), NO_DROPS)

    cooling = np.linspace(1, -0.03, steps).clip(0)
    draws = _uniform(steps, number, 1)
    noise = temperature * cooling * np.log(draws / (1 - draws))
    bonuses = bonus * (1.5 * cooling - 0.5).clip(0)
    thresholds = problem.limits.penalty + problem.data.full_score * (noise - bonuses)
    taxa = permutations(width, 1, number, 2)[0]
    for of_sweep in thresholds.reshape(_SWEEPS, width):
        state.sweep(taxa, of_sweep)
        # With almost no consensus, a drop costs nothing, so most taxa go and steps get very slow.
        if state.emptied_splits() > max(_MOST_EMPTIED, len(problem.fingerprints) // 10):
            return NO_DROPS
    state.trim()
    return state.solution()


def _adopt(problem: SearchProblem, first: Solution, other: Solution) -> Solution:
    """`first` with the choices of `other` in each clade where they are better."""
    ours = first.flags(problem.width)
    theirs = other.flags(problem.width)
    anchors = problem.anchors(~ours & ~theirs)
    # Those to put back come first, so that enough taxa are always left.
    differing = np.append(np.flatnonzero(ours & ~theirs), np.flatnonzero(theirs & ~ours))
    if not (len(anchors) and len(differing)):
        return first
    parts = problem.parts_by_clade(differing)
    thresholds = np.where(theirs[differing], -np.inf, np.inf)
    state = SearchState(problem, int(anchors[0]), first)
    state.try_each(np.where(parts, differing, -1), thresholds)
    return state.solution()


def fuse(problem: SearchProblem, first: Solution, second: Solution) -> Solution:
    return max(first, second, _adopt(problem, first, second), _adopt(problem, second, first))


def _fused_anneal(problem: SearchProblem, best: Solution, number: int) -> Solution:
    return fuse(problem, best, _anneal(problem, best, number))


def improve(problem: SearchProblem, best: Solution, threads: int, bar: Progress) -> Solution:
    most = int(_EFFORT / (_SWEEPS * problem.width * problem.step_cost)) + 2
    patience = min(_PATIENCE, 3 * problem.width)
    done = 0
    last_gain = 0
    while done < min(most, last_gain + patience):
        before = best
        numbers = range(done, min(done + _ANNEALS_PER_ROUND, most))
        for solution in ordered_map(partial(_fused_anneal, problem, before), numbers, threads):
            best = best if solution == before else fuse(problem, best, solution)
            bar.advance()
        done = numbers.stop
        last_gain = done if best.beats(before) else last_gain
    return best
