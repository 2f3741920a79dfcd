"""Sketch vectors, and the distances between them as a job for the scheduler."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cpu_fallback.scale import SCALES
from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.distance.metrics._listed_rf import listed_rf
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.rf_job import largest_rf
from gpuphylo.engine.devices import Engine, device_memory
from gpuphylo.engine.gpu_choice import seconds_for
from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.interop import on_host
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.options import checked_epsilon
from gpuphylo.runtime.parallel import batches, map_rows, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.layout import MajorityDifferences, minority_counts
from gpuphylo.splits.profile import SplitProfile

_SIGNS_PER_CALL = 1 << 30
_NANOSECONDS_PER_SIGN = 0.03
_CELLS_PER_UPLOAD = 1 << 23
_MOST_DIMENSIONS = 1 << 27


def dimensions_for(epsilon: float, trees: int) -> int:
    """4 ln m / epsilon^2. Small sets count as 1,000 trees, so that their sketches are alike."""
    return math.ceil(4 * math.log(max(trees, 1000)) / max(checked_epsilon(epsilon), 1e-30) ** 2)


def require_room(trees: int, dimensions: int) -> None:
    """For the vectors, and for their centred copy."""
    what = f"{trees:,} sketch vectors of {dimensions:,} dimensions"
    require_memory(6 * trees * dimensions, what, ["use a larger epsilon", "use exact RF"])
    if dimensions > _MOST_DIMENSIONS:
        raise InputError(
            f"{what} are over the limit of {_MOST_DIMENSIONS:,}. Use a larger epsilon."
        )


def _costs(dimensions: int) -> Costs:
    return Costs(2 + 0.012 * dimensions, gpu_costs.CELL + gpu_costs.INTEGER_PRODUCT * dimensions)


def _signs_to_add(profile: SplitProfile) -> int:
    """For each dimension. A tree is projected from its difference to the majority splits."""
    return int(minority_counts(profile.counts, profile.trees).sum())


def sketch_cost(profile: SplitProfile, pairs: Pairs, options: MetricOptions) -> float:
    """Nanoseconds a pair on one core, with the projection."""
    dimensions = dimensions_for(checked_epsilon(options.approx), profile.trees)
    projecting = _NANOSECONDS_PER_SIGN * _signs_to_add(profile) * dimensions
    return _costs(dimensions).cell_cost + projecting / pairs.count


class _Projection:
    """Projects trees on one back end, from their differences to the majority splits."""

    def __init__(self, profile: SplitProfile, dimensions: int, seed: int, backend: Backend) -> None:
        self._backend = backend
        self._seed = seed
        self._differences = MajorityDifferences(profile)
        splits = self._differences.majority
        with backend.active():
            self._fingerprints = backend.upload(profile.split_table.fingerprints)
            self._majority = backend.empty((1, dimensions), np.int32)
            lists = map(backend.upload, (np.array([0, len(splits)]), splits))
            backend.kernels.project(*lists, self._fingerprints, seed, self._majority)
        offsets = profile.incidence.offsets
        costs = offsets + 16 * np.arange(len(offsets))  # even a star tree has its row to fill
        self.batches = batches(costs, max(int(_SIGNS_PER_CALL * backend.speedup) // dimensions, 1))

    def fill(self, rows: slice, out: DeviceArray) -> int:
        with self._backend.active():
            lists = map(self._backend.upload, self._differences.of(rows))
            self._backend.kernels.project(*lists, self._fingerprints, self._seed, out)
            out += self._majority
        return len(out)

    def on_host(self, rows: slice) -> Array:
        with self._backend.active():
            out = self._backend.empty((rows.stop - rows.start, self._majority.size), np.int32)
            self.fill(rows, out)
            return self._backend.download(out)


def project(profile: SplitProfile, dimensions: int, seed: int, engine: Engine) -> DeviceArray:
    """The vectors (trees, dimensions; int32), on the device that made them."""
    require_room(profile.trees, dimensions)
    what = f"{profile.trees:,} x {dimensions:,} sketch vectors"

    def trial(backends: tuple[Backend, ...]) -> float:
        with device_memory(backends[0], what):
            projection = _Projection(profile, dimensions, seed, backends[0])
            some = projection.batches[: backends[0].concurrent_tiles]
            seconds = seconds_for([partial(projection.on_host, rows) for rows in some])
        return seconds * profile.trees / some[-1].stop

    core_seconds = 1e-9 * _NANOSECONDS_PER_SIGN * _signs_to_add(profile) * dimensions
    backend = engine.for_work(core_seconds, trial).first
    with device_memory(backend, what):
        projection = _Projection(profile, dimensions, seed, backend)
        with backend.active():
            vectors = backend.empty((profile.trees, dimensions), np.int32)

    def project_rows(rows: slice) -> int:
        return projection.fill(rows, vectors[rows])

    with Progress("Sketching", profile.trees, " trees", engine.progress) as bar:
        for done in ordered_map(project_rows, projection.batches, backend.concurrent_tiles):
            bar.advance(done)
    return vectors


@dataclass(eq=False)
class SketchJob(DistanceJob):
    scale: int
    parts: Sequence[DeviceArray]
    """The vectors of all the trees, in one array or two, on any device."""
    splits: Array

    @property
    def cell_cost(self) -> float:
        return _costs(self.parts[0].shape[1]).cell_cost

    @property
    def gpu_cost(self) -> float:
        return _costs(self.parts[0].shape[1]).gpu_cost

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Sketched(self, backend)


def _exact_for(
    profile: SplitProfile, pairs: Pairs, scale: int, threads: int, columns: Array
) -> Array:
    """Exact RF between each row's tree and the trees in that row of `columns`."""

    trees = columns + (0 if pairs.symmetric else pairs.rows)
    distances = np.empty(columns.shape)

    def compute(rows: slice) -> None:
        in_row_tree = np.zeros(len(profile.counts), np.uint8)
        listed_rf(*profile.incidence, rows.start, trees[rows], scale, in_row_tree, distances[rows])

    map_rows(compute, profile.incidence.offsets[: pairs.rows + 1], threads)
    return distances


def sketched_rf(
    profile: SplitProfile, pairs: Pairs, options: MetricOptions, engine: Engine, all_trees: int
) -> SketchJob:
    dimensions = dimensions_for(checked_epsilon(options.approx), all_trees)
    vectors = project(profile, dimensions, options.seed, engine)
    scale = SCALES[options.scale]
    return SketchJob(
        pairs,
        options.natural_dtype,
        scale,
        [vectors],
        profile.splits_per_tree,
        bound=largest_rf(profile.most_splits, options.scale),
        content=profile.content,
        exact_for=partial(_exact_for, profile, pairs, scale, engine.threads),
    )


class _Sketched:
    """Uses each vector's difference from the first, which fits the quick 16-bit multiply-add."""

    best_width = 0

    def __init__(self, job: SketchJob, backend: Backend) -> None:
        trees = len(job.splits)
        dimensions = job.parts[0].shape[1]
        self._job = job
        self._backend = backend
        self._dimensions = dimensions
        self._centred = backend.empty((trees, dimensions + dimensions % 2), np.int16)
        self._norms = backend.empty((trees,), np.int64)
        peaks = backend.empty((trees,), np.int32)
        self._splits = backend.upload(job.splits)

        def fetch(array: DeviceArray) -> DeviceArray:
            return backend.upload(on_host(array) if backend.is_host else array)

        centre = fetch(job.parts[0][0])
        done = 0
        step = max(_CELLS_PER_UPLOAD // dimensions, 1)
        for part in job.parts:
            for start in range(0, len(part), step):
                vectors = fetch(part[start : start + step])
                rows = slice(done, done := done + len(vectors))
                outputs = (self._centred[rows], self._norms[rows], peaks[rows])
                backend.kernels.centre_vectors(vectors, centre, *outputs)
        peak = max(int(backend.download(peaks).max()), 1)
        if peak > np.iinfo(np.int16).max:
            raise InputError(
                f"sketch vectors differ by {peak:,}, more than any trees could make them"
            )
        self._safe = np.iinfo(np.int32).max // peak**2

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        rows, columns = self._job.pairs.items(tile)
        sides = [
            array[part]
            for array in (self._centred, self._norms, self._splits)
            for part in (rows, columns)
        ]
        settings = (self._dimensions, self._safe, self._job.scale, tile.upper)
        self._backend.kernels.sketch_tile(*sides, *settings, out)
