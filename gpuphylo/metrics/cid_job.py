"""The clustering information distance as a job. `cpu_fallback/matching.py` has the method.

A tile finds the cost of each distinct split of its rows against each of its columns, once.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.metrics.declaration import Computation, Request
from gpuphylo.metrics.split_sides import SplitSides, overlaps_of, table_cells
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, offsets_of
from gpuphylo.runtime.memory import require_memory
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.layout import transposed

_LOG_BITS = 30
_MOST_TAXA_IN_32_BITS = 1023  # up to here, rounding changes no cost by a millionth
_WORKSPACE_ROWS = 7
_PAIRS_AT_A_TIME_ON_A_GPU = 4096


class FixedPoint(NamedTuple):
    """How costs are held as integers, for trees of up to so many taxa."""

    logs: Array
    """Entry c is c * log2(c), with `_LOG_BITS` bits after the point."""
    shift: int
    """How many of those bits a cost drops."""
    cost_type: type

    @classmethod
    def of(cls, taxa: int) -> "FixedPoint":
        counts = np.arange(taxa + 1)
        logs = np.rint(counts * np.log2(np.maximum(counts, 1)) * 2**_LOG_BITS).astype(np.int64)
        cost_bits = (2 * taxa).bit_length() + _LOG_BITS  # a cost is at most two bits a taxon
        if taxa <= _MOST_TAXA_IN_32_BITS:
            return cls(logs, cost_bits - 28, np.int32)
        return cls(logs, max(cost_bits + taxa.bit_length() - 60, 0), np.int64)

    @property
    def unit(self) -> float:
        """A total of costs times this, divided by the number of taxa, is in bits."""
        return 2.0 ** (self.shift - _LOG_BITS)

    def entropies(self, sizes: Array, taxa: int) -> Array:
        """The cost of leaving each split without a partner."""
        exact = self.logs[taxa] - self.logs[sizes] - self.logs[taxa - sizes]
        return (exact + ((1 << self.shift) >> 1)) >> self.shift


def require_room_to_match(splits: int, threads: int) -> None:
    what = f"matching up to {splits:,} splits of two trees"
    remedies = ["use fewer --threads"] * (threads > 1) + ["use --metric quartet --approx 0.05"]
    require_memory(20 * splits**2 * threads, what, remedies)


@dataclass(eq=False)
class CidJob:
    pairs: Pairs
    dtype: np.dtype[Any]
    splits: SplitSides
    lists: RaggedArray
    """Each tree's splits, ascending."""
    entropies: Array | None
    """For a rate, the sum over each tree's splits."""
    typical_difference: float
    """About how many splits a tree has that another lacks."""

    @property
    def cell_cost(self) -> float:
        size = self.typical_difference
        return 100 + 3 * self.splits.taxa + 2 * size**2 + 0.004 * size**3

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Matching(self, backend)


class _Matching:
    best_width = 0

    def __init__(self, job: CidJob, backend: Backend) -> None:
        self._job, self._backend, self._splits = job, backend, job.splits.on(backend)
        self._numbers, self._cells = FixedPoint.of(job.splits.taxa), table_cells(backend)
        self._logs = backend.upload(self._numbers.logs)
        self._entropies = None if job.entropies is None else backend.upload(job.entropies)
        self.cell_cost = job.cell_cost

    def _lists_of(self, trees: slice) -> RaggedArray:
        offsets = bounds(self._job.lists.offsets, trees)
        return RaggedArray(offsets - offsets[0], self._job.lists.values[offsets[0] : offsets[-1]])

    def _match(self, rows: slice, columns: slice, upper: bool, out: DeviceArray) -> None:
        """`out` gets the least total costs. Trees with too many splits are taken in parts."""
        backend, lists = self._backend, [self._lists_of(rows), self._lists_of(columns)]
        splits, counts = np.unique(
            np.concatenate([one.values for one in lists]), return_counts=True
        )
        in_every_tree, arguments, distinct = splits[counts == sum(out.shape)], [], []
        for offsets, values in lists:
            kept = values[~np.isin(values, in_every_tree)]  # those are in no pair's difference
            present, positions = np.unique(kept, return_inverse=True)
            arguments += [
                offsets_of(np.diff(offsets) - len(in_every_tree)),
                kept,
                positions.astype(np.int32),
            ]
            distinct.append(np.append(present, self._splits.empty_split))
        if len(distinct[0]) * len(distinct[1]) > self._cells and out.size > 1:
            return self._match_halves(rows, columns, upper, out)
        (bits_a, sizes_a), (bits_b, sizes_b) = (self._splits.bits(one, backend) for one in distinct)
        overlaps, numbers = overlaps_of(bits_a, bits_b, backend), self._numbers
        costs = backend.empty(overlaps.shape, numbers.cost_type)
        backend.kernels.information_costs(
            overlaps, sizes_a, sizes_b, self._splits.taxa, self._logs, numbers.shift, costs
        )
        longest = max(int(np.diff(offsets).max()) for offsets in arguments[::3]) + 1
        at_a_time = 1 if backend.is_host else min(out.size, _PAIRS_AT_A_TIME_ON_A_GPU)
        workspace = backend.empty((at_a_time, _WORKSPACE_ROWS, longest), np.int64)
        totals = backend.empty(out.shape, np.int64)
        backend.kernels.match_splits(
            costs, *map(backend.upload, arguments), upper, workspace, totals
        )
        out[...] = totals
        return None

    def _match_halves(self, rows: slice, columns: slice, upper: bool, out: DeviceArray) -> None:
        if len(out) >= out.shape[1]:
            half = len(out) // 2
            skipped = half if upper and half < out.shape[1] else 0
            self._match(slice(rows.start, rows.start + half), columns, upper, out[:half])
            right = slice(columns.start + skipped, columns.stop)
            self._match(
                slice(rows.start + half, rows.stop), right, bool(skipped), out[half:, skipped:]
            )
        else:
            half = out.shape[1] // 2
            self._match(rows, slice(columns.start, columns.start + half), upper, out[:, :half])
            self._match(rows, slice(columns.start + half, columns.stop), False, out[:, half:])

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        (rows, columns) = self._job.pairs.items(tile)
        totals = self._backend.empty(tile.shape, np.int64)
        self._match(rows, columns, tile.upper, totals)
        if self._entropies is None:
            out[...] = totals * self._numbers.unit / self._splits.taxa
        else:
            out[...] = totals / np.maximum(
                self._entropies[rows, None] + self._entropies[columns], 1
            )


def exact_cid(request: Request) -> Computation:
    profile, threads, taxa = request.profile, request.engine.threads, len(request.profile.taxa)
    numbers, is_rate = FixedPoint.of(taxa), request.options.scale == "rate"
    by_split = numbers.entropies(Clades(profile, None, threads).sizes, taxa)
    # Two trees can differ only in splits where one of them differs from the majority.
    is_common = profile.counts > profile.trees // 2
    signs = np.where(is_common, -1, 1)
    apart = profile.sum_by_tree(signs * by_split, threads) + by_split[is_common].sum()
    splits_apart = profile.sum_by_tree(signs, threads) + is_common.sum()
    require_room_to_match(min(2 * int(splits_apart.max()), profile.most_splits), threads)
    lists = transposed(transposed(profile.incidence, profile.counts)[0], profile.splits_per_tree)[0]
    entropies = profile.sum_by_tree(by_split, threads) if is_rate else None
    sides = SplitSides.of(profile, threads)
    job = CidJob(request.pairs, request.dtype, sides, lists, entropies, float(splits_apart.mean()))
    bound = 1 if is_rate else 2 * int(apart.max()) * numbers.unit / taxa
    return Computation(job, bound, profile.content)
