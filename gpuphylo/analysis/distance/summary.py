"""All the distances summed up, with no matrix."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gpuphylo.analysis.distance.matrix import IF_SLOW
from gpuphylo.analysis.distance.planning import DistancePlan
from gpuphylo.analysis.result import Result, Table
from gpuphylo.engine import scheduler
from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.sinks import Reducer, Sink
from gpuphylo.engine.tiles import Tile, TileCosts
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.trees.metadata import TreeMetadata

_FLOAT_BINS = 4096
_UNIT_BITS = 37  # leaves room in 64 bits for sums over 16 million trees
_HOST = CpuBackend(1)
_ONE_EACH = np.empty(0, np.int64)
_Sums = tuple[Backend | None, list[DeviceArray]]
"""The card that holds them, or None for the host; then the histogram and the sums by tree."""


@dataclass(frozen=True, eq=False, repr=False)
class DistanceSummary(Result):
    """The result of `distance_summary`. Its table has each tree's mean distance.

    Attributes
    ----------
    trees : int
        The number of trees, not counting those of `other`.
    pairs : int
        The pairs that have a distance: i < j within one set, or every pair across two.
    mean : float
        The mean distance of those pairs.
    histogram : dict
        The number of pairs for each distance. Distances that are not counts are binned, and a bin
        goes by its lower edge.
    medoid : int or None
        The index of the first tree with the least mean distance; None if no pair has a distance.
    tree_means : numpy.ndarray
        Each tree's mean distance to the others.
    bin_width : float or None
        None if the histogram has exact values.
    undefined : int
        The pairs that share fewer than four taxa, and are left out.
    metric : str
        The name of the metric.
    device : str
        Where the distances were computed: "cpu" or "gpu".
    """

    _view = "distributions.draw_histogram"

    trees: int
    pairs: int
    mean: float
    histogram: dict[float, int]
    medoid: int | None
    tree_means: Array
    bin_width: float | None
    undefined: int
    metric: str
    device: str
    _label: str = field(kw_only=True)
    _metadata: TreeMetadata = field(kw_only=True)

    def to_columns(self) -> Table:
        return {
            "tree": np.arange(len(self.tree_means)),
            "mean": self.tree_means,
            "file": self._metadata.file_names()[: self.trees],
        }

    @property
    def summary(self) -> str:
        if self.medoid is None:
            return "No pair of trees has a distance."
        left_out = f" {self.undefined:,} with too few shared taxa are left out."
        name = self.metric.upper() if len(self.metric) <= 3 else f"{self.metric} distance"
        return (
            f"The mean {name} of {counted(self.pairs, 'pair')} is {self.mean:.6g}. "
            f"The medoid is tree {self.medoid + 1}, at {self.tree_means[self.medoid]:.6g} from the "
            f"others.{left_out if self.undefined else ''}"
        )


@dataclass(frozen=True)
class _Tally:
    """The reducer. It adds distances up as whole multiples of `unit`, so tiles change no digit."""

    symmetric: bool
    unit: float
    bin_width: float
    bins: int
    stays_on_card: bool = False
    counts: tuple[Array, Array] = (_ONE_EACH, _ONE_EACH)
    """How many trees each of the job's rows stands for, and each of its columns."""

    def __call__(self, backend: Backend, tile: Tile, values: DeviceArray) -> _Sums:
        shapes = ((self.bins,), (2, tile.shape[0]), (2, tile.shape[1]))
        outputs = [backend.empty(shape, np.uint64) for shape in shapes]
        diagonal = tile.top - tile.left if self.symmetric else -tile.shape[0]
        counts = map(backend.upload, (self.counts[0][tile.rows], self.counts[1][tile.columns]))
        backend.kernels.summarise_tile(
            values, diagonal, self.unit, self.bin_width, *counts, *outputs
        )
        if self.stays_on_card:
            return backend, outputs
        return None, [backend.download(output) for output in outputs]


def _round_width(bound: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that covers `bound` in a thousand bins."""
    power = math.floor(math.log10(bound / 1000))
    return next(w for w in (float(f"{m}e{power}") for m in (1, 2, 5, 10)) if 1000 * w >= bound)


class SummarySink(Sink):
    needs_cells = False

    def __init__(self, plan: DistancePlan) -> None:
        tight_bound, symmetric = plan.computation.tight_bound, plan.pairs.symmetric
        bound = max(tight_bound() if tight_bound else plan.computation.bound, 1e-280)
        if step := plan.options.step:
            self._tally = _Tally(symmetric, step, step, int(bound / step) + 1)
        else:
            unit = 2.0 ** (math.ceil(math.log2(bound)) - _UNIT_BITS)
            self._tally = _Tally(symmetric, unit, _round_width(bound), _FLOAT_BINS)
        if repeats := plan.repeats:
            self._tally = replace(self._tally, counts=(repeats.rows.counts, repeats.columns.counts))
        self._plan = plan
        self._totals: dict[Backend, list[DeviceArray]] = {}
        """On each back end: the histogram, and each tree's sum and number of undefined pairs."""

    def begin(self, upper: bool, costs: TileCosts) -> None:
        if costs.is_local and not costs.is_host:
            self._tally, self.bytes_a_cell = replace(self._tally, stays_on_card=True), 0

    def reducer(self, tile: Tile) -> Reducer:
        return self._tally

    def accept(self, tile: Tile, processed: _Sums) -> None:
        backend, (histogram, by_row, by_column) = processed[0] or _HOST, processed[1]
        with backend.active():
            if backend not in self._totals:
                shapes = ((self._tally.bins,), (2, self._plan.job.pairs.rows))
                self._totals[backend] = [backend.empty(shape, np.uint64) for shape in shapes]
                for total in self._totals[backend]:
                    total.fill(0)
            total_histogram, by_tree = self._totals[backend]
            total_histogram += histogram
            by_tree[:, tile.rows] += by_row
            if self._tally.symmetric:
                by_tree[:, tile.columns] += by_column

    def _gathered(self) -> tuple[Array, Array]:
        histogram = np.zeros(self._tally.bins, np.uint64)
        by_tree = np.zeros((2, self._plan.job.pairs.rows), np.uint64)
        for backend, totals in self._totals.items():
            with backend.active():
                histogram += backend.download(totals[0])
                by_tree += backend.download(totals[1])
        if repeats := self._plan.repeats:
            by_tree, counts = by_tree[:, repeats.rows.of_tree], self._tally.counts[0]
            histogram[0] += int((counts * (counts - 1) // 2).sum()) * repeats.symmetric
        return histogram, by_tree

    def result(self) -> DistanceSummary:
        plan, tally, (histogram, (sums, undefined)) = self._plan, self._tally, self._gathered()
        others = plan.pairs.shape[1] - tally.symmetric - undefined.astype(np.int64)
        means = np.where(others > 0, sums * tally.unit / np.maximum(others, 1), np.nan)
        pairs, filled = int(histogram.sum()), np.flatnonzero(histogram).tolist()
        is_exact, edges = plan.options.step is not None, [k * tally.bin_width for k in filled]
        edges = edges if is_exact else [float(f"{edge:.6g}") for edge in edges]
        times_counted = pairs * (1 + tally.symmetric)
        return DistanceSummary(
            trees=plan.pairs.rows,
            pairs=pairs,
            mean=sum(sums.tolist()) / times_counted * tally.unit if pairs else math.nan,
            histogram=dict(zip(edges, histogram[filled].tolist(), strict=True)),
            medoid=int(np.nanargmin(means)) if pairs else None,
            tree_means=means,
            bin_width=None if is_exact else tally.bin_width,
            undefined=plan.computation.undefined,
            metric=plan.options.metric,
            device=plan.engine.device,
            _label=plan.options.label,
            _metadata=plan.metadata,
        )


def summarise(plan: DistancePlan) -> DistanceSummary:
    sink = SummarySink(plan)
    scheduler.run(plan.job, sink, engine=plan.engine, label="Distances", advice=IF_SLOW)
    return sink.result()
