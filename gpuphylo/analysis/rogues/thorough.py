"""A search that goes on from the greedy answer. Every move is scored exactly."""

from collections.abc import Iterator

import numpy as np

from gpuphylo.analysis.rogues import annealing
from gpuphylo.analysis.rogues.answer import Answer
from gpuphylo.analysis.rogues.local_search import LocalSearch
from gpuphylo.analysis.rogues.moves import Limits
from gpuphylo.analysis.rogues.pruning import Pruning
from gpuphylo.analysis.rogues.walker import Terrain
from gpuphylo.progress import Progress

_REACH = 3


def _best_answer(pruning: Pruning, reach: int, limits: Limits, bar: Progress) -> Answer:
    local = LocalSearch(pruning.copy(), limits, bar)
    starts = sorted({local.descend((), reach, None), local.descend((), 2)})
    if pruning.worth.greedy:
        # Here a split's worth depends on all others, so there is no cheap step to anneal with.
        answers = [local.walk(start) for start in starts]
    else:
        terrain = Terrain(pruning, limits)
        start = annealing.fuse(terrain, starts[0], starts[-1])
        answers = [annealing.improve(terrain, start, pruning.threads, bar)]
    return max(local.polish(answer, max(reach, _REACH)) for answer in answers)


def thorough_drops(
    pruning: Pruning, reach: int, limits: Limits, progress: bool | None
) -> Iterator[list[int]]:
    """Drop the best set found from `pruning`, a taxon at a time, the most useful first."""
    with Progress("Searching", None, " moves", progress) as bar:
        waiting = list(_best_answer(pruning, reach, limits, bar).taxa)
    while waiting:
        taxa = [waiting.pop(int(np.argmax(pruning.gains(np.array(waiting)[:, None]))))]
        pruning.drop(taxa)
        yield taxa
