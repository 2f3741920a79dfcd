"""Transfer support (Lemoine et al. 2018) and internode certainty (Salichos et al. 2014).

Both compare each split of the reference tree with the distinct splits of the tree set.
"""

import numpy as np

from gpuphylo.analysis.consensus._transfer import lower_distances
from gpuphylo.analysis.consensus.frequencies import Frequencies
from gpuphylo.engine import scheduler
from gpuphylo.engine.bits import BitRows, CompatibilityJob, SharedBitsJob, compatible_pairs
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.runtime.arrays import Array, unpack_flags, words_for
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.layout import transposed
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits

_MOST_ROWS = 1024
_MOST_STRIP_CELLS = 1 << 25
_FIRST_RIVALS = 8192
_ICA_SHARE = 0.05


class SplitComparison:
    """The splits of a reference tree beside those of a tree set."""

    def __init__(
        self,
        reference: ReferenceSplits,
        profile: SplitProfile,
        frequencies: Frequencies,
        engine: Engine,
    ) -> None:
        self.reference, self.profile, self.frequencies = reference, profile, frequencies
        self.engine, self.clades = engine, Clades(profile, None, engine.threads)

    def bit_rows(self, of: ReferenceSplits | Clades, splits: Array) -> BitRows:
        words = words_for(len(self.profile.taxa))
        return BitRows(len(splits), words, lambda rows: of.bits(splits[rows]))


class _TransferSink(Sink):
    """Rows are the reference's splits and columns the set's, both by rising size of smaller side.

    It keeps the transfer distance of each split in the current strip to each tree.
    """

    def __init__(self, splits: SplitComparison) -> None:
        reference, profile = splits.reference, splits.profile
        self._splits, self._taxa = splits, len(profile.taxa) + profile.rooted
        self.smaller_sides = np.minimum(reference.sizes, self._taxa - reference.sizes).astype(int)
        other_sides = np.minimum(splits.clades.sizes, self._taxa - splits.clades.sizes)
        self.rows = np.argsort(self.smaller_sides, kind="stable")
        self.columns = np.argsort(other_sides, kind="stable")
        self._column_sides = other_sides[self.columns]
        self._postings = transposed(profile.incidence, profile.counts)[0].pair
        self.most_rows = max(min(_MOST_ROWS, _MOST_STRIP_CELLS // profile.trees), 1)
        # Every tree has the leaves' branches, which are p - 1 moves from a side of p taxa.
        self.most_moves = (self.smaller_sides - 1) * splits.frequencies.total
        self._moves = self.most_moves.astype(splits.frequencies.counts.dtype)
        self._strip, self._distances = range(0), np.empty((0, profile.trees), np.int32)
        self._strip_ends: dict[int, int] = {}

    def wants(self, tile: Tile) -> bool:
        """A side of 2p - 1 taxa or more is no nearer to a side of p than a leaf is."""
        self._strip_ends[tile.top] = tile.bottom  # a GPU may hand the tile over in parts
        largest = self.smaller_sides[self.rows[tile.bottom - 1]]
        return bool(self._column_sides[tile.left] < 2 * largest - 1)

    def accept(self, tile: Tile, processed: Array) -> None:
        splits, rows, columns = self._splits, self.rows[tile.rows], self.columns[tile.columns]
        if tile.top not in self._strip:
            self._finish_strip()
            self._strip = range(tile.top, self._strip_ends[tile.top])
            by_leaf = self.smaller_sides[self.rows[self._strip], None].astype(np.int32) - 1
            self._distances = np.repeat(by_leaf, splits.profile.trees, axis=1)
        sizes = (splits.reference.sizes[rows], splits.clades.sizes[columns])
        distances = self._distances[tile.top - self._strip.start :]
        lower_distances(processed, *sizes, self._taxa, columns, self._postings, distances)

    def _finish_strip(self) -> None:
        weights, distances = self._splits.frequencies.weights, self._distances
        weighted = distances if weights is None else distances * weights
        self._moves[self.rows[self._strip.start : self._strip.stop]] = weighted.sum(axis=1)

    def moves(self) -> Array:
        """For each split of the reference, its transfer distances summed over the trees."""
        self._finish_strip()
        return self._moves


def transfer_support(splits: SplitComparison) -> tuple[Array, Array]:
    """Each split's support, as a numerator and a denominator. A root counts as one more taxon."""
    sink = _TransferSink(splits)
    job = SharedBitsJob(
        splits.bit_rows(splits.reference, sink.rows), splits.bit_rows(splits.clades, sink.columns)
    )
    scheduler.run(job, sink, engine=splits.engine, label="Transfer support")
    return np.maximum(sink.most_moves - sink.moves(), 0), sink.most_moves


def _certainty(counts_by_rank: list[Array]) -> Array:
    """1 + the sum of p ln p / ln q, over the q counts of a split and its rivals.

    The first count is the split's own. A count of 0 stands for no rival.
    """
    counts = np.stack(counts_by_rank, axis=1).astype(np.float64)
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
        self.first, self._columns = np.full(rows, -1), columns

    def wants(self, tile: Tile) -> bool:
        return bool((self.first[tile.rows] < 0).any())

    def postprocess(self, tile: Tile, reduced: Array) -> Array:
        conflicts = _conflicts(tile, reduced, self._columns)
        return np.where(conflicts.any(axis=1), 64 * tile.left + conflicts.argmax(axis=1), -1)

    def accept(self, tile: Tile, processed: Array) -> None:
        np.copyto(self.first[tile.rows], processed, where=self.first[tile.rows] < 0)


def _first_rivals(splits: SplitComparison, by_frequency: Array, taxa: int) -> Array:
    """For each split of the reference, the most frequent split that conflicts with it, or -1."""
    rivals, start, stop = np.full(len(splits.reference), -1), 0, _FIRST_RIVALS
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


class _AllRivals(Sink):
    """Finds ICA from the conflicts of the reference's splits with the `frequent` ones."""

    whole_rows = True
    bytes_a_cell = 64 * 6  # a cell is 64 pairs, each with a count and some flags

    def __init__(self, splits: SplitComparison, frequent: Array, rivals: Array, taxa: int) -> None:
        self._splits, self._frequent, self._rivals, self._taxa = splits, frequent, rivals, taxa
        self.frequent_bits = splits.clades.bits(frequent)
        self._counts = np.append(splits.frequencies.counts, 0)  # the index -1 is no split
        self._first_two = [self._counts[splits.reference.found], self._counts[rivals]]
        self.ic = _certainty(self._first_two)
        self.ica = self.ic.copy()

    def accept(self, tile: Tile, processed: Array) -> None:
        splits, frequent, rival = self._splits, self._frequent, self._rivals[tile.rows]
        counts = [by_split[tile.rows] for by_split in self._first_two]
        candidates = _conflicts(tile, processed, len(frequent))
        while len(rows := np.flatnonzero(candidates.any(axis=1))):
            rival_bits = splits.clades.bits(rival[rows])
            fits = compatible_pairs(rival_bits, self.frequent_bits, self._taxa, splits.engine)
            candidates[rows] &= ~unpack_flags(fits, len(frequent))
            rival = np.where(candidates.any(axis=1), frequent[candidates.argmax(axis=1)], -1)
            counts.append(self._counts[rival])
        self.ica[tile.rows] = _certainty(counts)


def internode_certainty(splits: SplitComparison) -> tuple[Array, Array]:
    """IC, against the most frequent conflicting split, and ICA, against all that matter.

    Those are in over a twentieth of the trees, and conflict with each rival that came before.
    """
    frequencies, profile = splits.frequencies, splits.profile
    by_frequency = frequencies.falling(np.flatnonzero(frequencies.counts > 0))
    frequent = by_frequency[: int(frequencies.above(_ICA_SHARE).sum())]
    taxa = -1 if profile.rooted else len(profile.taxa)
    sink = _AllRivals(splits, frequent, _first_rivals(splits, by_frequency, taxa), taxa)
    rows = splits.bit_rows(splits.reference, np.arange(len(splits.reference)))
    job = CompatibilityJob(rows, sink.frequent_bits, taxa)
    scheduler.run(job, sink, engine=splits.engine, label="Internode certainty")
    return sink.ic, sink.ica
