"""`--missing pairwise`: each pair of trees is compared on the taxa that it shares."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpu_fallback.scale import SCALES
from gpuphylo.distance.metrics import _pairwise
from gpuphylo.distance.metrics.branch_weights import branch_weights
from gpuphylo.distance.metrics.declaration import Computation, Request
from gpuphylo.distance.metrics.rf_job import largest_rf
from gpuphylo.engine import scheduler
from gpuphylo.engine.bits import BitRows, SharedBitsJob
from gpuphylo.engine.devices import choose_engine
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array, words_for
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.messages import counted, note, warn
from gpuphylo.splits.clades import leaf_bits
from gpuphylo.splits.profile import most_splits
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.taxon_sets import FEWEST_TAXA


@dataclass(eq=False)
class PairwiseJob:
    pairs: Pairs
    dtype: np.dtype[Any]
    node_table: NodeTable
    taxa: int
    weights: Array
    settings: tuple[int, bool, bool, int]
    """The kind of weights, whether differences are squared, whether rooted, and the scale."""
    fewest: int
    best_width = 0
    gpu_cost = math.inf

    def __post_init__(self) -> None:
        self._most_nodes = int(np.diff(self.node_table.offsets).max())
        self.cell_cost = 20.0 * len(self.node_table.nodes) / len(self.node_table)

    def prepare(self, backend: Backend) -> PreparedJob:
        return self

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


class _SharedTaxa(Sink):
    """Counts the pairs of trees by the number of taxa that they share."""

    def __init__(self, taxa: int, request: Request) -> None:
        self.pairs_by_count = np.zeros(taxa + 1, np.int64)
        self._multiplicities = request.multiplicities
        self._pairs = request.pairs
        self._groups = request.groups

    def postprocess(self, tile: Tile, reduced: Array) -> Array:
        wanted: Any = np.triu(np.ones(tile.shape, bool), 1) if tile.upper else slice(None)
        if self._groups is not None:  # the other pairs are counted already as having no distance
            rows, columns = self._pairs.items(tile)
            are_alike = self._groups[rows, None] == self._groups[columns]
            wanted = are_alike & wanted if tile.upper else are_alike
        if self._multiplicities is None:
            return np.bincount(reduced[wanted].ravel())
        pairs = np.outer(self._multiplicities[0][tile.rows], self._multiplicities[1][tile.columns])
        return np.bincount(reduced[wanted].ravel(), pairs[wanted].ravel()).astype(np.int64)

    def accept(self, tile: Tile, processed: Array) -> None:
        self.pairs_by_count[: len(processed)] += processed


def count_undefined_pairs(table: NodeTable, request: Request) -> int:
    """Say how many taxa the pairs share, and return how many pairs share too few."""
    if request.fewest_if_listed is not None:
        return 0
    taxa = len(request.forest.taxa)
    pairs = request.pairs
    threads = request.engine.threads

    def taxon_sets(first: int, count: int) -> BitRows:
        starts = table.offsets[first:-1]
        stops = table.offsets[first + 1 :]
        return BitRows(
            count, words_for(taxa), lambda at: leaf_bits(table.nodes, starts[at], stops[at], taxa)
        )

    others = None if pairs.others is None else taxon_sets(pairs.rows, pairs.others)
    sink = _SharedTaxa(taxa, request)
    engine = choose_engine("cpu", threads)
    scheduler.run(SharedBitsJob(taxon_sets(0, pairs.rows), others), sink, engine=engine)
    if request.multiplicities and pairs.symmetric:
        equal = request.multiplicities[0]
        np.add.at(sink.pairs_by_count, request.forest.leaf_counts, equal * (equal - 1) // 2)
    if sink.pairs_by_count.any():
        fewest, most = np.flatnonzero(sink.pairs_by_count)[[0, -1]]
        note(f"Each pair is pruned to the taxa that it shares: {fewest:,} to {most:,} of {taxa:,}.")
    if too_few := int(sink.pairs_by_count[:FEWEST_TAXA].sum()):
        warn(
            f"{counted(too_few, 'pair of trees shares', 'pairs of trees share')} fewer than "
            "four taxa; the distance is NaN."
        )
    return too_few


def simplified_trees(request: Request) -> NodeTable:
    forest = request.forest
    rooted = bool(request.options.rooted)
    return simplified(forest.node_table, len(forest.taxa), rooted, request.engine.threads)


def _computation(
    request: Request, table: NodeTable, kind: int, squared: bool, weights: Array, bound: float
) -> Computation:
    options = request.options
    taxa = len(request.forest.taxa)
    settings = (kind, squared, bool(options.rooted), SCALES[options.scale])
    trees = (table.topology(), taxa, weights)
    job = PairwiseJob(request.pairs, request.dtype, *trees, settings, request.fewest_taxa)
    return Computation(job, bound, (table.nodes, weights), count_undefined_pairs(table, request))


def pairwise_rf(request: Request) -> Computation:
    splits = most_splits(int(request.forest.leaf_counts.max()), request.options.rooted)
    bound = largest_rf(splits, request.options.scale)
    return _computation(request, simplified_trees(request), _pairwise.RF, False, np.empty(0), bound)


def pairwise_weighted(request: Request, squared: bool) -> Computation:
    table = simplified_trees(request)
    by_length = request.options.weights == "length"
    weights = branch_weights(table, request.forest.metadata, request.options.weights)
    bound = 2 * float(np.add.reduceat(np.abs(np.nan_to_num(weights)), table.offsets[:-1]).max())
    kind = _pairwise.BY_LENGTH if by_length else _pairwise.BY_SUPPORT
    return _computation(request, table, kind, squared, weights, bound)
