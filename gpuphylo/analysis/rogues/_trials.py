"""Compiled sweeps over the taxa, and trials that are undone unless they gain.

Each step of a sweep has a taxon and a threshold. The taxon ends up dropped if the score without it
is higher by more than the threshold. With the penalty as threshold this is hill climbing, and with
noise added it is annealing. An infinite threshold forces the taxon in, or if negative, out.
"""

from math import inf

from cpu_fallback.jit import Array, helper, int64, kernel
from gpuphylo.analysis.rogues._toggling import Groups, SplitData, gain_if_dropped, toggle

_FEWEST_LEFT = 3  # with fewer, two leaves would be one split


@helper
def _size(groups: Groups) -> int:
    size = 0
    for is_dropped in groups.dropped:
        size += is_dropped
    return size


@kernel
def sweep(data: SplitData, groups: Groups, taxa: Array, thresholds: Array) -> int:
    """Take one step for each of `taxa`, skipping any -1, and return the gain."""
    gain = 0
    left = len(groups.dropped) - _size(groups)
    for step, taxon in enumerate(taxa):
        if taxon < 0 or taxon == groups.anchor:
            continue
        is_dropped = groups.dropped[taxon]
        threshold = thresholds[step]
        should_drop = (
            threshold < 0
            if abs(threshold) == inf
            else gain_if_dropped(data, groups, taxon) > threshold
        )
        if should_drop != is_dropped and (is_dropped or left > _FEWEST_LEFT):
            gain += toggle(data, groups, taxon)
            left += 1 if is_dropped else -1
    return gain


@kernel
def trim(data: SplitData, groups: Groups, most: int) -> int:
    """Put back the least useful taxa until only `most` are dropped. Returns the gain."""
    gain = 0
    for _ in range(_size(groups) - most):
        choice = -1
        lowest = 0
        for taxon in range(len(groups.dropped)):
            if groups.dropped[taxon]:
                score = gain_if_dropped(data, groups, taxon)
                if choice < 0 or score < lowest:
                    choice = taxon
                    lowest = score
        gain += toggle(data, groups, int64(choice))
    return gain


@helper
def _go_back(data: SplitData, groups: Groups, dropped: Array) -> None:
    for is_dropped in (True, False):  # putting back comes first, so that enough are always left
        for taxon in range(len(dropped)):
            if groups.dropped[taxon] == is_dropped != dropped[taxon]:
                toggle(data, groups, taxon)


@kernel
def run_trials(
    data: SplitData,
    groups: Groups,
    taxa: Array,
    thresholds: Array,
    penalty: float,
    most: int,
    before: Array,
) -> int:
    """Each row of `taxa` is a trial: a sweep with `thresholds`.

    A trial is kept if it gains, or if it loses nothing and drops no more taxa than before. Returns
    the gain of all the trials.
    """
    total = 0
    for trial in range(len(taxa)):
        for taxon in range(len(before)):
            before[taxon] = groups.dropped[taxon]
        size = _size(groups)
        gain = sweep(data, groups, taxa[trial], thresholds) + trim(data, groups, most)
        added = _size(groups) - size
        if gain > penalty * added or (gain == penalty * added and added <= 0):
            total += gain
        else:
            _go_back(data, groups, before)
    return total
