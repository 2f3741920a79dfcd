"""Where a chain has settled. `converge` suggests that burn-in, and summaries insist on it."""

import math

import numpy as np

from gpuphylo.analysis.convergence.mixing import effective_size
from gpuphylo.errors import InputError
from gpuphylo.io.generations import is_start
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, printable
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.metadata import TreeMetadata

_STANDARD_SCORE = 5
_BEYOND_ALL_VALUES = 1.5
_BEYOND_ALL_STRETCHES = 6
_LEAST_RF_SPREAD = 0.6  # one tree that is one interchange away proves nothing, in any chain
_ROUNDING = 1e-6  # as a share of a length or an age; files round them
_FEWEST_SAMPLES = 5
_FEWEST_TO_SEE_A_TREND = 50
_ESS_OF_A_TREND = 3.5  # a straight line has 2.9, however long it is


def _least_error_point(series: Array) -> int:
    """How many first values, up to half, leave the least standard error (White 1997)."""
    centred = series[::-1] - series[-1]
    left = np.arange(1, len(series) + 1)
    variances = np.cumsum(centred**2) / left - (np.cumsum(centred) / left) ** 2
    squared_errors = (variances / left)[::-1][: len(series) // 2 + 1]
    return int(squared_errors.argmin())


def _largest_offset(series: Array, size: int) -> float:
    """How far the mean of any stretch of that size lies from the mean of all."""
    sums = np.cumsum(np.append(0, series - series.mean()))
    return float(np.abs(sums[size:] - sums[:-size]).max()) / size


def _is_start_apart(series: Array, dropped: int, least_spread: float) -> bool:
    """Whether the first values lie farther out than chance would put those of a settled chain."""
    rest = series[dropped:]
    spread = max(float(rest.std()), least_spread)
    ess = effective_size(rest)
    # A spread that comes from few independent values is uncertain, as in Student's t.
    needed = _STANDARD_SCORE * (1 + (_STANDARD_SCORE**2 + 1) / (4 * max(ess, 10)))
    for size in {dropped, *(2**power for power in range(dropped.bit_length()))}:
        offset = abs(series[:size].mean() - rest.mean())
        error = spread * math.sqrt(min(len(rest) / ess / size, 1) + 1 / ess)
        # A skewed series, or one that sticks to a rare topology, lies far out now and then.
        is_beyond_all = offset > _BEYOND_ALL_VALUES * _largest_offset(rest, 1)
        is_beyond_stretches = offset > _BEYOND_ALL_STRETCHES * _largest_offset(rest, size)
        if offset > needed * error and (is_beyond_all or is_beyond_stretches):
            return True
    return False


def settling_point(series: Array, least_spread: float) -> int:
    """How many first values to drop. It is 0 unless they clearly differ from the rest."""
    if len(series) < _FEWEST_SAMPLES or not np.ptp(series) > least_spread:
        return 0
    dropped = _least_error_point(series)
    if not dropped or _is_start_apart(series, dropped, least_spread):
        return dropped
    is_trend = len(series) >= _FEWEST_TO_SEE_A_TREND and effective_size(series) < _ESS_OF_A_TREND
    return dropped if is_trend and np.ptp(series) > 4 * least_spread else 0


def unsettled_trees(profile: SplitProfile, trees: Array, lengths_and_ages: Array) -> int:
    """How many of a run's first trees to drop, by their topologies, lengths and root ages."""
    counts = profile.counts if len(trees) == profile.trees else profile.counts_in(trees)
    shared = profile.sum_by_tree(counts.astype(np.int64), 1)[trees]
    mean_rf = profile.splits_per_tree[trees] + (counts.sum() - 2 * shared) / len(trees)
    points = [settling_point(mean_rf, _LEAST_RF_SPREAD)]
    for series in lengths_and_ages:
        if (series > 0).all():  # their logarithms are less skewed
            points.append(settling_point(np.log(series), _ROUNDING))
    return max(points)


def unchecked_runs(metadata: TreeMetadata) -> dict[str, Array]:
    """The runs that start at generation 0, and were read with no burn-in given."""
    if all(file.traces is None for file in metadata.files):
        return {}
    generations = metadata.generations()
    runs = {}
    for name, trees in metadata.by_run().items():
        first = metadata.records[trees[0]]
        file = metadata.files[first["file"]]
        if file.generations is None:  # PhyloBayes gives none
            steps = metadata.records["number"][trees] - 1
        else:
            steps = generations[trees]
        if file.traces is not None and is_start(steps[0]) and (np.diff(steps) > 0).all():
            runs[name] = trees
    return runs


def needed_burnin(profile: SplitProfile) -> tuple[str, int]:
    """Of the unchecked runs, the one that settles last, and its burn-in, which may be 0."""
    records = profile.metadata.records
    latest = ("", 0)
    for name, trees in unchecked_runs(profile.metadata).items():
        traces = profile.metadata.files[records["file"][trees[0]]].traces
        assert traces is not None
        dropped = unsettled_trees(profile, trees, traces[:, records["number"][trees] - 1])
        burnin = int(records["sample"][trees[dropped]]) - 1
        if dropped and burnin > latest[1]:
            latest = (name, burnin)
    return latest


def require_settled(profile: SplitProfile) -> None:
    run, burnin = needed_burnin(profile)
    if burnin:
        raise InputError(
            f"{printable(run)}: this chain starts at its first generation, and settles only after "
            f"{counted(burnin, 'tree')}. Drop at least those, with --burnin {burnin}; or keep "
            "all, with --burnin 0."
        )
