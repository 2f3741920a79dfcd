"""Exact RF from new trees to a set that is prepared once, and then queried often.

The set keeps its bit columns and its posting lists. A new tree only looks its splits up. One that
the set lacks adds to the tree's size and to nothing else.
"""

import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.scale import SCALES
from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.rf_job import Popcount, RfJob, Sliced, largest_rf
from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.profiling import split_fingerprints
from gpuphylo.trees.forest import Forest

_NANOSECONDS_PER_SPLIT = 0.004
_FEW_ROWS = 32

_prepared = weakref.WeakKeyDictionary[SplitProfile, dict[str, Sliced | Popcount]]()
"""For each profile that is still in use, its columns on each device."""
_preparing = threading.Lock()


def _columns_of(profile: SplitProfile, backend: Backend, threads: int) -> Sliced | Popcount:
    with _preparing:
        by_device = _prepared.setdefault(profile, {})
        if backend.name not in by_device:
            pairs = Pairs(profile.trees)
            job = RfJob(pairs, np.dtype(np.int32), 0, profile.incidence, profile.counts, threads)
            with backend.active():  # leaving this waits for the uploads, so any stream may use them
                by_device[backend.name] = job.columns_on(backend, for_other_trees=True)
        return by_device[backend.name]


@dataclass(eq=False)
class QueryJob(DistanceJob):
    """It stays in this process, and is never resumed."""

    fingerprints: RaggedArray
    """Of the splits of the rows' trees."""
    sets: Sequence[SplitProfile]
    """The columns' trees, end to end."""
    scale: int
    threads: int
    order: Array | None = None
    """If given, the tree of each column."""

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Queries(self, backend)


class _Queries:
    def __init__(self, job: QueryJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        self._sets = [_columns_of(profile, backend, job.threads) for profile in job.sets]
        self._order = None if job.order is None else backend.upload(job.order)
        takes_whole_rows = job.pairs.rows < _FEW_ROWS or job.order is not None
        self.best_width = job.pairs.shape[1] if takes_whole_rows else self._sets[0].best_width

    def _compute(self, rows: slice, columns: slice, out: DeviceArray) -> None:
        job = self._job
        offsets = bounds(job.fingerprints.offsets, rows)
        fingerprints = job.fingerprints.values[offsets[0] : offsets[-1]]
        first = 0
        for profile, prepared in zip(job.sets, self._sets, strict=True):
            start = max(columns.start, first)
            stop = min(columns.stop, first + profile.trees)
            if start < stop:
                splits = RaggedArray(offsets - offsets[0], profile.split_table.find(fingerprints))
                part = out[:, start - columns.start : stop - columns.start]
                is_whole = part.shape == out.shape
                values = out if is_whole else self._backend.empty(part.shape, out.dtype)
                prepared.compare(splits, slice(start - first, stop - first), job.scale, values)
                if not is_whole:
                    part[...] = values
            first += profile.trees

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        if self._order is None:
            return self._compute(tile.rows, tile.columns, out)
        whole = self._backend.empty((tile.shape[0], len(self._order)), out.dtype)
        self._compute(tile.rows, slice(0, len(self._order)), whole)
        out[...] = whole.take(self._order[tile.columns], axis=1)


def queries(
    forest: Forest, sets: Sequence[SplitProfile], options: MetricOptions, threads: int
) -> QueryJob:
    """The trees and the sets have the same taxa."""
    cost = _NANOSECONDS_PER_SPLIT * len(forest.taxa)
    return QueryJob(
        Pairs(len(forest), sum(profile.trees for profile in sets)),
        options.natural_dtype,
        split_fingerprints(forest, options.rooted, threads),
        sets,
        SCALES[options.scale],
        threads,
        costs=Costs(1 + cost, gpu_costs.CELL + cost / 10),
        bound=largest_rf(sets[0].most_splits, options.scale),
    )
