"""Many short anneals, each of which gives the best answer what it does better.

Real sets have answers that no short path reaches, such as dropping a whole wandering clade. A hot
anneal finds one here and misses another there. But the parts of a tree hardly affect each other,
so two answers can be fused clade by clade. The noise is a fixed stream of bits.
"""

from functools import partial

import numpy as np

from gpuphylo.analysis.rogues.search_problem import Terrain
from gpuphylo.analysis.rogues.search_state import Walker
from gpuphylo.analysis.rogues.solution import NO_DROPS, Answer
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


def _anneal(terrain: Terrain, best: Answer, number: int) -> Answer:
    width, steps = terrain.width, _SWEEPS * terrain.width
    heat, bribe, place = _uniform(3, number, 0)
    heat, bribe = np.interp(heat, (0, 1), _HEAT), np.interp(bribe, (0, 1), _BRIBE)
    anchors = terrain.anchors(~best.flags(width))[: max(width // 8, 8)]
    walker = Walker(terrain, int(anchors[int(place * len(anchors))]), NO_DROPS)

    warmth, draws = np.linspace(1, -0.03, steps).clip(0), _uniform(steps, number, 1)
    noise = heat * warmth * np.log(draws / (1 - draws))
    bribes = bribe * (1.5 * warmth - 0.5).clip(0)
    bars = terrain.limits.penalty + terrain.land.full * (noise - bribes)
    walker.sweep(np.tile(permutations(width, 1, number, 2)[0], _SWEEPS), bars)
    walker.trim()
    return walker.answer()


def _adopt(terrain: Terrain, own: Answer, other: Answer) -> Answer:
    """`own` with the choices of `other` in each clade where they are better."""
    ours, theirs = own.flags(terrain.width), other.flags(terrain.width)
    anchors = terrain.anchors(~ours & ~theirs)
    # Those to put back come first, so that enough taxa are always left.
    differing = np.append(np.flatnonzero(ours & ~theirs), np.flatnonzero(theirs & ~ours))
    if not (len(anchors) and len(differing)):
        return own
    parts = terrain.parts_by_clade(differing)
    bars = np.where(theirs[differing], -np.inf, np.inf)
    walker = Walker(terrain, int(anchors[0]), own)
    walker.try_each(np.where(parts, differing, -1), bars)
    return walker.answer()


def fuse(terrain: Terrain, first: Answer, second: Answer) -> Answer:
    return max(first, second, _adopt(terrain, first, second), _adopt(terrain, second, first))


def _fused_anneal(terrain: Terrain, best: Answer, number: int) -> Answer:
    return fuse(terrain, best, _anneal(terrain, best, number))


def improve(terrain: Terrain, best: Answer, threads: int, bar: Progress) -> Answer:
    most = int(_EFFORT / (_SWEEPS * terrain.width * terrain.step_cost)) + 2
    patience, done, last_gain = min(_PATIENCE, 3 * terrain.width), 0, 0
    while done < min(most, last_gain + patience):
        before, numbers = best, range(done, min(done + _ANNEALS_A_ROUND, most))
        for answer in ordered_map(partial(_fused_anneal, terrain, before), numbers, threads):
            best = best if answer == before else fuse(terrain, best, answer)
            bar.advance()
        done = numbers.stop
        last_gain = done if best.beats(before) else last_gain
    return best
