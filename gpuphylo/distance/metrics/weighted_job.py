"""Weighted RF and the branch score as a job for the scheduler."""

from dataclasses import dataclass

import numpy as np

from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.distance.metrics.branch_weights import branch_weights
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import RaggedArray, bounds
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.splits.layout import WeightedLayout, weighted_layout
from gpuphylo.splits.profile import SplitProfile


@dataclass(eq=False)
class WeightedJob(DistanceJob):
    squared: bool
    layout: WeightedLayout

    @property
    def _rare_per_pair(self) -> float:
        holders = np.diff(self.layout.postings.offsets)
        return float(np.square(holders).sum()) / len(self.layout.totals) ** 2

    @property
    def cell_cost(self) -> float:
        return 2 + 0.05 * self.layout.dense.shape[1] + self._rare_per_pair

    @property
    def gpu_cost(self) -> float:
        dense = 2 * gpu_costs.FLOAT_PRODUCT * self.layout.dense.shape[1]
        return 4 * gpu_costs.CELL + dense + gpu_costs.POSTING * self._rare_per_pair

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Weighted(self, backend)


class _Weighted:
    best_width = 0

    def __init__(self, job: WeightedJob, backend: Backend) -> None:
        layout = job.layout
        upload = backend.upload
        self._pairs = job.pairs
        self._squared = job.squared
        self._backend = backend
        self._dense = upload(layout.dense)
        self._totals = upload(layout.totals)
        self._rare = RaggedArray(*map(upload, layout.rare))
        self._weights = upload(layout.rare_weights)
        self._postings = (*map(upload, layout.postings), upload(layout.posting_weights))

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        kernels = self._backend.kernels
        rows, columns = self._pairs.items(tile)
        offsets = self._rare.offsets
        lists = (self._rare.values, self._weights)
        rare = self._backend.empty(tile.shape, np.float64)
        row_offsets = bounds(offsets, rows)
        kernels.rare_weighted(
            row_offsets, *lists, *self._postings, columns.start, self._squared, rare
        )
        kernels.weighted_tile(
            self._dense[rows],
            self._dense[columns],
            rare,
            self._totals[rows],
            self._totals[columns],
            row_offsets,
            bounds(offsets, columns),
            *lists,
            self._squared,
            tile.upper,
            out,
        )


def weighted_distances(
    profile: SplitProfile, pairs: Pairs, options: MetricOptions, engine: Engine, squared: bool
) -> WeightedJob:
    table = profile.node_table
    require_memory(24 * len(table.nodes), "the branch weights", fewer_trees(len(table)))
    weights = branch_weights(table, profile.metadata, options.weights)
    factor = 0.5 if options.scale == "half" else 1.0
    has_leaves = options.weights == "length"
    layout = weighted_layout(profile, weights, has_leaves, squared, factor, engine.threads)
    return WeightedJob(
        pairs,
        options.natural_dtype,
        squared,
        layout,
        bound=layout.largest_distance(squared),
        content=(*profile.content, table.nodes, weights),
    )
