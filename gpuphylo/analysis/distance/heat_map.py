"""A distance matrix shrunk, tile by tile, to means over blocks of trees: a heat map's data."""

from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.distance.planning import DistancePlan
from gpuphylo.engine import scheduler
from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.runtime.arrays import Array

_MOST_BLOCKS = 500


class HeatMap(NamedTuple):
    means: Array
    """NaN where a block has no pair of two trees with a distance."""
    comparison: DistancePlan


class _BlockSums(NamedTuple):
    steps: tuple[int, int]

    def __call__(self, backend: Backend, tile: Tile, values: DeviceArray) -> tuple[Array, Array]:
        values = backend.download(values)
        cuts = [
            np.maximum(np.arange(start - start % step, stop, step) - start, 0)
            for start, stop, step in (
                (tile.top, tile.bottom, self.steps[0]),
                (tile.left, tile.right, self.steps[1]),
            )
        ]

        def by_block(cells: Array, dtype: type) -> Array:
            return np.add.reduceat(np.add.reduceat(cells, cuts[1], axis=1, dtype=dtype), cuts[0])

        if tile.upper or values.dtype.kind == "f":
            counts = ~np.isnan(values) & (
                np.triu(np.ones(tile.shape, bool), 1) if tile.upper else True
            )
            return by_block(np.where(counts, values, 0), float), by_block(counts, int)
        return by_block(values, int), np.outer(
            *(np.diff(c, append=n) for c, n in zip(cuts, tile.shape, strict=True))
        )


class _OverviewSink(Sink):
    def __init__(self, shape: tuple[int, int]) -> None:
        self._steps = (-(-shape[0] // _MOST_BLOCKS), -(-shape[1] // _MOST_BLOCKS))
        self.reducer = _BlockSums(self._steps)
        self.totals = np.zeros((2, -(-shape[0] // self._steps[0]), -(-shape[1] // self._steps[1])))

    def use_upper(self, full_is_cheap: bool) -> bool:
        return True

    def accept(self, tile: Tile, digest: Any) -> None:
        top = tile.top // self._steps[0]
        left = tile.left // self._steps[1]
        rows, columns = digest[0].shape
        self.totals[:, top : top + rows, left : left + columns] += digest


def overview(comparison: DistancePlan, engine: Engine) -> HeatMap:
    pairs = comparison.job.pairs
    sink = _OverviewSink(pairs.shape)
    scheduler.run(comparison.job, sink, engine, "Heat map")
    sums, counts = sink.totals + sink.totals.transpose(0, 2, 1) if pairs.symmetric else sink.totals
    return HeatMap(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan), comparison)
