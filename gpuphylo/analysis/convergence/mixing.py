"""How well one MCMC run has mixed: effective sample sizes (ESS), and where it has settled."""

import math
from collections.abc import Sequence

import numpy as np

from cpu_fallback.jit import kernel
from gpuphylo.analysis.distance.planning import DistancePlan
from gpuphylo.engine import scheduler
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.runtime.arrays import Array

LEAST_ESS = 200
MOST_PSRF = 1.1
_FEWEST_TREES, _MOST_LAGS = 7, 2000


def effective_size(series: Array) -> float:
    """By Geyer's initial positive sequence of autocorrelations; at most the series' length."""
    size, centred = len(series), series - series.mean()
    if not centred.any():
        return float(size)
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, 2 * size)) ** 2)[:size]
    pairs = covariances[: size // 2 * 2].reshape(-1, 2).sum(axis=1) / covariances[0]
    time = 2 * pairs[: np.argmax(np.append(pairs, 0) <= 0)].sum() - 1
    return round(size / max(float(time), 1), 3)


def tracer_ess(series: Array) -> float:
    """As Tracer has it: it pairs the lags 1 and 2, 3 and 4 and so on, below 2,000."""
    if not np.ptp(series):
        return math.nan
    size, centred = len(series), (series - series.mean()) / np.ptp(series)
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


def settling_point(series: Array) -> int:
    """How many first values to drop, by White's (1997) marginal standard error rule.

    That is the number, up to half of them, that leaves the smallest standard error of the mean.
    Chance alone lowers that a little in a settled series, so a gain of under 2 % drops nothing.
    """
    centred, left = series[::-1] - series[-1], np.arange(1, len(series) + 1)
    variances = np.cumsum(centred**2) / left - (np.cumsum(centred) / left) ** 2
    squared_errors = (variances / left)[::-1][: len(series) // 2 + 1]
    return int(squared_errors.argmin()) if squared_errors.min() < 0.98**2 * squared_errors[0] else 0


@kernel
def _add_squares(
    values: Array, top: int, left: int, by_row: Array, by_column: Array, by_lag: Array
) -> None:
    """Of the cells above the diagonal. `by_lag` starts at the tile's bottom left cell."""
    rows, columns = values.shape
    for i in range(rows):
        for j in range(max(top + i + 1 - left, 0), columns):
            square = values[i, j] * values[i, j]
            by_row[i] += square
            by_column[j] += square
            by_lag[j + rows - 1 - i] += square


class _SquaredDistances(Sink):
    def __init__(self, trees: int) -> None:
        self.to_later = np.zeros(trees)
        self.to_earlier = np.zeros(trees)
        self._by_lag = np.zeros(2 * trees)

    @property
    def by_lag(self) -> Array:
        return self._by_lag[len(self.to_later) :]

    def postprocess(self, tile: Tile, reduced: Array) -> tuple[Array, Array, Array]:
        sums = np.zeros(tile.shape[0]), np.zeros(tile.shape[1]), np.zeros(sum(tile.shape) - 1)
        with np.errstate(invalid="ignore"):  # the cells below the diagonal may hold anything
            _add_squares(reduced.astype(float), tile.top, tile.left, *sums)
        return sums

    def accept(self, tile: Tile, processed: tuple[Array, Array, Array]) -> None:
        self.to_later[tile.rows] += processed[0]
        self.to_earlier[tile.columns] += processed[1]
        self._by_lag[len(self.to_later) + tile.left - tile.bottom + 1 :][: len(processed[2])] += (
            processed[2]
        )


def frechet_ess(plan: DistancePlan) -> float:
    """The Fréchet correlation ESS of Magee et al. (2024), from all distances within one run."""
    if (trees := plan.pairs.rows) < _FEWEST_TREES:
        return math.nan
    scheduler.run(plan.job, sums := _SquaredDistances(trees), engine=plan.engine, label="Tree ESS")
    if not sums.by_lag.any():
        return 1.0
    lags = np.arange(trees - 5)
    left = trees - lags
    late = np.cumsum(sums.to_later[::-1])[::-1][lags] / (left * (left - 1))
    early = np.cumsum(sums.to_earlier)[::-1][lags] / (left * (left - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = (late + early - sums.by_lag[lags] / left) / (2 * np.sqrt(late * early))
    correlations[(late * early == 0) | (lags == 0)] = 1
    pairs = correlations[: len(lags) // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs[: np.argmax(np.append(pairs, -1) < 0)]).sum() - 1
    return round(trees / float(time), 6) if time > 0 else float(trees)
