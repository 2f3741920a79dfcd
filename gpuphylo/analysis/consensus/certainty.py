"""Internode certainty (Salichos et al. 2014), by two routes that find the same rivals.

A split's first rival is the most frequent split that conflicts with it. Further rivals are in over
a twentieth of the trees, and conflict with it and with each rival before them.
"""

import numpy as np

from gpuphylo.analysis.consensus._rivals import RootedReference, add_rivals
from gpuphylo.analysis.consensus.split_comparison import SplitComparison
from gpuphylo.engine import scheduler
from gpuphylo.engine.bits import CompatibilityJob, compatible_pairs
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.runtime.arrays import Array, offsets_of, unpack_flags, words_for
from gpuphylo.runtime.parallel import batches
from gpuphylo.runtime.progress import Progress

_MOST_ROWS = 1024
_FIRST_RIVALS = 8192
_ICA_SHARE = 0.05
_MOST_RIVALS = 20  # no tree holds two of them, and each is in over a twentieth of the trees
_BYTES_OF_BITS = 16 << 20
_FEWEST_TAXA_BY_WALKING = 1000
_STEPS_PER_CALL = 1 << 24


def _certainty(counts: Array) -> Array:
    """1 + the sum of p ln p / ln q, over the q counts of a split and its rivals.

    The first count is the split's own. A count of 0 stands for no rival.
    """
    counts = counts.astype(np.float64)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    entropy = -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=1)
    contenders = np.maximum(1 + (counts[:, 1:] > 0).sum(axis=1), 2)
    certainty = np.maximum(1 - entropy / np.log(contenders), 0)
    return np.where(counts[:, 1] > counts[:, 0], -certainty, certainty) + 0.0


def _conflicts(tile: Tile, compatible: Array, columns: int) -> Array:
    return ~unpack_flags(compatible, min(64 * tile.right, columns) - 64 * tile.left)


class _FirstConflicts(Sink):
    """For each row, the first column that it conflicts with, or -1."""

    most_rows = _MOST_ROWS

    def __init__(self, rows: int, columns: int) -> None:
        self.first = np.full(rows, -1)
        self._columns = columns

    def wants(self, tile: Tile) -> bool:
        return bool((self.first[tile.rows] < 0).any())

    def postprocess(self, tile: Tile, reduced: Array) -> Array:
        conflicts = _conflicts(tile, reduced, self._columns)
        return np.where(conflicts.any(axis=1), 64 * tile.left + conflicts.argmax(axis=1), -1)

    def accept(self, tile: Tile, processed: Array) -> None:
        np.copyto(self.first[tile.rows], processed, where=self.first[tile.rows] < 0)


def _first_rivals(splits: SplitComparison, by_frequency: Array, taxa: int) -> Array:
    """For each split of the reference, the most frequent split that conflicts with it, or -1."""
    rivals = np.full(len(splits.reference), -1)
    start = 0
    stop = _FIRST_RIVALS
    is_open = splits.reference.values(splits.profile.counts) < splits.profile.trees
    # Most splits meet a rival among the first few, so only the others go on to the next round.
    while start < len(by_frequency) and len(rows := np.flatnonzero(is_open & (rivals < 0))):
        columns = by_frequency[start:stop]
        sink = _FirstConflicts(len(rows), len(columns))
        job = CompatibilityJob(
            splits.bit_rows(splits.reference, rows), splits.bit_rows(splits.clades, columns), taxa
        )
        scheduler.run(job, sink, engine=splits.engine, label="Internode certainty")
        rivals[rows] = np.where(sink.first < 0, -1, columns[sink.first])
        start, stop = stop, 4 * stop
    return rivals


def rivals_by_bits(splits: SplitComparison, by_frequency: Array, frequent: int) -> Array:
    """A row for each split of the reference, with its rivals in order, and then -1."""
    profile = splits.profile
    clades = splits.clades
    engine = splits.engine
    taxa = -1 if profile.rooted else len(profile.taxa)
    rivals = np.full((len(splits.reference), _MOST_RIVALS), -1)
    rivals[:, 0] = _first_rivals(splits, by_frequency, taxa)
    contested = np.flatnonzero(np.isin(rivals[:, 0], by_frequency[:frequent]))
    step = int(np.clip(_BYTES_OF_BITS // (8 * words_for(len(profile.taxa))), 64, 4096))

    def conflicts(bits: Array, column_bits: Array) -> Array:
        return ~unpack_flags(compatible_pairs(bits, column_bits, taxa, engine), len(column_bits))

    def extend(rows: Array, columns: Array, column_bits: Array) -> None:
        is_candidate = conflicts(splits.reference.bits(rows), column_bits)
        for place in range(_MOST_RIVALS):
            is_open = is_candidate.any(axis=1)
            rows = rows[is_open]
            is_candidate = is_candidate[is_open]
            if not len(rows):
                return
            known = rivals[rows, place]
            rivals[rows, place] = np.where(known < 0, columns[is_candidate.argmax(axis=1)], known)
            distinct, of_row = np.unique(rivals[rows, place], return_inverse=True)
            is_candidate &= conflicts(clades.bits(distinct), column_bits)[of_row]

    with Progress("Further rivals", len(contested) * frequent, " pairs", engine.progress) as bar:
        for left in range(0, frequent if len(contested) else 0, step):
            columns = by_frequency[left : min(left + step, frequent)]
            column_bits = clades.bits(columns)
            for top in range(0, len(contested), step):
                extend(rows := contested[top : top + step], columns, column_bits)
                bar.advance(len(rows) * len(columns))
    return rivals


def _depth(tree: RootedReference, taxa: int) -> float:
    """The mean number of inner nodes above a leaf."""
    return float(tree.sizes[taxa:].sum()) / taxa


def rivals_by_walking(splits: SplitComparison, by_frequency: Array, frequent: int) -> Array:
    """The same as `rivals_by_bits`."""
    clades = splits.clades
    tree = RootedReference(*splits.reference.as_clades)
    rivals = np.full((len(splits.reference), _MOST_RIVALS), -1)
    total = len(clades.sizes)
    sizes = (len(tree.sizes), len(tree.sizes) + 1, clades.taxa, total, total)
    scratch = tuple(np.full(size, -1, np.int32) for size in sizes)
    scratch[0][:] = 0
    steps = offsets_of(clades.sizes[by_frequency]) * max(int(_depth(tree, clades.taxa)), 1)
    with Progress(
        "Internode certainty", len(by_frequency), " splits", splits.engine.progress
    ) as bar:
        for part in batches(steps, _STEPS_PER_CALL):
            candidates = by_frequency[part]
            add_rivals(candidates, frequent - part.start, clades.arrays, tree, scratch, rivals)
            bar.advance(len(candidates))
    return rivals


def _walking_is_quicker(splits: SplitComparison) -> bool:
    """By rough costs in nanoseconds. Walking loses on trees that are as deep as ladders."""
    clades = splits.clades
    reference = splits.reference
    if clades.taxa < _FEWEST_TAXA_BY_WALKING:
        return False
    depth = _depth(RootedReference(*reference.as_clades), clades.taxa)
    by_bits = len(reference) * len(clades.sizes) * 0.1 * words_for(clades.taxa)
    return 2 * depth * float(clades.sizes.sum()) < by_bits / splits.engine.first.speedup


def internode_certainty(splits: SplitComparison) -> tuple[Array, Array]:
    """IC, against the first rival, and ICA, against all."""
    frequencies = splits.frequencies
    by_frequency = frequencies.falling(np.flatnonzero(frequencies.counts > 0))
    find = rivals_by_walking if _walking_is_quicker(splits) else rivals_by_bits
    rivals = find(splits, by_frequency, int(frequencies.above(_ICA_SHARE).sum()))
    used = max(int((rivals >= 0).any(axis=0).sum()), 1)
    contenders = np.column_stack((splits.reference.found, rivals[:, :used]))
    counts = np.append(frequencies.counts, 0)[contenders]  # the index -1 is no split
    return _certainty(counts[:, :2]), _certainty(counts)
