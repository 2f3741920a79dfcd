"""Sampled quartets and triplets with `--missing pairwise`.

A pair's rate comes from the sampled subsets that both its trees hold, which are a random sample of
those on its shared taxa. A pair with too few of them for the promised error is computed exactly.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.distance.metrics import routes
from gpuphylo.distance.metrics._shapes import pack_held_shapes
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.pair_job import PairJob
from gpuphylo.distance.metrics.sampled_job import draw_subsets, require_room
from gpuphylo.distance.metrics.sketch_job import dimensions_for
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array, offsets_of, words_for
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.options import checked_epsilon
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.clades import leaf_bits
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.leaf_order import leaf_order
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.taxon_sets import FEWEST_TAXA

_TAXON_SETS_TO_TRY = 200
_ENLARGEMENTS = 2 ** (np.arange(25) / 4)
_NANOSECONDS_PER_WORD = 0.15
_NANOSECONDS_PER_LEAF = 400  # of an exact pair


class _Bits(NamedTuple):
    """A row for each tree."""

    taxa: Array
    held: Array
    shapes: Array


@dataclass(eq=False)
class SampledPairwiseJob(DistanceJob):
    bits: _Bits
    fewest_subsets: int
    factors: Array
    """For each number of shared taxa, what turns a rate into the distance."""
    exact: PairJob

    def prepare(self, backend: Backend) -> PreparedJob:
        return _HeldShapes(self, backend)


class _HeldShapes:
    best_width = 0
    longer_tiles = 4  # the kernel is quickest with hundreds of rows

    def __init__(self, job: SampledPairwiseJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        self._bits = _Bits(*map(backend.upload, job.bits))
        self._factors = backend.upload(job.factors)

    def _in_both(self, bits: DeviceArray, tile: Tile) -> DeviceArray:
        rows, columns = self._job.pairs.items(tile)
        counts = self._backend.empty(tile.shape, np.int32)
        self._backend.kernels.and_popcount(bits[rows], bits[columns], counts)
        return counts

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        job = self._job
        backend = self._backend
        taxa, held, alike = (self._in_both(bits, tile) for bits in self._bits)
        out[...] = (held - alike) / np.maximum(held, 1) * self._factors.take(taxa)
        has_too_few = backend.download((held < job.fewest_subsets) & (taxa >= FEWEST_TAXA))
        i, j = np.nonzero(np.triu(has_too_few) if tile.upper else has_too_few)
        if len(i):
            rows, columns = job.pairs.items(tile)
            exact = np.zeros(tile.shape, out.dtype)
            listed = np.stack((rows.start + i, columns.start + j))
            exact[i, j] = job.exact.distances(CpuBackend(1), listed)
            np.copyto(out, backend.upload(exact), where=backend.upload(has_too_few))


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


def _packed(
    table: NodeTable, leaf_counts: Array, taxa: int, subsets: Array, shapes: int, engine: Engine
) -> tuple[Array, Array]:
    words = words_for(len(subsets))
    held = np.empty((len(table), words), np.uint64)
    bits = np.empty((len(table), shapes, words), np.uint64)

    def pack(rows: slice) -> int:
        leaves = leaf_order(table.take(np.arange(rows.start, rows.stop)), leaf_counts[rows], 1)
        pack_held_shapes(
            offsets_of(leaf_counts[rows]),
            leaves.taxa,
            leaves.neighbour_lca_depths,
            subsets,
            np.empty(taxa, np.int32),
            np.empty((taxa.bit_length(), taxa), np.int32),
            held[rows],
            bits[rows],
        )
        return rows.stop - rows.start

    parts = batches((taxa + len(subsets)) * np.arange(len(table) + 1), 1 << 20)
    with Progress("Sampling", len(table), " trees", engine.progress) as bar:
        for done in ordered_map(pack, parts, engine.threads):
            bar.advance(done)
    return held, bits.reshape(len(table), -1)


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
    are_binary = (inner_nodes >= leaf_counts - (1 if options.rooted else 2)).all()
    shapes = 3 if are_binary else 4
    require_room(count, options.metric, len(table), 1 + shapes)
    subsets = draw_subsets(forest.taxa, size, count, options.seed)
    bits = _Bits(taxon_bits, *_packed(table, leaf_counts, taxa, subsets, shapes, engine))
    is_rate = options.scale == "rate"
    factors = np.array([1 if is_rate else math.comb(n, size) for n in range(taxa + 1)], float)
    factors[:FEWEST_TAXA] = np.nan
    words = sum(array.shape[1] for array in bits)
    of_exact = exact_share * exact.cell_cost
    on_cpu = 10 + _NANOSECONDS_PER_WORD * words + of_exact
    on_gpu = 10 * gpu_costs.CELL + gpu_costs.POPCOUNT_WORD * words + of_exact
    return SampledPairwiseJob(
        pairs,
        options.natural_dtype,
        bits,
        fewest,
        factors,
        exact,
        costs=Costs(on_cpu, on_gpu),
        bound=exact.bound,
        content=exact.content,
    )
