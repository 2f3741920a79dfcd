"""`--missing pairwise`: each pair of trees is compared on the taxa that it shares."""

import math
from dataclasses import dataclass

import numpy as np

from cpu_fallback.scale import SCALES
from gpuphylo.distance.metrics import _pairwise
from gpuphylo.distance.metrics.branch_weights import branch_weights
from gpuphylo.distance.metrics.job import DistanceJob, FromTheHost
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.rf_job import largest_rf
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend
from gpuphylo.splits.profile import most_splits
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified


@dataclass(eq=False)
class PairwiseJob(DistanceJob):
    node_table: NodeTable
    taxa: int
    weights: Array
    settings: tuple[int, bool, bool, int]
    """The kind of weights, whether differences are squared, whether rooted, and the scale."""
    fewest: int

    def __post_init__(self) -> None:
        self._most_nodes = int(np.diff(self.node_table.offsets).max())
        self.costs = Costs(20.0 * len(self.node_table.nodes) / len(self.node_table), math.inf)

    def prepare(self, backend: Backend) -> PreparedJob:
        return self if backend.is_host else FromTheHost(self, backend)

    def compute(self, tile: Tile, out: Array) -> None:
        rows, columns = self.pairs.items(tile)
        trees = (self.node_table.offsets, self.node_table.nodes, self.weights)
        scratch = _pairwise.scratch_for(self.taxa, self._most_nodes)
        _pairwise.pairwise_tile(
            trees, rows.start, columns.start, self.settings, self.fewest, tile.upper, scratch, out
        )

    def distances(self, backend: Backend, pairs: Array) -> Array:
        """Of listed pairs, in the first row. For RF, three rows of counts of splits follow."""
        trees = (self.node_table.offsets, self.node_table.nodes, self.weights)
        scratch = _pairwise.scratch_for(self.taxa, self._most_nodes)
        out = np.empty((4, pairs.shape[1]))
        _pairwise.pairwise_list(trees, pairs.copy(), self.settings, self.fewest, scratch, out)
        return out


def pairwise_rf(
    forest: Forest, pairs: Pairs, options: MetricOptions, engine: Engine, fewest_taxa: int
) -> PairwiseJob:
    rooted = bool(options.rooted)
    table = simplified(forest.node_table, len(forest.taxa), rooted, engine.threads)
    weights = np.empty(0)
    return PairwiseJob(
        pairs,
        options.natural_dtype,
        table.topology(),
        len(forest.taxa),
        weights,
        (_pairwise.RF, False, rooted, SCALES[options.scale]),
        fewest_taxa,
        bound=largest_rf(most_splits(int(forest.leaf_counts.max()), rooted), options.scale),
        content=(table.nodes, weights),
    )


def pairwise_weighted(
    forest: Forest,
    pairs: Pairs,
    options: MetricOptions,
    engine: Engine,
    fewest_taxa: int,
    squared: bool,
) -> PairwiseJob:
    rooted = bool(options.rooted)
    table = simplified(forest.node_table, len(forest.taxa), rooted, engine.threads)
    weights = branch_weights(table, forest.metadata, options.weights)
    tree_weights = np.add.reduceat(np.abs(np.nan_to_num(weights)), table.offsets[:-1])
    kind = _pairwise.BY_LENGTH if options.weights == "length" else _pairwise.BY_SUPPORT
    return PairwiseJob(
        pairs,
        options.natural_dtype,
        table.topology(),
        len(forest.taxa),
        weights,
        (kind, squared, rooted, SCALES[options.scale]),
        fewest_taxa,
        bound=2 * float(tree_weights.max()),
        content=(table.nodes, weights),
    )
