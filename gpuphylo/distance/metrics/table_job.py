"""CID of similar trees, on the CPU. A tile finds the cost of each two distinct splits just once."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback import assignment, simd
from gpuphylo.distance.metrics._tabled_matching import fill_table, match_from_table
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.measures import Matching
from gpuphylo.distance.metrics.split_sides import SplitSides, overlaps_of, table_cells
from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, offsets_of
from gpuphylo.runtime.backend import Backend
from gpuphylo.splits.layout import transposed
from gpuphylo.splits.profile import SplitProfile


@dataclass(eq=False)
class TableJob(DistanceJob):
    measure: Matching
    splits: SplitSides
    lists: RaggedArray
    """Each tree's splits, ascending."""
    entropies: Array
    """The sum over each tree's splits."""

    @classmethod
    def of(
        cls, pairs: Pairs, measure: Matching, profile: SplitProfile, threads: int, costs: Costs
    ) -> "TableJob":
        splits = SplitSides.of(profile, threads)
        by_split = transposed(profile.incidence, profile.counts)[0]
        lists = transposed(by_split, profile.splits_per_tree)[0]
        own = measure.numbers.entropies(splits.sizes, splits.taxa + measure.rooted)
        entropies = profile.sum_by_tree(own, threads)
        return cls(pairs, np.dtype(np.float64), measure, splits, lists, entropies, costs=costs)

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Tabled(self, backend)


class _Tabled:
    best_width = 0

    def __init__(self, job: TableJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        self._taxa = job.splits.taxa + job.measure.rooted
        self._most_cells = table_cells(backend)

    def _lists_of(self, trees: slice) -> RaggedArray:
        offsets = bounds(self._job.lists.offsets, trees)
        return RaggedArray(offsets - offsets[0], self._job.lists.values[offsets[0] : offsets[-1]])

    def _least_costs(self, rows: slice, columns: slice, upper: bool) -> Array:
        job = self._job
        backend = self._backend
        lists = [self._lists_of(rows), self._lists_of(columns)]
        out = np.zeros((rows.stop - rows.start, columns.stop - columns.start), np.int64)
        splits, counts = np.unique(np.append(lists[0].values, lists[1].values), return_counts=True)
        in_every_tree = splits[counts == sum(out.shape)]  # those are in no pair's difference
        trees = []
        distinct = []
        for offsets, values in lists:
            kept = values[~np.isin(values, in_every_tree)]
            present, places = np.unique(kept, return_inverse=True)
            trees.append((offsets_of(np.diff(offsets) - len(in_every_tree)), kept, places))
            distinct.append(np.append(present, job.splits.empty_split))
        if len(distinct[0]) * len(distinct[1]) > self._most_cells and out.size > 1:
            return self._in_halves(rows, columns, upper)
        (bits_a, sizes_a), (bits_b, sizes_b) = (job.splits.bits(one, backend) for one in distinct)
        overlaps = overlaps_of(bits_a, bits_b, backend)
        logs, shift, cost_type = job.measure.numbers
        table = np.empty(overlaps.shape, cost_type)
        fill_table(overlaps, sizes_a, sizes_b, self._taxa, logs, shift, table)
        longest = max(int(np.diff(offsets).max()) for offsets, _, _ in trees) + 1
        side = job.measure.padded_size
        scratch = assignment.scratch_for(simd.aligned_zeros((side, side), cost_type))
        differences = np.empty((2, longest), np.int64)
        match_from_table(table, trees[0], trees[1], upper, differences, scratch, out)
        return out

    def _in_halves(self, rows: slice, columns: slice, upper: bool) -> Array:
        is_tall = rows.stop - rows.start >= columns.stop - columns.start
        side = rows if is_tall else columns
        middle = (side.start + side.stop) // 2
        first = slice(side.start, middle)
        second = slice(middle, side.stop)
        if not is_tall:
            halves = [self._least_costs(rows, first, upper), self._least_costs(rows, second, False)]
            return np.hstack(halves)
        skipped = middle - rows.start if upper and middle < columns.stop else 0
        lower = self._least_costs(second, slice(columns.start + skipped, columns.stop), skipped > 0)
        return np.vstack(
            [self._least_costs(first, columns, upper), np.pad(lower, ((0, 0), (skipped, 0)))]
        )

    def compute(self, tile: Tile, out: Array) -> None:
        job = self._job
        rows, columns = self._job.pairs.items(tile)
        totals = self._least_costs(rows, columns, tile.upper)
        if job.measure.is_rate:
            out[...] = totals / np.maximum(job.entropies[rows, None] + job.entropies[columns], 1)
        else:
            out[...] = totals * job.measure.numbers.unit / self._taxa
