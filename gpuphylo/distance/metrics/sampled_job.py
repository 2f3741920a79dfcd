"""Quartet and triplet distances estimated from a random sample of them, by the popcount kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.sketch_job import dimensions_for
from gpuphylo.distance.metrics.subset_shapes import Shapes, find_shapes
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, words_for
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.options import checked_epsilon
from gpuphylo.runtime.parallel import batches
from gpuphylo.runtime.randomness import random_words
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.table import taxon_keys

_MOST_SAMPLES = 1 << 28


@dataclass(eq=False)
class SampledJob(DistanceJob):
    bits: Array
    weight: float
    """What one differing bit adds to the estimate."""

    @property
    def cell_cost(self) -> float:
        return 2 + 0.15 * self.bits.shape[1]

    @property
    def gpu_cost(self) -> float:
        return 3 * gpu_costs.CELL + gpu_costs.POPCOUNT_WORD * self.bits.shape[1]

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Shapes(self, backend)


class _Shapes:
    best_width = 0

    def __init__(self, job: SampledJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        self._bits = backend.upload(job.bits)
        self._sizes = backend.empty((len(job.bits),), np.int32)
        backend.kernels.count_bits(self._bits, self._sizes)

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        (rows, columns) = self._job.pairs.items(tile)
        counts = self._backend.empty(tile.shape, np.int32)
        arrays = [array[part] for array in (self._bits, self._sizes) for part in (rows, columns)]
        self._backend.kernels.or_popcount(*arrays, True, counts)
        out[...] = counts * self._job.weight


def draw_subsets(taxa: Sequence[str], size: int, count: int, seed: int) -> Array:
    """Random sets of `size` taxa. They depend on the seed and the names alone.

    A longer sample starts with the shorter one. Changing this would change every stored estimate.
    """
    if not count:
        return np.empty((0, size), np.int32)
    choices = np.arange(len(taxa), len(taxa) - size, -1, dtype=np.uint64)
    drawn = (random_words((count, size), seed) % choices).astype(np.int64)
    for k in range(1, size):  # each draw counts only the taxa that the earlier ones have left
        for earlier in np.sort(drawn[:, :k], axis=1).T:
            drawn[:, k] += drawn[:, k] >= earlier
    return np.lexsort(taxon_keys(taxa)[1:].T).astype(np.int32)[drawn]


def require_room(count: int, metric: str, trees: int, bits_per_subset: int) -> None:
    what = f"{count:,} sampled {metric}s of {trees:,} trees"
    require_memory(count * (65 + trees * bits_per_subset // 8), what, ["use a larger --approx"])
    if count > _MOST_SAMPLES:
        raise InputError(f"{what} are over the limit of {_MOST_SAMPLES:,}. Use a larger --approx.")


def sampled(
    profile: SplitProfile, pairs: Pairs, options: MetricOptions, engine: Engine, all_trees: int
) -> SampledJob:
    taxa = len(profile.taxa)
    size = 3 if options.rooted else 4
    count = dimensions_for(checked_epsilon(options.approx), all_trees) if taxa >= size else 0
    require_room(count, options.metric, profile.trees, 3)
    planes = np.empty((profile.trees, 3, words_for(count)), np.uint64)
    subsets = draw_subsets(profile.taxa, size, count, options.seed)

    def keep(rows: slice, shapes: Shapes) -> None:
        """With a third bit for their parity, any two shapes differ in exactly two bits."""
        planes[rows, 0] = shapes.apart_from_b
        planes[rows, 1] = shapes.apart_from_c
        planes[rows, 2] = shapes.apart_from_b ^ shapes.apart_from_c

    find_shapes(profile.node_table, taxa, subsets, keep, engine)
    bits = planes.reshape(profile.trees, -1)
    parts = batches((1 + count) * np.arange(profile.trees + 1), 1 << 20)
    most = 1 if options.scale == "rate" else math.comb(taxa, size)
    weight = most / max(2 * count, 1)
    # No two trees differ by more than twice the most that any tree differs from the first.
    farthest = max(int(np.bitwise_count(bits[rows] ^ bits[0]).sum(axis=1).max()) for rows in parts)
    bound = min(most, 2 * farthest * weight)
    return SampledJob(
        pairs, options.natural_dtype, bits, weight, bound=bound, content=profile.content
    )
