"""From trees, or straight from files, to the job that computes their distances."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Job, Pairs
from gpuphylo.io.reader import Reader, inputs_of
from gpuphylo.io.sampling import Sampling
from gpuphylo.metrics import sketch_job
from gpuphylo.metrics.dtypes import Narrowed, largest_value, result_dtype
from gpuphylo.metrics.options import SCALES, MetricOptions
from gpuphylo.metrics.rf_job import RfJob
from gpuphylo.metrics.weighted_job import WeightedJob, branch_weights
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.splits.layout import weighted_layout
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.splits.streaming import profile_files
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.treeset import TreeSet, as_set, join


@dataclass(frozen=True, eq=False)
class DistancePlan:
    job: Job
    measure: MetricOptions
    metadata: TreeMetadata
    """Of the rows' trees, and then of the other set's."""
    most_splits: int
    bound: float
    """No exact distance is larger."""
    content: tuple[Array, ...]
    """What the distances depend on."""
    profile: SplitProfile | None = None
    undefined: int = 0
    """Pairs that share fewer than four taxa."""

    def digest(self) -> str:
        total = hashlib.blake2b(repr(self.metadata.names()).encode(), digest_size=16)
        for array in self.content:
            total.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return total.hexdigest()


def combined(trees: object, other: object, threads: int) -> tuple[TreeSet, Pairs]:
    """One list of all the trees, and which of them meet."""
    first = as_set(trees)
    if other is None:
        return first, Pairs(len(first))
    second = as_set(other, "other")
    return join([first, second], threads), Pairs(len(first), len(second))


def _rf_bound(measure: MetricOptions, most_splits: int) -> float:
    return {"count": 2 * most_splits, "half": most_splits, "rate": 1}[measure.scale]


def _weight_bound(weights: Array, offsets: Array) -> float:
    return 2 * float(np.add.reduceat(np.abs(np.nan_to_num(weights)), offsets[:-1]).max())


def _fitted(comparison: DistancePlan, dtype: Any) -> DistancePlan:
    """The job in the type that was asked for, checked tile by tile if a value might not fit."""
    job, dtype = comparison.job, result_dtype(dtype, comparison.measure.natural_dtype)
    if comparison.bound > largest_value(dtype):
        return replace(comparison, job=Narrowed(job, dtype))
    job.dtype = dtype
    return comparison


def compare_profile(
    profile: SplitProfile,
    metadata: TreeMetadata,
    pairs: Pairs,
    measure: MetricOptions,
    dtype: Any,
    engine: Engine,
) -> DistancePlan:
    natural, scale = np.dtype(measure.natural_dtype), SCALES[measure.scale]
    bound = _rf_bound(measure, profile.most_splits)
    content: tuple[Array, ...] = (*profile.incidence, profile.table.fingerprints)
    job: Job
    if measure.approx is not None:
        dimensions = sketch_job.dimensions_for(measure.approx, profile.trees)
        vectors = sketch_job.project(profile, dimensions, measure.seed, engine)
        job = sketch_job.SketchJob(pairs, natural, scale, [vectors], profile.splits_per_tree)
    elif measure.metric == "rf":
        job = RfJob(pairs, natural, scale, profile.incidence, profile.counts, engine.threads)
    else:
        columns, squared = profile.columns, measure.metric == "kf"
        require_memory(24 * len(columns.nodes), "the branch weights", fewer_trees(len(columns)))
        weights = branch_weights(columns, metadata, measure.weights)
        factor = 0.5 if measure.scale == "half" else 1.0
        layout = weighted_layout(
            profile, weights, measure.weights == "length", squared, factor, engine.threads
        )
        job = WeightedJob(pairs, natural, squared, layout)
        content = (*content, columns.nodes, weights)
        bound = layout.largest_distance(squared)
    return _fitted(
        DistancePlan(job, measure, metadata, profile.most_splits, bound, content, profile), dtype
    )


def _compare_pairwise(
    trees: TreeSet, pairs: Pairs, measure: MetricOptions, dtype: Any, engine: Engine
) -> DistancePlan:
    from gpuphylo.metrics import _pairwise, pairwise_job

    taxa, rooted = len(trees.taxa), bool(measure.rooted)
    columns = simplified(trees._columns, taxa, rooted, engine.threads)
    most = max(int(trees._leaf_counts.max()) - 3 + rooted, 0)
    kind, weights, bound = _pairwise.RF, np.empty(0), _rf_bound(measure, most)
    if measure.metric != "rf":
        kind = _pairwise.BY_LENGTH if measure.weights == "length" else _pairwise.BY_SUPPORT
        weights = branch_weights(columns, trees._origins, measure.weights)
        bound = _weight_bound(weights, columns.offsets)
    settings = (kind, measure.metric == "kf", rooted, SCALES[measure.scale])
    job = pairwise_job.PairwiseJob(
        pairs, np.dtype(np.float64), columns.topology(), taxa, weights, settings
    )
    content = (columns.nodes, weights)
    return _fitted(
        DistancePlan(job, measure, trees._origins, most, bound, content, None, job.survey(engine)),
        dtype,
    )


def compare(
    trees: TreeSet, pairs: Pairs, measure: MetricOptions, dtype: Any, engine: Engine
) -> DistancePlan:
    result_dtype(dtype, measure.natural_dtype)
    rooted, given = bool(measure.rooted), trees
    if measure.metric == "rf":
        trees = trees._topology()
    if measure.missing != "pairwise":
        can_pair = measure.approx is None
        trees = intake.on_same_taxa(trees, measure.missing, rooted, engine.threads, can_pair)
    intake.check_rooting(rooted, given)
    intake.warn_of_weights(trees._origins, "a distance")
    if measure.missing == "pairwise":
        return _compare_pairwise(trees, pairs, measure, dtype, engine)
    profile = build_profile(trees, rooted, engine.threads)
    return compare_profile(profile, trees._origins, pairs, measure, dtype, engine)


def compare_sets(
    trees: object, other: object, measure: MetricOptions, dtype: Any, engine: Engine
) -> DistancePlan:
    """`trees` among themselves, or against `other` unless that is None."""
    return compare(*combined(trees, other, engine.threads), measure, dtype, engine)


def compare_files(
    files: Sequence[str],
    against: str | None,
    sampling: Sampling,
    measure: MetricOptions,
    dtype: Any,
    engine: Engine,
) -> DistancePlan:
    """For plain RF the trees are not kept, only their splits. `sampling` spares `against`."""
    reader, is_rf = Reader(engine.threads, engine.progress), measure.metric == "rf"
    inputs = inputs_of(files, sampling)
    others = [] if against is None else inputs_of([against], Sampling())
    if not (is_rf and measure.missing is None):
        trees = reader.read(inputs, is_rf)
        other = Reader(engine.threads, engine.progress).read(others, is_rf) if others else None
        return compare_sets(trees, other, measure, dtype, engine)
    profile, degrees = profile_files(
        inputs + others, measure.rooted, reader, measure.approx is None
    )
    metadata = profile.metadata
    intake.check_roots(measure.rooted, metadata, degrees)
    intake.warn_of_weights(metadata, "a distance")
    rows = int((metadata.records["file"] < len(files)).sum())
    pairs = Pairs(rows, None if against is None else len(metadata) - rows)
    return compare_profile(profile, metadata, pairs, measure, dtype, engine)
