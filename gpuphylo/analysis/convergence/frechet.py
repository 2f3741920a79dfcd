"""The Fréchet correlation ESS of a run's trees."""

import math

import numpy as np

from cpu_fallback.jit import kernel
from gpuphylo.distance.planning import DistancePlan
from gpuphylo.engine import scheduler
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.runtime.arrays import Array

_FEWEST_TREES = 7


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
