"""The distinct topologies among trees, so that work on topologies need be done only once each."""

from typing import NamedTuple

import numpy as np

from cpu_fallback.jit import kernel, uint64
from cpu_fallback.random_bits import STEP, mix
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, offsets_of
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.splits.table import fingerprints_of, numbers_of, taxon_keys
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.taxon_sets import FEWEST_TAXA


@kernel
def _hash_topologies(offsets: Array, splits: Array, out: Array) -> None:
    """A tree's hash is the sum of a random 128-bit key for each of its splits."""
    for tree in range(len(out)):
        high = low = uint64(0)
        for entry in range(uint64(offsets[tree]), uint64(offsets[tree + 1])):
            key = mix(uint64(splits[entry] + 1) * STEP)
            high, low = high + key, low + mix(key)
        out[tree, 0] = high
        out[tree, 1] = low


def topology_hashes(incidence: RaggedArray, threads: int) -> Array:
    """Two words for each tree, from its splits."""
    offsets, splits = incidence
    hashes = np.empty((len(offsets) - 1, 2), np.uint64)
    map_rows(
        lambda rows: _hash_topologies(bounds(offsets, rows), splits, hashes[rows]), offsets, threads
    )
    return hashes


def hashes_with_taxa(forest: Forest, rooted: bool, threads: int) -> Array:
    """The same for trees that differ in their taxa."""
    table = simplified(forest.node_table, len(forest.taxa), rooted, threads)
    keys = taxon_keys(forest.taxa)
    leaves = forest.leaf_counts

    def of_batch(rows: slice) -> Array:
        offsets = bounds(table.offsets, rows)
        splits = offsets_of(np.maximum(np.diff(offsets) - leaves[rows] - 1, 0))
        words = fingerprints_of(offsets, table.nodes, keys, rooted, splits[-1]).view(np.int64)
        nodes = table.nodes[offsets[0] : offsets[-1]]
        taxa = RaggedArray(offsets_of(leaves[rows]), nodes[nodes >= 0])
        return topology_hashes(RaggedArray(2 * splits, words.ravel()), 1) + topology_hashes(taxa, 1)

    hashes = np.concatenate(map_rows(of_batch, table.offsets, threads))
    # Two equal trees of too few taxa have no distance, so neither can stand for the other.
    too_small = np.flatnonzero(leaves < FEWEST_TAXA)
    hashes[too_small] = too_small[:, None] << 32
    return hashes


class Repeats(NamedTuple):
    """Topologies are numbered as they first appear."""

    first_trees: Array
    """For each topology, the first tree that has it."""
    of_tree: Array
    """For each tree, its topology."""

    @classmethod
    def among(cls, hashes: Array) -> "Repeats":
        of_tree = numbers_of(hashes).astype(np.int64)
        seen_so_far = np.maximum.accumulate(of_tree)
        return cls(np.flatnonzero(np.diff(seen_so_far, prepend=-1)), of_tree)

    @property
    def counts(self) -> Array:
        """How many trees have each topology."""
        return np.bincount(self.of_tree)

    def members(self, most: int) -> RaggedArray:
        """Each topology's first trees, up to `most` of them."""
        counts = self.counts
        trees = np.argsort(self.of_tree, kind="stable")
        ranks = np.arange(len(trees)) - np.repeat(offsets_of(counts)[:-1], counts)
        return RaggedArray(offsets_of(np.minimum(counts, most)), trees[ranks < most])
