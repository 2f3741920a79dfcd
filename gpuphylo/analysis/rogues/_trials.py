"""Compiled: sweeps over taxa, and trials that are undone unless they gain.

Each step of a sweep has a bar, and leaves its taxon dropped if the score is higher without it by
more than that. So the penalty as the bar climbs, noise on it anneals, and an infinite one forces.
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
def sweep(land: SplitData, groups: Groups, taxa: Array, bars: Array) -> int:
    """Returns the gain. A taxon of -1 is skipped."""
    gain, left = 0, len(groups.dropped) - _size(groups)
    for step, taxon in enumerate(taxa):
        if taxon < 0 or taxon == groups.anchor:
            continue
        is_dropped, bar = groups.dropped[taxon], bars[step]
        should_drop = bar < 0 if abs(bar) == inf else gain_if_dropped(land, groups, taxon) > bar
        if should_drop != is_dropped and (is_dropped or left > _FEWEST_LEFT):
            gain += toggle(land, groups, taxon)
            left += 1 if is_dropped else -1
    return gain


@kernel
def trim(land: SplitData, groups: Groups, most: int) -> int:
    """Put back the least useful taxa until only `most` are dropped. Returns the gain."""
    gain = 0
    for _ in range(_size(groups) - most):
        choice, lowest = -1, 0
        for taxon in range(len(groups.dropped)):
            if groups.dropped[taxon]:
                worth = gain_if_dropped(land, groups, taxon)
                if choice < 0 or worth < lowest:
                    choice, lowest = taxon, worth
        gain += toggle(land, groups, int64(choice))
    return gain


@helper
def _go_back(land: SplitData, groups: Groups, dropped: Array) -> None:
    for is_dropped in (True, False):  # putting back comes first, so that enough are always left
        for taxon in range(len(dropped)):
            if groups.dropped[taxon] == is_dropped != dropped[taxon]:
                toggle(land, groups, taxon)


@kernel
def run_trials(
    land: SplitData,
    groups: Groups,
    taxa: Array,
    bars: Array,
    penalty: float,
    most: int,
    before: Array,
) -> int:
    """Each row of `taxa` is a trial: a sweep with `bars`.

    It stands if it gains, or loses nothing and drops no more taxa. Returns the gain of all.
    """
    total = 0
    for trial in range(len(taxa)):
        for taxon in range(len(before)):
            before[taxon] = groups.dropped[taxon]
        size = _size(groups)
        gain = sweep(land, groups, taxa[trial], bars) + trim(land, groups, most)
        added = _size(groups) - size
        if gain > penalty * added or (gain == penalty * added and added <= 0):
            total += gain
        else:
            _go_back(land, groups, before)
    return total
