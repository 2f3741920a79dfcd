"""Transfer support (Lemoine et al. 2018), by two routes that give the same numbers.

One compares each split of the reference with each distinct split of the set, as rows of bits. That
is quadratic in the taxa, but is shared among the trees. The other takes one tree at a time, in
near-linear time.
"""

import math
from collections.abc import Callable

import numpy as np

from cpu_fallback.jit import kernel, uint32
from gpuphylo.analysis.consensus._transfer_by_paths import (
    HeavyPaths,
    find_heavy_paths,
    transfer_distances,
)
from gpuphylo.analysis.consensus.split_comparison import SplitComparison
from gpuphylo.engine import scheduler
from gpuphylo.engine.bits import SharedBitsJob
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.runtime.arrays import Array, words_for
from gpuphylo.runtime.parallel import ordered_map, ranges
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.layout import transposed


@kernel
def lower_distances(
    shared: Array,
    sizes_a: Array,
    sizes_b: Array,
    taxa: int,
    splits: Array,
    postings: tuple[Array, Array],
    best: Array,
) -> None:
    """Lower `best[i, t]` to the taxa that must move to turn split i into one that tree t holds.

    `shared` has the common taxa of the splits i and `splits`. Most pairs are no closer than a
    leaf branch is, and are passed over without a look at their trees.
    """
    offsets, trees = postings
    for i in range(shared.shape[0]):
        row = best[i]
        by_leaf = min(sizes_a[i], taxa - sizes_a[i]) - 1
        for j in range(shared.shape[1]):
            apart = sizes_a[i] + sizes_b[j] - 2 * shared[i, j]
            distance = min(apart, taxa - apart)
            if distance < by_leaf:
                for tree in trees[offsets[splits[j]] : offsets[splits[j] + 1]]:
                    row[uint32(tree)] = min(row[uint32(tree)], distance)


_MOST_ROWS = 1024
_MOST_STRIP_CELLS = 1 << 25
_MOST_WAITING_CELLS = 1 << 22
_WORTH_THREADS = 1 << 14
_FEWEST_TAXA_BY_PATHS = 1000


class _TransferSink(Sink):
    """Rows are the reference's splits and columns the set's, both by rising size of smaller side.

    It keeps the transfer distance of each split in the current strip to each tree. Tiles wait until
    there are enough of them for threads to share by rows.
    """

    def __init__(self, splits: SplitComparison) -> None:
        reference = splits.reference
        profile = splits.profile
        self._splits = splits
        self._taxa = len(profile.taxa) + profile.rooted
        self.smaller_sides = np.minimum(reference.sizes, self._taxa - reference.sizes).astype(int)
        other_sides = np.minimum(splits.clades.sizes, self._taxa - splits.clades.sizes)
        self.rows = np.argsort(self.smaller_sides, kind="stable")
        self.columns = np.argsort(other_sides, kind="stable")
        self._column_sides = other_sides[self.columns]
        self._postings = transposed(profile.incidence, profile.counts)[0].pair
        self.most_rows = max(min(_MOST_ROWS, _MOST_STRIP_CELLS // profile.trees), 1)
        # Every tree has the leaves' branches, which are p - 1 moves from a side of p taxa.
        most_moves = (self.smaller_sides - 1) * splits.frequencies.total
        self._moves = most_moves.astype(splits.frequencies.counts.dtype)
        self._strip = range(0)
        self._distances = np.empty((0, profile.trees), np.int32)
        self._strip_ends: dict[int, int] = {}
        self._waiting: list[tuple[Tile, Array]] = []
        self._is_new_strip = False

    def wants(self, tile: Tile) -> bool:
        """A side of 2p - 1 taxa or more is no nearer to a side of p than a leaf is."""
        self._strip_ends[tile.top] = tile.bottom  # a GPU may hand the tile over in parts
        largest = self.smaller_sides[self.rows[tile.bottom - 1]]
        return bool(self._column_sides[tile.left] < 2 * largest - 1)

    def accept(self, tile: Tile, processed: Array) -> None:
        if tile.top not in self._strip:
            self._finish_strip()
            self._strip = range(tile.top, self._strip_ends[tile.top])
            self._distances = np.empty((len(self._strip), self._splits.profile.trees), np.int32)
            self._is_new_strip = True
        self._waiting.append((tile, processed))
        if sum(one.cells for one, _ in self._waiting) > _MOST_WAITING_CELLS:
            self._in_threads(self._lower)

    def _in_threads(self, work: Callable[[slice], None]) -> None:
        """`work` gets rows of the strip, counted from its top, and uses up the waiting tiles."""
        threads = self._splits.engine.threads if self._distances.size > _WORTH_THREADS else 1
        step = -(-len(self._strip) // threads) or 1
        parts = [slice(some.start, some.stop) for some in ranges(len(self._strip), step)]
        list(ordered_map(work, parts, threads))
        self._waiting = []
        self._is_new_strip = False

    def _lower(self, some: slice) -> None:
        splits = self._splits
        own = self._strip[some]
        if self._is_new_strip:
            self._distances[some] = self.smaller_sides[self.rows[own.start : own.stop], None] - 1
        for tile, shared in self._waiting:
            top = max(tile.top, own.start)
            bottom = max(min(tile.bottom, own.stop), top)
            columns = self.columns[tile.columns]
            lower_distances(
                shared[top - tile.top : bottom - tile.top],
                splits.reference.sizes[self.rows[top:bottom]],
                splits.clades.sizes[columns],
                self._taxa,
                columns,
                self._postings,
                self._distances[top - self._strip.start :],
            )

    def _finish_rows(self, some: slice) -> None:
        self._lower(some)
        weights = self._splits.frequencies.weights
        distances = self._distances[some]
        weighted = distances if weights is None else distances * weights
        self._moves[self.rows[self._strip[some]]] = weighted.sum(axis=1)

    def _finish_strip(self) -> None:
        self._in_threads(self._finish_rows)

    def moves(self) -> Array:
        """For each split of the reference, its transfer distances summed over the trees."""
        self._finish_strip()
        return self._moves


def moves_by_bits(splits: SplitComparison) -> Array:
    """For each split of the reference, its transfer distances summed over the trees."""
    sink = _TransferSink(splits)
    job = SharedBitsJob(
        splits.bit_rows(splits.reference, sink.rows), splits.bit_rows(splits.clades, sink.columns)
    )
    scheduler.run(job, sink, engine=splits.engine, label="Transfer support")
    return sink.moves()


def _heavy_paths(nodes: Array) -> HeavyPaths:
    paths = HeavyPaths(*np.empty((len(HeavyPaths._fields), len(nodes)), np.int32))
    find_heavy_paths(nodes, paths)
    return paths


def moves_by_paths(splits: SplitComparison) -> Array:
    """The same as `moves_by_bits`."""
    reference = splits.reference
    profile = splits.profile
    weights = splits.frequencies.weights
    paths = _heavy_paths(reference.codes)
    taxa = len(profile.taxa)

    def distances_to(tree: int) -> Array:
        nodes = profile.node_table.topology().take(np.array([tree])).nodes
        is_absent = ~np.isin(reference.found, profile.incidence.row(tree))  # the others are at 0
        wanted = np.full(len(reference.codes), -1, np.int32)
        wanted[reference.first_nodes[is_absent]] = np.flatnonzero(is_absent)
        segments = 2 << (len(nodes) - taxa).bit_length()
        state = np.zeros((segments, 4), np.int32), np.empty(segments + 1, np.int32)
        out = np.zeros(len(reference), np.int32)
        transfer_distances(
            paths,
            reference.items,
            wanted,
            reference.sizes,
            taxa + profile.rooted,
            nodes,
            _heavy_paths(nodes),
            np.empty(taxa, np.int32),
            state,
            out,
        )
        return out

    moves = np.zeros(len(reference), splits.frequencies.counts.dtype)
    engine = splits.engine
    with Progress("Transfer support", profile.trees, " trees", engine.progress) as bar:
        for tree, found in enumerate(
            ordered_map(distances_to, range(profile.trees), engine.threads)
        ):
            moves += found if weights is None else found * weights[tree]
            bar.advance()
    return moves


def _paths_are_quicker(splits: SplitComparison) -> bool:
    """By rough costs in nanoseconds."""
    profile = splits.profile
    taxa = len(splits.profile.taxa)
    by_bits = len(splits.reference) * len(profile.counts) * (1 + 0.1 * words_for(taxa))
    by_paths = 3 * profile.trees * taxa * math.log2(taxa) ** 2
    return taxa >= _FEWEST_TAXA_BY_PATHS and by_paths < by_bits / splits.engine.first.speedup


def transfer_support(splits: SplitComparison) -> tuple[Array, Array]:
    """Each split's support, as a numerator and a denominator. A root counts as one more taxon."""
    sizes = splits.reference.sizes
    taxa = len(splits.profile.taxa) + splits.profile.rooted
    most_moves = (np.minimum(sizes, taxa - sizes).astype(int) - 1) * splits.frequencies.total
    moves = (moves_by_paths if _paths_are_quicker(splits) else moves_by_bits)(splits)
    return np.maximum(most_moves - moves, 0), most_moves
