"""`--missing pairwise` as a job for the scheduler. It has no GPU kernel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuphylo.engine.backend import Backend
from gpuphylo.engine.bits import shared_bits
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile, plan
from gpuphylo.metrics import _pairwise
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note, warn
from gpuphylo.splits.clades import leaf_bits
from gpuphylo.trees.node_table import NodeTable


@dataclass(eq=False)
class PairwiseJob:
    pairs: Pairs
    dtype: np.dtype[Any]
    columns: NodeTable
    taxa: int
    weights: Array
    settings: tuple[int, bool, bool, int]
    """The kind of weights, whether gaps are squared, whether rooted, and the scale."""
    best_width = 0

    def __post_init__(self) -> None:
        self._longest = int(np.diff(self.columns.offsets).max())
        self.cell_cost = 20.0 * len(self.columns.nodes) / len(self.columns)

    def prepare(self, backend: Backend) -> PreparedJob:
        return self

    def compute(self, tile: Tile, out: Array) -> None:
        rows, others = self.pairs.items(tile)
        trees = (self.columns.offsets, self.columns.nodes, self.weights)
        work = _pairwise.scratch_for(self.taxa, self._longest)
        _pairwise.pairwise_tile(
            *trees, rows.start, others.start, self.settings, tile.upper, work, out
        )

    def survey(self, engine: Engine) -> int:
        """Say how many taxa the pairs share, and return how many pairs share too few."""
        offsets, tally = self.columns.offsets, np.zeros(self.taxa + 1, np.int64)
        for tile in plan(self.pairs.shape, (1024, 1024), self.pairs.symmetric):
            a, b = (
                leaf_bits(self.columns.nodes, offsets[:-1][p], offsets[1:][p], self.taxa)
                for p in self.pairs.items(tile)
            )
            shared = shared_bits(a, b, engine)
            shared = shared[np.triu(np.ones(tile.shape, bool), 1)] if tile.upper else shared.ravel()
            tally += np.bincount(shared, minlength=len(tally))
        if tally.any():
            fewest, most = np.flatnonzero(tally)[[0, -1]]
            note(
                f"Each pair is pruned to the taxa that it shares: {fewest:,} to {most:,} of "
                f"{self.taxa:,}."
            )
        if too_few := int(tally[:4].sum()):
            warn(
                f"{counted(too_few, 'pair of trees shares', 'pairs of trees share')} fewer than "
                "four taxa; the distance is NaN."
            )
        return too_few
