"""RF with `--missing pairwise` as a job for the scheduler, by testing splits as binary characters.

`cpu_fallback/characters.py` has the method. Its work grows with the square of the taxa, and that of
pruning each pair only with the taxa, so the largest trees are still pruned.
"""

from dataclasses import dataclass

import numpy as np

from cpu_fallback import characters, joins
from cpu_fallback.joins import Joins
from cpu_fallback.scale import SCALES
from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.cuda.kernels import character_words
from gpuphylo.distance.metrics.job import ByDevice, DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.pairwise_job import pairwise_rf
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import NodeTable

_MOST_WORDS = 1 << 19  # of scratch on the CPU, for each thread
_MOST_WORDS_ON_A_GPU = 1 << 25
_NANOSECONDS_BY_TAXA = ((350, 1000, 5000), (2.0, 2.3, 4.5))
"""For one join. The taxa's vectors outgrow one cache after another."""


@dataclass(eq=False)
class CharacterJob(DistanceJob):
    trees: Joins
    taxa: int
    rooted: bool
    scale: int

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Walks(self, backend)


class _Walks:
    best_width = 0

    def __init__(self, job: CharacterJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        self._trees = [backend.upload(array) for array in job.trees]
        self._most_joins = max(int(np.diff(job.trees.offsets).max()), 1)
        # Each tile makes its rows' characters, which pays only over a few hundred columns.
        self.longer_tiles = max(job.cell_cost / 2000, 1) if backend.is_host else 1

    def _scratch_words(self, rows: int, columns: int) -> int:
        if self._backend.is_host:
            least = characters.scratch_words(1, self._most_joins)
            return max(min(characters.scratch_words(rows, self._most_joins), _MOST_WORDS), least)
        least = character_words(1, columns, self._most_joins, self._job.taxa)
        return max(min(least * rows, _MOST_WORDS_ON_A_GPU), least)

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        job = self._job
        rows, columns = job.pairs.items(tile)
        scratch = self._backend.empty((self._scratch_words(*tile.shape),), np.uint64)
        self._backend.kernels.pruned_rf(
            *self._trees,
            self._most_joins,
            rows.start,
            columns.start,
            job.taxa,
            job.rooted,
            job.scale,
            tile.upper,
            scratch,
            out,
        )


def costs_of(leaf_counts: Array, taxa: int, pairs: Pairs) -> Costs:
    """Counted from the trees' sizes. The unit is one join, for a vector of characters."""
    in_rows = float(leaf_counts[: pairs.rows].mean())
    in_columns = float(leaf_counts[-pairs.shape[1] :].mean())
    rows, columns = (min(side, characters.BITS) for side in pairs.shape)
    vectors = np.ceil(in_rows * rows / characters.BITS) / rows
    walking = vectors * in_columns * float(np.interp(taxa, *_NANOSECONDS_BY_TAXA))
    preparing = vectors * (taxa + 4 * in_rows) / columns
    counting = 12 * (in_rows / columns + in_columns / rows)
    on_gpu = gpu_costs.CHARACTER_JOIN * in_rows * in_columns
    on_gpu += gpu_costs.COUNTED_JOIN * (in_rows + in_columns)
    return Costs(10 + walking + preparing + counting, gpu_costs.CELL + on_gpu)


def _joins_of(table: NodeTable, leaf_counts: Array, taxa: int, rooted: bool, threads: int) -> Joins:
    size = 8 * int(leaf_counts.sum()) + len(table) * (taxa // 8 + 24)
    require_memory(size, "the trees' lists of joins", fewer_trees(len(table)))
    trees = joins.empty_joins(leaf_counts, taxa)
    map_rows(
        lambda some: joins.fill_joins(table.offsets, table.nodes, taxa, rooted, some, trees),
        table.offsets,
        threads,
    )
    return trees


def is_quicker(by_characters: Costs, by_pruning: Costs) -> bool:
    return by_characters.cell_cost < by_pruning.cell_cost


def rf_on_shared_taxa(
    forest: Forest, pairs: Pairs, options: MetricOptions, engine: Engine, fewest_taxa: int
) -> DistanceJob:
    """By the route with the least work. Both give the same numbers."""
    by_pruning = pairwise_rf(forest, pairs, options, engine, fewest_taxa)
    taxa = len(forest.taxa)
    costs = costs_of(forest.leaf_counts, taxa, pairs)
    wins_on_cpu = is_quicker(costs, by_pruning.costs)
    if taxa > joins.MOST_TAXA or not (wins_on_cpu or engine.may_use_gpu):
        return by_pruning
    rooted = bool(options.rooted)
    job = CharacterJob(
        pairs,
        by_pruning.dtype,
        _joins_of(by_pruning.node_table, forest.leaf_counts, taxa, rooted, engine.threads),
        taxa,
        rooted,
        SCALES[options.scale],
        costs=costs,
        bound=by_pruning.bound,
        content=by_pruning.content,
    )
    if wins_on_cpu:
        return job
    either = ByDevice(pairs, job.dtype, by_pruning, job).standing_for(job)
    either.costs = Costs(by_pruning.cell_cost, job.gpu_cost)
    return either
