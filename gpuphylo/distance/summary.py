"""All the distances summed up, with no matrix."""

import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cpu_fallback.sliced import RfRows
from cpu_fallback.summarise_rows import summarise_rows
from gpuphylo.distance.matrix import IF_SLOW
from gpuphylo.distance.means import (
    MOST_GROUPS,
    Groups,
    GroupSink,
    rf_group_sums,
    rf_sums,
    split_weights,
)
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.rf_job import RfJob
from gpuphylo.distance.planning import DistancePlan, Use, plan_distances
from gpuphylo.engine import scheduler
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.sinks import Reducer, Sink
from gpuphylo.engine.tiles import Pairs, Tile, TileCosts
from gpuphylo.inputs.source import TreeSource
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.messages import counted, tree_at
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.weights import (
    WholeWeights,
    weights_or_ones,
    whole_weights,
)

_FLOAT_BINS = 4096
_UNIT_BITS = 37  # leaves room in 64 bits for sums over 16 million trees
_MOST_WEIGHT = 1 << (64 - 3 - _UNIT_BITS)
_HOST = CpuBackend(1)
_ONE_EACH = np.empty(0, np.int64)
_Sums = tuple[Backend | None, list[DeviceArray]]
"""The card that holds them, or None for the host; then the histogram and the sums by tree."""


@dataclass(frozen=True, eq=False, repr=False)
class DistanceSummary(Result):
    """The result of `distance_summary`. Its table has each tree's mean distance.

    Whole tree weights count as copies. With other weights, the means are those of two trees that
    are drawn by weight, and the histogram shares the pairs out in that way.

    Attributes
    ----------
    trees : int
        The number of trees, not counting those of `other`.
    pairs : int
        The pairs that have a distance: i < j within one set, or every pair across two.
    mean : float
        The mean distance of those pairs.
    histogram : dict or None
        The number of pairs for each distance. Distances that are not counts are binned, and a bin
        goes by its lower edge.
    medoid : int or None
        The index of the first tree with the least mean distance; None if no pair has a distance.
    tree_means : numpy.ndarray
        Each tree's mean distance to the others.
    bin_width : float or None
        None if the histogram has exact values.
    undefined : int
        The pairs that have no distance, for too few shared taxa or an unknown length.
    metric : str
        The name of the metric.
    device : str
        Where the distances were computed: "cpu" or "gpu".
    group_means : pandas.DataFrame or None
        With `histogram=False` and 2 to 100 files or runs: the mean within and between them. With
        `other`, its files are the columns.
    """

    _view = "distributions.draw_histogram"

    trees: int
    pairs: int
    mean: float
    histogram: dict[float, float] | None
    medoid: int | None
    tree_means: Array
    bin_width: float | None
    undefined: int
    metric: str
    device: str
    group_means: Any = field(default=None, kw_only=True)
    _is_estimate: bool = field(default=False, kw_only=True)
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
        left_out = f" {self.undefined:,} that have none are left out."
        name = self.metric.upper() if len(self.metric) <= 3 else f"{self.metric} distance"
        mean = "estimated mean" if self._is_estimate else "mean"
        return (
            f"The {mean} {name} of {counted(self.pairs, 'pair')} is {self.mean:.6g}. "
            f"The medoid is {tree_at(self.medoid)}, at {self.tree_means[self.medoid]:.6g} from the "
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

    def _shapes(self, tile: Tile) -> list[tuple[int, ...]]:
        return [(self.bins,), (2, tile.shape[0]), (2, tile.shape[1])]

    def _diagonal(self, tile: Tile) -> int:
        return tile.top - tile.left if self.symmetric else -tile.shape[0]

    def __call__(self, backend: Backend, tile: Tile, values: DeviceArray) -> _Sums:
        outputs = [backend.empty(shape, np.uint64) for shape in self._shapes(tile)]
        diagonal = self._diagonal(tile)
        counts = map(backend.upload, (self.counts[0][tile.rows], self.counts[1][tile.columns]))
        backend.kernels.summarise_tile(
            values, diagonal, self.unit, self.bin_width, *counts, *outputs
        )
        if self.stays_on_card:
            return backend, outputs
        return None, [backend.download(output) for output in outputs]

    def of_rows(self, tile: Tile, groups: Iterable[RfRows]) -> _Sums:
        outputs = [np.zeros(shape, np.uint64) for shape in self._shapes(tile)]
        summarise_rows(groups, self._diagonal(tile), *outputs)
        return None, outputs


def _round_width(bound: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that covers `bound` in a thousand bins."""
    power = math.floor(math.log10(bound / 1000))
    return next(w for w in (float(f"{m}e{power}") for m in (1, 2, 5, 10)) if 1000 * w >= bound)


def _weights_of(plan: DistancePlan) -> tuple[WholeWeights, WholeWeights]:
    """Of the rows' trees, and of the columns'."""
    sides = []
    for trees in plan.pairs.items(Tile(0, plan.pairs.shape[0], 0, plan.pairs.shape[1])):
        weights = weights_or_ones(plan.metadata.take(trees))
        if not weights.any():  # a group of trees within a weighted set
            weights = np.ones(len(weights))
        sides.append(whole_weights(weights, max(_MOST_WEIGHT, len(weights))))
    return sides[0], sides[1]


class SummarySink(Sink):
    def __init__(self, plan: DistancePlan) -> None:
        tight_bound = plan.job.tight_bound
        symmetric = plan.pairs.symmetric
        bound = max(tight_bound() if tight_bound else plan.job.bound, 1e-280)
        if step := plan.options.step:
            self._tally = _Tally(symmetric, step, step, int(bound / step) + 1)
        else:
            unit = 2.0 ** (math.ceil(math.log2(bound)) - _UNIT_BITS)
            self._tally = _Tally(symmetric, unit, _round_width(bound), _FLOAT_BINS)
        self.weights = _weights_of(plan)
        rows, columns = (side.counts for side in self.weights)
        if repeats := plan.repeats:
            rows = np.bincount(repeats.rows.of_tree, rows).astype(np.int64)
            columns = np.bincount(repeats.columns.of_tree, columns).astype(np.int64)
        if repeats or plan.metadata.weights() is not None:
            self._tally = replace(self._tally, counts=(rows, columns))
        else:
            self.takes_rows = True
        self._plan = plan
        self._totals: dict[Backend, list[DeviceArray]] = {}
        """On each back end: the histogram, and each tree's sum and number of undefined pairs."""

    def begin(self, upper: bool, costs: TileCosts) -> None:
        if costs.is_local and not costs.is_host:
            self._tally = replace(self._tally, stays_on_card=True)
            self.bytes_per_cell = 0

    def reducer(self, tile: Tile) -> Reducer:
        return self._tally

    def accept(self, tile: Tile, processed: _Sums) -> None:
        backend = processed[0] or _HOST
        histogram, by_row, by_column = processed[1]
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
            by_tree = by_tree[:, repeats.rows.of_tree]
        return histogram, by_tree

    def _pairs_of_equals(self, are_copies: bool) -> float:
        """Those within the trees that one row stands for. Draws by weight may hit a tree twice."""
        counts = self._tally.counts[0]
        if not self._tally.symmetric:
            return 0
        if len(counts) and (is_incomparable := self._plan.is_incomparable) is not None:
            repeats = self._plan.repeats
            counts = counts[~(is_incomparable[repeats.first_trees] if repeats else is_incomparable)]
        return int((counts * (counts - 1)).sum()) // 2 if are_copies else (counts @ counts) / 2

    def result(self) -> DistanceSummary:
        are_copies = all(side.are_copies for side in self.weights)
        histogram, (sums, undefined) = self._gathered()
        histogram = histogram.astype(np.int64 if are_copies else float)
        histogram[0] += self._pairs_of_equals(are_copies)
        return self._summary(histogram, sums, undefined)

    def result_of_sums(self, sums: Array) -> DistanceSummary:
        """From each tree's sum of steps to all the columns, with no tile and no histogram."""
        rows, columns = self.weights
        weight_of_pairs: float = int(rows.counts.sum()) * int(columns.counts.sum())
        if self._tally.symmetric and rows.are_copies:
            weight_of_pairs = (weight_of_pairs - int(rows.counts.sum())) // 2
        elif self._tally.symmetric:
            weight_of_pairs /= 2
        in_one_bin = np.array(
            [weight_of_pairs], int if rows.are_copies and columns.are_copies else float
        )
        return replace(self._summary(in_one_bin, sums, np.zeros_like(sums)), histogram=None)

    def _summary(self, histogram: Array, sums: Array, undefined: Array) -> DistanceSummary:
        plan = self._plan
        tally = self._tally
        rows, columns = self.weights
        are_copies = rows.are_copies and columns.are_copies
        others = columns.counts.sum() - undefined.astype(np.int64)
        if tally.symmetric and are_copies:
            others -= rows.counts > 0
        elif tally.symmetric:
            others[(others == rows.counts) & (undefined > 0)] = 0
        if tally.symmetric and plan.is_incomparable is not None:
            others[plan.is_incomparable] = 0
        means = np.where(others > 0, sums * tally.unit / np.maximum(others, 1), np.nan)
        weight_of_pairs = histogram.sum().item()
        total = sum(map(operator.mul, sums.tolist(), rows.counts.tolist()))
        times_counted = weight_of_pairs * (1 + tally.symmetric)
        candidates = np.where(rows.counts > 0, means, np.nan)
        has_pairs = bool(weight_of_pairs) and not np.isnan(candidates).all()
        all_pairs = plan.pairs.distinct
        pairs = all_pairs - plan.undefined
        if are_copies:
            copies = None if tally.symmetric else int(columns.counts.sum())
            all_pairs = Pairs(int(rows.counts.sum()), copies).distinct
            pairs = weight_of_pairs
        elif has_pairs:
            histogram *= pairs / weight_of_pairs
        filled = np.flatnonzero(histogram).tolist()
        is_exact = plan.options.step is not None
        edges = [k * tally.bin_width for k in filled]
        edges = edges if is_exact else [float(f"{edge:.6g}") for edge in edges]
        return DistanceSummary(
            trees=plan.pairs.rows,
            pairs=pairs,
            mean=total / times_counted * tally.unit if has_pairs else math.nan,
            histogram=dict(zip(edges, histogram[filled].tolist(), strict=True)),
            medoid=int(np.nanargmin(candidates)) if has_pairs else None,
            tree_means=means,
            bin_width=None if is_exact else tally.bin_width,
            undefined=all_pairs - pairs,
            metric=plan.options.metric,
            device=plan.engine.device,
            _is_estimate=plan.options.approx is not None,
            _label=plan.options.label,
            _metadata=plan.metadata,
        )


def summarise(plan: DistancePlan) -> DistanceSummary:
    sink = SummarySink(plan)
    scheduler.run(plan.job, sink, engine=plan.engine, label="Distances", advice=IF_SLOW)
    return sink.result()


def _groups_of(plan: DistancePlan, weights: Sequence[WholeWeights]) -> tuple[Groups, Groups] | None:
    whole = Tile(0, plan.pairs.shape[0], 0, plan.pairs.shape[1])
    rows, columns = (
        Groups.of(plan.metadata.take(trees), side.counts)
        for trees, side in zip(plan.pairs.items(whole), weights, strict=True)
    )
    return (rows, columns) if 1 < max(len(rows.names), len(columns.names)) <= MOST_GROUPS else None


def _group_table(groups: tuple[Groups, Groups], sums: Array, pairs: Array) -> Any:
    import pandas

    means = np.divide(sums, pairs, out=np.full(sums.shape, np.nan), where=pairs > 0)
    return pandas.DataFrame(means, index=groups[0].names, columns=groups[1].names)


def _rf_means(plan: DistancePlan, job: RfJob) -> DistanceSummary:
    sink = SummarySink(plan)
    pairs = plan.pairs
    rows, columns = sink.weights
    by_split = job.counts
    if not (pairs.symmetric and (columns.counts == 1).all()):
        trees = np.arange(len(columns.counts)) + (0 if pairs.symmetric else pairs.rows)
        by_split = split_weights(job.incidence, trees, columns.counts, len(job.counts))
    total = int(columns.counts.sum())
    summary = sink.result_of_sums(rf_sums(job.incidence, pairs.rows, by_split, total, job.threads))
    if groups := _groups_of(plan, sink.weights):
        sums = rf_group_sums(job.incidence, len(job.counts), pairs, *groups) * (
            plan.options.step or 1
        )
        weights = np.outer(groups[0].totals, groups[1].totals)
        if pairs.symmetric and rows.are_copies:  # a tree is not paired with itself
            weights -= np.diag(groups[0].totals)
        summary = replace(summary, group_means=_group_table(groups, sums, weights))
    return replace(summary, device="cpu")


def summarise_means(source: TreeSource, distance: MetricOptions) -> DistanceSummary:
    plan = plan_distances(source, distance, use=Use.EVERY_PAIR)
    if isinstance(plan.job, RfJob) and plan.options.step:
        return _rf_means(plan, plan.job)
    sink = SummarySink(plan)
    groups = _groups_of(plan, sink.weights)
    by_group = [GroupSink(*groups)] if groups else []
    scheduler.run(plan.job, sink, *by_group, engine=plan.engine, label="Distances", advice=IF_SLOW)
    summary = replace(sink.result(), histogram=None)
    if not groups:
        return summary
    sums, weights = by_group[0].totals
    if plan.pairs.symmetric:  # the copies of one tree are pairs too, at a distance of 0
        copies, are_copies = sink.weights[0]
        weights += np.diag(np.bincount(groups[0].of_tree, copies * (copies - float(are_copies))))
    return replace(summary, group_means=_group_table(groups, sums, weights))
