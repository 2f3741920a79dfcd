"""Exact RF as a job for the scheduler, and the cost rule that picks its kernel."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cpu_fallback import sliced
from cpu_fallback.scale import SCALES
from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.engine import cpu
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array, RaggedArray, Scratch, bounds
from gpuphylo.runtime.backend import Backend, DeviceArray, RfKernel
from gpuphylo.runtime.memory import fewer_trees, fits_memory, require_memory
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.splits.layout import ColumnLists, FrequentSplits, RfColumns, minority_counts
from gpuphylo.splits.profile import SplitProfile

_POSTING_OVERHEAD = 24  # reaching a posting list costs as much as this many of its entries
_KEPT_LIST_BYTES = 48 << 20
_FREE_MATRIX_BYTES = 64 << 20
_for_rows = Scratch(np.uint16)


class Choice(NamedTuple):
    cell_cost: float
    kernel: RfKernel
    least_dense: int


def choose_kernel(counts: Array, trees: int, kernels: tuple[RfKernel, ...]) -> Choice:
    """The kernel, and the count from which a column is dense, with the least estimated time."""
    splits_by_count = np.bincount(counts, minlength=2)
    occurring = np.flatnonzero(splits_by_count)
    by_minority = np.bincount(minority_counts(occurring, trees), splits_by_count[occurring])
    tree_counts = np.flatnonzero(by_minority[2:]) + 2
    columns = by_minority[tree_counts]
    entries = int((columns * tree_counts).sum())
    # To bound memory, a large bit matrix may not outgrow the lists that it is made from.
    room = max(_FREE_MATRIX_BYTES, 4 * entries)
    while room > 1 << 20 and not fits_memory(room + 9 * entries):
        room //= 2
    fits = np.cumsum(columns[::-1])[::-1] * (trees / 8) <= room
    choices = []
    for kernel in kernels:
        padding = -(-trees // kernel.block) * kernel.block / trees
        dense = padding * (kernel.column + kernel.entry * tree_counts / trees)
        visits = -(-trees // sliced.INDEX_STEP) if kernel in (cpu.SLICED, cpu.POPCOUNT) else 1
        rare = kernel.posting * tree_counts * (tree_counts + visits * _POSTING_OVERHEAD) / trees**2
        is_dense = (dense <= rare) & fits
        # Not a dot product, after which the threads of BLAS would spin on every core.
        cost = padding * kernel.cell + float((columns * np.where(is_dense, dense, rare)).sum())
        choices.append(Choice(cost, kernel, int(tree_counts[is_dense].min(initial=trees + 1))))
    return min(choices)


@dataclass(eq=False)
class RfJob(DistanceJob):
    scale: int
    incidence: RaggedArray
    counts: Array
    threads: int

    _choices: dict[tuple[RfKernel, ...], Choice] = field(default_factory=dict)

    @functools.cached_property
    def _shared(self) -> FrequentSplits:
        return FrequentSplits.of(self.counts, 2, self.threads)

    @property
    def listed(self) -> int:
        """The entries of all trees' lists, in which absences stand for the majority's splits."""
        trees = len(self.incidence.offsets) - 1
        saved = self._shared.counts - minority_counts(self._shared.counts, trees)
        return int(self.incidence.offsets[-1] - saved.sum())

    def _choice(self, kernels: tuple[RfKernel, ...]) -> Choice:
        if kernels not in self._choices:
            trees = len(self.incidence.offsets) - 1
            counts = self._shared.counts
            most_listed = np.diff(self.incidence.offsets).max() + (counts > trees // 2).sum()
            fit = [k for k in kernels if k.name != "sliced" or most_listed <= sliced.MOST_SHARED]
            self._choices[kernels] = choose_kernel(counts, trees, tuple(fit))
        return self._choices[kernels]

    @property
    def cell_cost(self) -> float:
        return self._choice((cpu.SLICED, cpu.POPCOUNT)).cell_cost

    @property
    def gpu_cost(self) -> float:
        return self._choice(gpu_costs.RF_KERNELS).cell_cost

    def columns_on(self, backend: Backend, for_other_trees: bool) -> "Sliced | Popcount":
        """Another tree can share a split that only one of these trees has."""
        choice = self._choice(backend.rf_kernels)
        listed = (
            FrequentSplits.of(self.counts, 1, self.threads) if for_other_trees else self._shared
        )
        columns = RfColumns(self.incidence, listed, choice.least_dense, self.threads)
        return (Sliced if choice.kernel.name == "sliced" else Popcount)(self, columns, backend)

    def prepare(self, backend: Backend) -> PreparedJob:
        return self.columns_on(backend, for_other_trees=False)


def largest_rf(most_splits: int, scale: str) -> float:
    return {"count": 2 * most_splits, "half": most_splits, "rate": 1}[scale]


def exact_rf(profile: SplitProfile, pairs: Pairs, options: MetricOptions, engine: Engine) -> RfJob:
    return RfJob(
        pairs,
        options.natural_dtype,
        SCALES[options.scale],
        profile.incidence,
        profile.counts,
        engine.threads,
        bound=largest_rf(profile.most_splits, options.scale),
        content=profile.content,
    )


def _group_lists(columns: RfColumns, threads: int, first: int) -> ColumnLists:
    return columns.lists(slice(first, min(first + sliced.GROUP_ROWS, columns.trees)), threads)


class Sliced:
    """The lists of a large set would double its memory, so they are made again for each strip."""

    best_height = sliced.GROUP_ROWS

    def __init__(self, job: RfJob, columns: RfColumns, backend: Backend) -> None:
        self._pairs = job.pairs
        self._scale = job.scale
        self._columns = columns
        trees = columns.trees
        # Each panel visits every posting list again. Without bit columns, it can be wide.
        self.best_width = sliced.INDEX_STEP * (1 if columns.dense_width else 4)
        firsts = range(0, trees, sliced.GROUP_ROWS)
        group_bytes = 4 * job.listed // len(firsts) + 1
        keeps_all = group_bytes * len(firsts) <= _KEPT_LIST_BYTES
        kept = len(firsts) if keeps_all else min(2 * job.threads + 2, len(firsts))
        needed = (
            kept * group_bytes + trees * columns.dense_width // 8 + 5 * columns.rare_counts.sum()
        )
        require_memory(int(needed), "the lists of splits", fewer_trees(job.pairs.rows))
        self._lists_from: Callable[[int], ColumnLists]
        if len(firsts) < job.threads:  # a thread for each group would leave the others idle
            made = {first: _group_lists(columns, job.threads, first) for first in firsts}
            self._lists_from = made.__getitem__
        else:
            make = functools.partial(_group_lists, columns, 1)
            self._lists_from = functools.lru_cache(kept)(make)
        self._blocks = sliced.empty_blocks(trees, columns.dense_width)
        self._sizes = np.empty(trees, np.int32)
        rare = ordered_map(self._enter_group, firsts, job.threads)
        postings, index = columns.postings(rare, sliced.INDEX_STEP)
        splits = np.diff(job.incidence.offsets).astype(np.int32)
        longest = int(self._sizes.max())
        self._trees = sliced.PreparedTrees(
            self._blocks, postings.pair, index, self._sizes, splits, longest, self.best_width
        )

    def _enter_group(self, first: int) -> RaggedArray:
        sizes, dense, rare = self._lists_from(first)
        self._sizes[first : first + len(sizes)] = sizes
        sliced.set_column_bits(*dense, self._blocks[first // sliced.BLOCK_TREES :].view(np.uint8))
        return rare

    def rows_of(self, tile: Tile) -> Iterator[sliced.RfRows]:
        """A group at a time. Each must be used before the next, since they share memory."""
        rows, columns = self._pairs.items(tile)
        first_group = rows.start - rows.start % sliced.GROUP_ROWS
        for first in range(first_group, rows.stop, sliced.GROUP_ROWS):
            _, dense, rare = self._lists_from(first)
            top = max(first, rows.start)
            own = slice(top - first, min(sliced.GROUP_ROWS, rows.stop - first))
            own_dense = (bounds(dense.offsets, own), dense.values)
            own_rare = (bounds(rare.offsets, own), rare.values)
            yield sliced.rf_rows(self._trees, own_dense, own_rare, top, columns, _for_rows.take)

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        for rows in self.rows_of(tile):
            sliced.sliced_rf(rows, self._scale, out[rows.first_row - tile.top :])

    def compare(self, splits: RaggedArray, trees: slice, scale: int, out: DeviceArray) -> None:
        """From other trees, whose splits have these trees' numbers, to some of these trees."""
        sizes, dense, rare = self._columns.lists_of(splits)
        with_others = self._trees._replace(
            sizes=np.concatenate((self._sizes, sizes)),
            longest=int(sizes.max(initial=0)),
            splits=np.concatenate((self._trees.splits, np.diff(splits.offsets)), dtype=np.int32),
        )
        first = len(self._sizes)
        rows = sliced.rf_rows(with_others, dense.pair, rare.pair, first, trees, _for_rows.take)
        sliced.sliced_rf(rows, scale, out)


class Popcount:
    best_width = 0

    def __init__(self, job: RfJob, columns: RfColumns, backend: Backend) -> None:
        self._pairs = job.pairs
        self._scale = job.scale
        self._columns = columns
        self._backend = backend
        require_memory(9 * job.listed, "the lists of splits", fewer_trees(job.pairs.rows))
        sizes, dense, rare = columns.lists(slice(0, columns.trees), job.threads)
        self._bits = backend.empty((len(sizes), -(-columns.dense_width // 64)), np.uint64)
        backend.kernels.pack_bits(*map(backend.upload, dense), self._bits)
        self._rare = RaggedArray(*map(backend.upload, rare))
        postings = columns.postings([rare], columns.trees)[0]
        self._postings = RaggedArray(*map(backend.upload, postings))
        self._sizes = backend.upload(sizes)
        self._splits = backend.upload(np.diff(job.incidence.offsets).astype(np.int32))

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        kernels = self._backend.kernels
        rows, columns = self._pairs.items(tile)
        rare = self._backend.empty(tile.shape, np.int32)
        row_lists = (bounds(self._rare.offsets, rows), self._rare.values)
        kernels.rare_shared(*row_lists, *self._postings, columns.start, rare)
        kernels.rf_tile(
            self._bits[rows],
            self._bits[columns],
            rare,
            self._sizes[rows],
            self._sizes[columns],
            self._splits[rows],
            self._splits[columns],
            self._scale,
            rows.start - columns.start,
            tile.upper,
            out,
        )

    def compare(self, splits: RaggedArray, trees: slice, scale: int, out: DeviceArray) -> None:
        """From other trees, whose splits have these trees' numbers, to some of these trees."""
        backend = self._backend
        sizes, dense, rare_lists = self._columns.lists_of(splits)
        bits = backend.empty((len(sizes), self._bits.shape[1]), np.uint64)
        backend.kernels.pack_bits(*map(backend.upload, dense), bits)
        rare = backend.empty(out.shape, np.int32)
        backend.kernels.rare_shared(
            *map(backend.upload, rare_lists), *self._postings, trees.start, rare
        )
        past_the_end = out.shape[1]  # as the diagonal, since no cell pairs a tree with itself
        backend.kernels.rf_tile(
            bits,
            self._bits[trees],
            rare,
            backend.upload(sizes),
            self._sizes[trees],
            backend.upload(np.diff(splits.offsets).astype(np.int32)),
            self._splits[trees],
            scale,
            past_the_end,
            False,
            out,
        )
