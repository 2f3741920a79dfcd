"""The bipartition-merging algorithm (Pattengale et al. 2011; the dissertation, section 4.3)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuphylo.analysis.rogues import _pairs
from gpuphylo.analysis.rogues.moves import Limits
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.engine import scheduler
from gpuphylo.engine.bits import BitRows, SharedBitsJob
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.runtime.arrays import Array, pack_flags, unpack_flags

_DROPSETS_AT_ONCE = 4096
_RECOUNTED = 512


class _MergingPairs(Sink):
    """The pairs of splits that together are in more than `threshold` trees.

    Rows and columns are the same splits, by falling count. A cell is the trees that hold both.
    """

    def __init__(self, counts: Array, threshold: int, least_weight: int) -> None:
        """With tree weights, it finds all such pairs and perhaps some others."""
        self._least_weight = least_weight
        self._counts = counts
        self._threshold = threshold
        self.found = [np.empty((2, 0), int)]

    def wants(self, tile: Tile) -> bool:
        at_most = self._counts[tile.top] + self._counts[tile.left]
        return tile.right > tile.top + 1 and bool(at_most > self._threshold)

    def postprocess(self, tile: Tile, reduced: Array) -> Array:
        together = (
            self._counts[tile.rows, None]
            + self._counts[tile.columns]
            - reduced * self._least_weight
        )
        rows, columns = np.nonzero(together > self._threshold)
        pairs = np.stack((tile.top + rows, tile.left + columns))
        return pairs[:, pairs[0] < pairs[1]]

    def accept(self, tile: Tile, processed: Array) -> None:
        self.found.append(processed)


def _merging_pairs(pruned: PrunedProfile, engine: Engine) -> Array:
    """The pairs of splits outside the consensus whose merger would be inside it."""
    splits = pruned.splits
    threshold = pruned.objective.threshold
    outside = np.flatnonzero((splits.counts > 0) & (splits.counts <= threshold))
    outside = outside[np.argsort(-splits.counts[outside], kind="stable")]
    counts = splits.counts[outside]

    def first(count: Any) -> BitRows:
        words = splits.tree_bits.shape[1]
        return BitRows(int(count), words, lambda rows: splits.tree_bits[outside[rows]])

    # The more frequent split of such a pair must bring more than half of the trees.
    rows = (2 * counts > threshold).sum()
    columns = (counts + counts.max(initial=0) > threshold).sum()
    sink = _MergingPairs(counts, threshold, splits.weights.min() if len(splits.weights) else 1)
    scheduler.run(SharedBitsJob(first(rows), first(columns)), sink, engine=engine)
    pairs = np.ascontiguousarray(outside[np.concatenate(sink.found, axis=1)])
    together = np.empty(pairs.shape[1], np.int64)
    _pairs.count_unions(splits, pairs, together)
    return pairs[:, together > threshold]


def _dropsets(
    pruned: PrunedProfile, limits: Limits, least_pairs: int, engine: Engine
) -> list[tuple[int, list[int]]]:
    """The allowed dropsets of highest impact: the pairs that a set merges, less its size."""
    splits = pruned.splits
    a, b = _merging_pairs(pruned, engine)
    fingerprints = (
        splits.fingerprints[a, 0] ^ splits.fingerprints[b, 0]
    )  # of the taxa in which the two differ
    _, first, pairs = np.unique(
        np.minimum(fingerprints, fingerprints ^ splits.fingerprints[-1, 0]),
        return_index=True,
        return_counts=True,
    )
    first = first[pairs >= least_pairs]
    pairs = pairs[pairs >= least_pairs]
    protected = pack_flags(limits.protected[None, :-1])
    found = []
    for start in range(0, len(first), _DROPSETS_AT_ONCE):
        part = slice(start, start + _DROPSETS_AT_ONCE)
        apart = (splits.sides[a[first[part]]] ^ splits.sides[b[first[part]]]) & splits.kept
        for bits in (apart, apart ^ splits.kept):
            sizes = np.bitwise_count(bits).sum(axis=1, dtype=np.int64)
            most = min(pruned.taxa_left // 2, limits.most - len(pruned.dropped))
            allowed = np.flatnonzero((sizes <= most) & ~(bits & protected).any(axis=1))
            found.append((pairs[part][allowed] - sizes[allowed], bits[allowed]))
        impacts, rows = (np.concatenate(column) for column in zip(*found, strict=True))
        best = impacts >= np.sort(impacts)[-_RECOUNTED:][:1].min(initial=impacts.max(initial=0))
        found = [(impacts[best], rows[best])]
    listed = [
        (impact, np.flatnonzero(unpack_flags(row, pruned.width)).tolist())
        for impacts, rows in found
        for impact, row in zip(impacts.tolist(), rows, strict=True)
    ]
    return sorted(listed, key=lambda entry: (-entry[0], len(entry[1]), entry[1]))[:_RECOUNTED]


def merging_drops(
    pruned: PrunedProfile, limits: Limits, for_resolution: bool, engine: Engine
) -> Iterator[list[int]]:
    """Drop the set of highest impact while that is above 0. Ties go to the smaller, then by name.

    For resolution, lost taxa cost nothing. Then the splits that go with them matter, so the sets
    of highest impact are recounted exactly, and the one that adds most splits is dropped.
    """
    while candidates := _dropsets(pruned, limits, 1 if for_resolution else 2, engine):
        merit, taxa = candidates[0]
        if for_resolution:
            rows = np.full((len(candidates), max(len(taxa) for _, taxa in candidates)), -1)
            for row, (_, dropset) in zip(rows, candidates, strict=True):
                row[: len(dropset)] = dropset
            gains = pruned.gains(rows)
            best = np.lexsort(((rows >= 0).sum(axis=1), -gains))[0]
            merit = gains[best]
            taxa = candidates[best][1]
        if merit <= 0:
            return
        pruned.drop(taxa)
        yield taxa
