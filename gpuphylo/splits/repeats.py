"""The distinct topologies among trees, so that work on topologies need be done only once each."""

from typing import NamedTuple

import numpy as np

from cpu_fallback.jit import kernel, uint64
from cpu_fallback.random_bits import STEP, mix
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, offsets_of
from gpuphylo.runtime.parallel import map_rows


@kernel
def _hash_topologies(offsets: Array, splits: Array, out: Array) -> None:
    """A tree's hash is the sum of a random 128-bit key for each of its splits."""
    for tree in range(len(out)):
        high = low = uint64(0)
        for entry in range(uint64(offsets[tree]), uint64(offsets[tree + 1])):
            key = mix(uint64(splits[entry] + 1) * STEP)
            high, low = high + key, low + mix(key)
        out[tree, 0], out[tree, 1] = high, low


class Repeats(NamedTuple):
    """Topologies are numbered as they first appear."""

    first_trees: Array
    """For each topology, the first tree that has it."""
    of_tree: Array
    """For each tree, its topology."""

    @classmethod
    def among(cls, incidence: RaggedArray, trees: slice, threads: int) -> "Repeats":
        """Of a run of trees, which are then counted from the start of the run."""
        offsets = bounds(incidence.offsets, trees)
        hashes = np.empty((len(offsets) - 1, 2), np.uint64)
        map_rows(
            lambda rows: _hash_topologies(bounds(offsets, rows), incidence.values, hashes[rows]),
            offsets,
            threads,
        )
        order = np.lexsort(hashes.T)
        hashes = hashes[order]
        is_first = np.append(True, (hashes[1:] != hashes[:-1]).any(axis=1))
        first_trees, of_tree = order[is_first], np.empty(len(order), np.int64)
        of_tree[order] = np.argsort(np.argsort(first_trees))[np.cumsum(is_first) - 1]
        return cls(np.sort(first_trees), of_tree)

    @property
    def counts(self) -> Array:
        """How many trees have each topology."""
        return np.bincount(self.of_tree)

    def members(self, most: int) -> RaggedArray:
        """Each topology's first trees, up to `most` of them."""
        counts, trees = self.counts, np.argsort(self.of_tree, kind="stable")
        ranks = np.arange(len(trees)) - np.repeat(offsets_of(counts)[:-1], counts)
        return RaggedArray(offsets_of(np.minimum(counts, most)), trees[ranks < most])
