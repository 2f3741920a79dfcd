"""Exact RF as a job for the scheduler, and the cost rule that picks its kernel."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback import sliced
from cpu_fallback.scale import SCALES
from gpuphylo.engine import cpu, gpu_costs
from gpuphylo.engine.backend import Backend, DeviceArray, RfKernel
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.metrics.declaration import Computation, Request
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds
from gpuphylo.runtime.memory import fewer_trees, fits_memory, require_memory
from gpuphylo.splits.layout import RfLayout, minority_counts, rf_layout
from gpuphylo.splits.profile import SplitProfile

_POSTING_OVERHEAD = 12  # reaching a posting list costs as much as this many of its entries
_PANEL_BYTES = 1 << 20
_CELLS_A_SEARCH = 100
_FREE_MATRIX_BYTES = 64 << 20


class Choice(NamedTuple):
    cell_cost: float
    kernel: RfKernel
    least_dense: int


def choose_kernel(counts: Array, trees: int, kernels: tuple[RfKernel, ...]) -> Choice:
    """The kernel, and the count from which a column is dense, with the least estimated time."""
    minority = minority_counts(counts[counts > 1], trees)
    columns = np.bincount(minority, minlength=3)[2:]
    tree_counts = np.arange(2, 2 + len(columns), dtype=np.float64)
    # To bound memory, a large bit matrix may not outgrow the lists that it is made from.
    room = max(_FREE_MATRIX_BYTES, 4 * int(minority.sum()))
    while room > 1 << 20 and not fits_memory(room + 9 * int(minority.sum())):
        room //= 2
    fits = np.cumsum(columns[::-1])[::-1] * (trees / 8) <= room
    choices = []
    for kernel in kernels:
        padding = -(-trees // kernel.block) * kernel.block / trees
        dense = padding * (kernel.column + kernel.entry * tree_counts / trees)
        rare = kernel.posting * tree_counts * (tree_counts + _POSTING_OVERHEAD) / trees**2
        is_dense = (dense <= rare) & fits
        cost = padding * kernel.cell + float(columns @ np.where(is_dense, dense, rare))
        choices.append(Choice(cost, kernel, int(tree_counts[is_dense].min(initial=trees + 1))))
    return min(choices)


@dataclass(eq=False)
class RfJob:
    pairs: Pairs
    dtype: np.dtype[Any]
    scale: int
    incidence: RaggedArray
    counts: Array
    threads: int

    _choices: dict[tuple[RfKernel, ...], Choice] = field(default_factory=dict)

    def _choice(self, kernels: tuple[RfKernel, ...]) -> Choice:
        if kernels not in self._choices:
            trees = len(self.incidence.offsets) - 1
            self._choices[kernels] = choose_kernel(self.counts, trees, kernels)
        return self._choices[kernels]

    @property
    def cell_cost(self) -> float:
        return self._choice((cpu.SLICED, cpu.POPCOUNT)).cell_cost

    @property
    def gpu_cost(self) -> float:
        return self._choice(gpu_costs.RF_KERNELS).cell_cost

    def prepare(self, backend: Backend) -> PreparedJob:
        choice = self._choice(backend.rf_kernels)
        listed = int(minority_counts(self.counts, len(self.incidence.offsets) - 1).sum())
        require_memory(9 * listed, "the lists of splits", fewer_trees(self.pairs.rows))
        layout = rf_layout(self.incidence, self.counts, choice.least_dense, self.threads)
        kind = _Sliced if choice.kernel.name == "sliced" else _Popcount
        return kind(self, layout, backend)


def largest_rf(most_splits: int, scale: str) -> float:
    return {"count": 2 * most_splits, "half": most_splits, "rate": 1}[scale]


def exact_rf(request: Request) -> Computation:
    profile, scale, threads = request.profile, request.options.scale, request.engine.threads
    job = RfJob(
        request.pairs, request.dtype, SCALES[scale], profile.incidence, profile.counts, threads
    )
    return Computation(job, largest_rf(profile.most_splits, scale), profile.content)


def rf_of_lists(
    profile: SplitProfile, lists: RaggedArray, pairs: Pairs, threads: int
) -> Computation:
    """Exact RF for the lists of splits of some of a profile's trees."""
    counts = np.zeros(len(profile.counts), np.int32)
    np.add.at(counts, lists.values, np.int32(1))
    job = RfJob(pairs, np.dtype(np.int32), SCALES["count"], lists, counts, threads)
    return Computation(job, largest_rf(profile.most_splits, "count"), ())


class _Sliced:
    def __init__(self, job: RfJob, layout: RfLayout, backend: Backend) -> None:
        self._pairs, self._scale = job.pairs, job.scale
        self._blocks = sliced.slice_columns(*layout.dense, layout.dense_width)
        # A panel's bit columns should fit the L2 cache, but each panel searches the postings anew.
        cached = 8 * _PANEL_BYTES // (layout.dense_width + 1)
        searched = _CELLS_A_SEARCH * len(layout.rare.values) // len(layout.sizes)
        self.best_width = 1 << min(max(cached, searched, 1024), 16384).bit_length() - 1
        self._lists = (layout.dense.pair, layout.rare.pair, layout.postings.pair)
        self._sizes = (layout.sizes, np.diff(job.incidence.offsets).astype(np.int32))

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        rows, columns = self._pairs.items(tile)
        sliced.sliced_rf(
            self._blocks,
            *self._lists,
            *self._sizes,
            rows.start,
            columns.start,
            self._scale,
            self.best_width,
            out,
        )


class _Popcount:
    best_width = 0

    def __init__(self, job: RfJob, layout: RfLayout, backend: Backend) -> None:
        self._pairs, self._scale, self._backend = job.pairs, job.scale, backend
        self._bits = backend.empty((len(layout.sizes), -(-layout.dense_width // 64)), np.uint64)
        backend.kernels.pack_bits(*map(backend.upload, layout.dense), self._bits)
        self._rare = RaggedArray(*map(backend.upload, layout.rare))
        self._postings = RaggedArray(*map(backend.upload, layout.postings))
        self._sizes = backend.upload(layout.sizes)
        self._splits = backend.upload(np.diff(job.incidence.offsets).astype(np.int32))

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        kernels, (rows, columns) = self._backend.kernels, self._pairs.items(tile)
        rare = self._backend.empty(tile.shape, np.int32)
        row_lists = (bounds(self._rare.offsets, rows), self._rare.values)
        kernels.rare_shared(*row_lists, *self._postings, columns.start, rare)
        kernels.rf_tile(
            *(self._bits[rows], self._bits[columns], rare),
            *(self._sizes[rows], self._sizes[columns], self._splits[rows], self._splits[columns]),
            *(self._scale, rows.start - columns.start, tile.upper, out),
        )
