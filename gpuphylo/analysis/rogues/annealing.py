"""Many short anneals, each of which gives the best answer what it does better.

Real sets have answers that no short path reaches, such as dropping a whole wandering clade. A hot
anneal finds one here and misses another there. But the parts of a tree hardly affect each other,
so two answers can be fused clade by clade. The noise is a fixed stream of bits.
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
_HEAT = (0.05, 0.3)  # the scale of the noise at the start, in whole splits
_BRIBE = (0.0, 0.6)  # paid for each dropped taxon at the start, so that whole clades leave
_ANNEALS_A_ROUND = 8  # not the number of threads, on which the answer must not depend
_EFFORT = 1e9  # splits visited by all anneals, which bounds the time on large inputs
_PATIENCE = 96  # the most anneals in a row that may gain nothing


def _uniform(count: int, *seeds: int) -> Array:
    """Strictly between 0 and 1."""
    return ((random_words((count,), *seeds) >> np.uint64(12)) + 0.5) / 2.0**52


def _anneal(problem: SearchProblem, best: Solution, number: int) -> Solution:
    width, steps = problem.width, _SWEEPS * problem.width
    heat, bribe, place = _uniform(3, number, 0)
    heat, bribe = np.interp(heat, (0, 1), _HEAT), np.interp(bribe, (0, 1), _BRIBE)
    anchors = problem.anchors(~best.flags(width))[: max(width // 8, 8)]
    state = SearchState(problem, int(anchors[int(place * len(anchors))]), NO_DROPS)

    warmth, draws = np.linspace(1, -0.03, steps).clip(0), _uniform(steps, number, 1)
    noise = heat * warmth * np.log(draws / (1 - draws))
    bribes = bribe * (1.5 * warmth - 0.5).clip(0)
    bars = problem.limits.penalty + problem.land.full * (noise - bribes)
    state.sweep(np.tile(permutations(width, 1, number, 2)[0], _SWEEPS), bars)
    state.trim()
    return state.answer()


def _adopt(problem: SearchProblem, own: Solution, other: Solution) -> Solution:
    """`own` with the choices of `other` in each clade where they are better."""
    ours, theirs = own.flags(problem.width), other.flags(problem.width)
    anchors = problem.anchors(~ours & ~theirs)
    # Those to put back come first, so that enough taxa are always left.
    differing = np.append(np.flatnonzero(ours & ~theirs), np.flatnonzero(theirs & ~ours))
    if not (len(anchors) and len(differing)):
        return own
    parts = problem.parts_by_clade(differing)
    bars = np.where(theirs[differing], -np.inf, np.inf)
    state = SearchState(problem, int(anchors[0]), own)
    state.try_each(np.where(parts, differing, -1), bars)
    return state.answer()


def fuse(problem: SearchProblem, first: Solution, second: Solution) -> Solution:
    return max(first, second, _adopt(problem, first, second), _adopt(problem, second, first))


def _fused_anneal(problem: SearchProblem, best: Solution, number: int) -> Solution:
    return fuse(problem, best, _anneal(problem, best, number))


def improve(problem: SearchProblem, best: Solution, threads: int, bar: Progress) -> Solution:
    most = int(_EFFORT / (_SWEEPS * problem.width * problem.step_cost)) + 2
    patience, done, last_gain = min(_PATIENCE, 3 * problem.width), 0, 0
    while done < min(most, last_gain + patience):
        before, numbers = best, range(done, min(done + _ANNEALS_A_ROUND, most))
        for answer in ordered_map(partial(_fused_anneal, problem, before), numbers, threads):
            best = best if answer == before else fuse(problem, best, answer)
            bar.advance()
        done = numbers.stop
        last_gain = done if best.beats(before) else last_gain
    return best
