"""How well MCMC runs have mixed: effective sample sizes (ESS), and their agreement."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import printable

LEAST_ESS = 200
MOST_PSRF = 1.1
_MOST_LAGS = 2000
_FEWEST_CHANGES = 5


def effective_size(series: Array) -> float:
    """By Geyer's initial positive sequence of autocorrelations; at most the series' length."""
    size = len(series)
    centred = series - series.mean()
    if not np.ptp(series):
        return float(size)
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, 2 * size)) ** 2)[:size]
    pairs = covariances[: size // 2 * 2].reshape(-1, 2).sum(axis=1) / covariances[0]
    time = 2 * pairs[: np.argmax(np.append(pairs, 0) <= 0)].sum() - 1
    return round(size / max(float(time), 1), 3)


def tracer_ess(series: Array) -> float:
    """As Tracer has it: it pairs the lags 1 and 2, 3 and 4 and so on, below 2,000."""
    if not np.ptp(series):
        return math.nan
    size = len(series)
    centred = (series - series.mean()) / np.ptp(series)
    lags = np.arange(min(size - 1, _MOST_LAGS))
    padded = 1 << (size + len(lags)).bit_length()
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, padded)) ** 2)[lags] / (size - lags)
    pairs = covariances[1 : (len(lags) - 1) // 2 * 2 + 1].reshape(-1, 2).sum(axis=1)
    total = covariances[0] + 2 * pairs[: np.argmax(np.append(pairs, 0) <= 0)].sum()
    return float(size * covariances[0] / total)


def psrf(runs: Sequence[Array]) -> float:
    """Gelman and Rubin's potential scale reduction factor, with the runs' mean size."""
    sizes = [len(series) for series in runs]
    if len(runs) < 2 or min(sizes) < 2:
        return math.nan
    size = float(np.mean(sizes))
    between = np.var([series.mean() for series in runs], ddof=1)
    within = np.mean([series.var(ddof=1) for series in runs])
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt((size - 1) / size + (len(runs) + 1) / len(runs) * between / within))


def copied_runs(runs: Mapping[str, tuple[Array, Array]]) -> tuple[str, str] | None:
    """Two runs that are the same sample for sample, as runs with one seed are.

    A run is its generations and a column of values for each. Runs that hardly move prove nothing.
    """
    for (name, first), (other, second) in itertools.combinations(runs.items(), 2):
        _, in_first, in_second = np.intersect1d(first[0], second[0], return_indices=True)
        # A copy may have been numbered anew.
        size = min(len(first[0]), len(second[0]))
        for rows, other_rows in ((in_first, in_second), (slice(size), slice(size))):
            values = np.nan_to_num(first[1][:, rows])
            changes = np.count_nonzero((values[:, 1:] != values[:, :-1]).any(axis=0))
            is_same = np.array_equal(values, np.nan_to_num(second[1][:, other_rows]))
            if is_same and changes >= _FEWEST_CHANGES:
                return name, other
    return None


def copies_text(names: tuple[str, str]) -> str:
    return (
        f"{printable(names[0])} and {printable(names[1])} are the same run, sample for sample, so "
        "their agreement proves nothing. Give independent runs, with different seeds."
    )
