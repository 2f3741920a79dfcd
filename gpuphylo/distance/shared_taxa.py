"""How many taxa the pairs of trees share. A pair needs four to have a distance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuphylo.engine import scheduler
from gpuphylo.engine.bits import BitRows, SharedBitsJob
from gpuphylo.engine.devices import choose_engine
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Pairs, Tile
from gpuphylo.runtime.arrays import Array, words_for
from gpuphylo.runtime.messages import counted, note, warn
from gpuphylo.splits.clades import leaf_bits
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.taxon_sets import FEWEST_TAXA


@dataclass(eq=False)
class _SharedTaxa(Sink):
    pairs_by_count: Array
    """For each number of taxa, the pairs that share so many. From four up, only the ends count."""
    pairs: Pairs
    multiplicities: tuple[Array, Array] | None
    groups: Array | None

    def postprocess(self, tile: Tile, reduced: Array) -> Array:
        if self.groups is None and self.multiplicities is None and not tile.upper:
            fewest = reduced.min()
            if fewest >= FEWEST_TAXA:  # only the range is told of the pairs that have enough
                return np.bincount([fewest, reduced.max()])
        wanted: Any = np.triu(np.ones(tile.shape, bool), 1) if tile.upper else slice(None)
        if self.groups is not None:
            rows, columns = self.pairs.items(tile)
            are_alike = self.groups[rows, None] == self.groups[columns]
            wanted = are_alike & wanted if tile.upper else are_alike
        if self.multiplicities is None:
            return np.bincount(reduced[wanted].ravel())
        pairs = np.outer(self.multiplicities[0][tile.rows], self.multiplicities[1][tile.columns])
        return np.bincount(reduced[wanted].ravel(), pairs[wanted].ravel()).astype(np.int64)

    def accept(self, tile: Tile, processed: Array) -> None:
        self.pairs_by_count[: len(processed)] += processed


def count_undefined_pairs(
    forest: Forest,
    pairs: Pairs,
    threads: int,
    multiplicities: tuple[Array, Array] | None = None,
    groups: Array | None = None,
) -> int:
    """Say how many taxa the pairs share, and return how many pairs share too few.

    `multiplicities` has the trees behind each row, and behind each column. With `groups`, only the
    pairs within a group count.
    """
    table = forest.node_table
    taxa = len(forest.taxa)

    def taxon_sets(first: int, count: int) -> BitRows:
        starts = table.offsets[first:-1]
        stops = table.offsets[first + 1 :]
        return BitRows(
            count, words_for(taxa), lambda at: leaf_bits(table.nodes, starts[at], stops[at], taxa)
        )

    others = None if pairs.others is None else taxon_sets(pairs.rows, pairs.others)
    sink = _SharedTaxa(np.zeros(taxa + 1, np.int64), pairs, multiplicities, groups)
    job = SharedBitsJob(taxon_sets(0, pairs.rows), others)
    scheduler.run(job, sink, engine=choose_engine("cpu", threads))
    if multiplicities and pairs.symmetric:
        equal = multiplicities[0]
        np.add.at(sink.pairs_by_count, forest.leaf_counts, equal * (equal - 1) // 2)
    if sink.pairs_by_count.any():
        fewest, most = np.flatnonzero(sink.pairs_by_count)[[0, -1]]
        note(f"Each pair is pruned to the taxa that it shares: {fewest:,} to {most:,} of {taxa:,}.")
    if too_few := int(sink.pairs_by_count[:FEWEST_TAXA].sum()):
        warn(
            f"{counted(too_few, 'pair of trees shares', 'pairs of trees share')} fewer than "
            "four taxa; the distance is NaN."
        )
    return too_few
