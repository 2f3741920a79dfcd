"""Sampled quartets and triplets with `--missing pairwise`.

A pair's rate comes from the sampled subsets that both its trees hold, which are a random sample of
those on its shared taxa. The sample is read in stages, until the pair has enough of them for the
promised error. A pair that never has is computed exactly.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.distance.metrics import routes
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.pair_job import PairJob
from gpuphylo.distance.metrics.sampled_job import draw_subsets, require_room
from gpuphylo.distance.metrics.sketch_job import dimensions_for
from gpuphylo.distance.metrics.subset_shapes import Shapes, find_shapes
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array, words_for
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.options import checked_epsilon
from gpuphylo.splits.clades import leaf_bits
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.taxon_sets import FEWEST_TAXA

_TAXON_SETS_TO_TRY = 200
_ENLARGEMENTS = 2 ** (np.arange(25) / 4)
_FEWEST_ROWS_TO_HALVE = 300
_ROWS_TO_START_A_BLOCK = 50  # a kernel takes as long to lay out its columns
_STAGES = (0, 1 / 3, 1 / 2, 2 / 3, 1)
_NANOSECONDS_PER_WORD = 0.15
_NANOSECONDS_PER_LEAF = 400  # of an exact pair


class _Stage(NamedTuple):
    """A part of the sample, with a row for each tree."""

    held: Array
    shapes: Array


@dataclass(eq=False)
class SampledPairwiseJob(DistanceJob):
    taxon_bits: Array
    stages: list[_Stage]
    fewest_subsets: int
    factors: Array
    """For each number of shared taxa, what turns a rate into the distance."""
    exact: PairJob

    def prepare(self, backend: Backend) -> PreparedJob:
        return _HeldShapes(self, backend)


def _covering_blocks(is_wanted: Array) -> list[tuple[Array, Array]]:
    """The rows and columns of one or two blocks that hold all the wanted cells, and few others.

    A tree with few taxa needs more subsets with most others, and the rest only with such trees.
    """
    per_row = np.count_nonzero(is_wanted, axis=1)
    rows = np.argsort(per_row, kind="stable")[np.count_nonzero(per_row == 0) :]
    if not len(rows):
        return []
    reached = np.logical_or.accumulate(is_wanted[rows])
    widths = np.count_nonzero(reached, axis=1)
    heights = np.arange(1, len(rows) + 1)
    saved = heights * (widths[-1] - widths) - _ROWS_TO_START_A_BLOCK * widths
    cut = saved.argmax() + 1 if saved.max() > 0 else 0
    bands = [np.sort(band) for band in (rows[:cut], rows[cut:]) if len(band)]
    return [(band, np.flatnonzero(is_wanted[band].any(axis=0))) for band in bands]


class _HeldShapes:
    best_width = 0
    longer_tiles = 4  # the kernel is quickest with hundreds of rows

    def __init__(self, job: SampledPairwiseJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        self._taxon_bits = backend.upload(job.taxon_bits)
        self._stages = [_Stage(*map(backend.upload, stage)) for stage in job.stages]

    def _rows_of(self, bits: DeviceArray, trees: Array) -> DeviceArray:
        """Consecutive ones need no copy."""
        if trees[-1] - trees[0] < len(trees):
            return bits[trees[0] : trees[-1] + 1]
        return bits.take(self._backend.upload(trees), 0)

    def _in_both(self, bits: DeviceArray, rows: Array, columns: Array) -> Array:
        counts = self._backend.empty((len(rows), len(columns)), np.int32)
        self._backend.kernels.and_popcount(
            self._rows_of(bits, rows), self._rows_of(bits, columns), counts
        )
        return self._backend.download(counts)

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        if tile.upper and tile.shape[0] > _FEWEST_ROWS_TO_HALVE:  # skips cells below the diagonal
            top, bottom = tile.halves()
            self.compute(top, out[: top.shape[0]])
            self.compute(bottom, out[top.shape[0] :, top.shape[0] :])
            return
        job = self._job
        rows, columns = (np.arange(trees.start, trees.stop) for trees in job.pairs.items(tile))
        taxa = self._in_both(self._taxon_bits, rows, columns)
        held, alike = np.zeros((2, *tile.shape), np.int32)
        has_too_few = taxa >= FEWEST_TAXA
        for stage in self._stages:
            for i, j in _covering_blocks(has_too_few):
                cells = ... if (len(i), len(j)) == tile.shape else np.ix_(i, j)
                trees = (rows[i], columns[j])
                is_open = has_too_few[cells]
                held[cells] += self._in_both(stage.held, *trees) * is_open
                alike[cells] += self._in_both(stage.shapes, *trees) * is_open
            has_too_few &= held < job.fewest_subsets
        distances = (held - alike) / np.maximum(held, 1) * job.factors[taxa]
        i, j = np.nonzero(np.triu(has_too_few) if tile.upper else has_too_few)
        if len(i):
            distances[i, j] = job.exact.distances(CpuBackend(1), np.stack((rows[i], columns[j])))
        out[...] = self._backend.upload(distances)


def _sample_size(taxon_bits: Array, taxa: int, size: int, fewest: int) -> tuple[int, float]:
    """How many subsets make the least work, and the share of the pairs that then have too few.

    It goes by the distinct sets of taxa alone, so that the estimates do not depend on the trees'
    order, on their repeats, or on the machine.
    """
    distinct = np.unique(taxon_bits, axis=0)
    some = distinct[np.unique(np.linspace(0, len(distinct) - 1, _TAXON_SETS_TO_TRY).astype(int))]
    shared = np.array([np.bitwise_count(some & one).sum(axis=1) for one in some], float).ravel()
    chances = np.prod([np.maximum(shared - k, 0) / (taxa - k) for k in range(size)], axis=0)
    counts = np.ceil(fewest * _ENLARGEMENTS)
    is_exact = (counts[:, None] * chances < fewest) & (shared >= FEWEST_TAXA)
    work = counts * (4 * _NANOSECONDS_PER_WORD / 64)
    work += (is_exact * shared).mean(axis=1) * _NANOSECONDS_PER_LEAF
    best = work.argmin()
    return int(counts[best]), float(is_exact[best].mean())


def _stage(table: NodeTable, taxa: int, subsets: Array, are_binary: bool, engine: Engine) -> _Stage:
    """A held subset gets a bit for one of its three resolutions, or for the polytomy."""
    words = words_for(len(subsets))
    held = np.empty((len(table), words), np.uint64)
    bits = np.empty((len(table), 3 if are_binary else 4, words), np.uint64)

    def keep(rows: slice, shapes: Shapes) -> None:
        held[rows] = shapes.held
        bits[rows, 0] = shapes.apart_from_c & ~shapes.apart_from_b
        bits[rows, 1] = shapes.apart_from_b & ~shapes.apart_from_c
        bits[rows, 2] = shapes.apart_from_b & shapes.apart_from_c
        if not are_binary:
            bits[rows, 3] = shapes.held & ~(shapes.apart_from_b | shapes.apart_from_c)

    find_shapes(table, taxa, subsets, keep, engine)
    return _Stage(held, bits.reshape(len(table), -1))


def sampled_pairwise(
    forest: Forest, pairs: Pairs, options: MetricOptions, engine: Engine, all_trees: int
) -> DistanceJob:
    exact = routes.pairwise(forest, pairs, options, engine, FEWEST_TAXA)
    table = NodeTable(exact.trees.offsets, exact.trees.nodes)
    taxa = len(forest.taxa)
    leaf_counts = forest.leaf_counts
    size = 3 if options.rooted else 4
    fewest = dimensions_for(checked_epsilon(options.approx), all_trees)
    taxon_bits = leaf_bits(table.nodes, table.offsets[:-1], table.offsets[1:], taxa)
    count, exact_share = (0, 0.0)
    if taxa >= FEWEST_TAXA:
        count, exact_share = _sample_size(taxon_bits, taxa, size, fewest)
    inner_nodes = np.diff(table.offsets) - leaf_counts
    are_binary = bool((inner_nodes >= leaf_counts - (1 if options.rooted else 2)).all())
    shapes = 3 if are_binary else 4
    require_room(count, options.metric, len(table), 1 + shapes)
    subsets = draw_subsets(forest.taxa, size, count, options.seed)
    cuts = itertools.pairwise(sorted({int(share * count) for share in _STAGES}))
    stages = [_stage(table, taxa, subsets[a:b], are_binary, engine) for a, b in cuts]
    is_rate = options.scale == "rate"
    factors = np.array([1 if is_rate else math.comb(n, size) for n in range(taxa + 1)], float)
    factors[:FEWEST_TAXA] = np.nan
    words = (1 + shapes) * words_for(count) / 2  # most pairs stop early
    of_exact = exact_share * exact.cell_cost
    on_cpu = 20 + _NANOSECONDS_PER_WORD * words + of_exact
    on_gpu = 20 + gpu_costs.POPCOUNT_WORD * words + of_exact
    return SampledPairwiseJob(
        pairs,
        options.natural_dtype,
        taxon_bits,
        stages,
        fewest,
        factors,
        exact,
        costs=Costs(on_cpu, on_gpu),
        bound=exact.bound,
        content=exact.content,
    )
