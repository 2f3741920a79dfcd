"""From trees and the options of a distance to the job that computes it."""

import enum
import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from gpuphylo.distance.metrics import unknown_weights
from gpuphylo.distance.metrics.dtypes import Converted, largest_value, result_dtype
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.rf_job import RfJob
from gpuphylo.distance.repeated import ExpandedJob, RepeatedPairs
from gpuphylo.distance.shared_taxa import count_undefined_pairs
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Pairs
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import profile_and_sizes, profile_of, selection_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import harmonise_taxa
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fits_memory
from gpuphylo.runtime.options import MetricName, Missing, Scale, Weights
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.repeats import hashes_with_taxa, topology_hashes
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified

_MOST_BYTES_TO_EXPAND = 1 << 30


class DistanceOptions(TypedDict, total=False):
    """The keywords that all functions of distances share, for type checkers."""

    against: Trees | None
    metric: MetricName
    weights: Weights
    support_from: int | str | None
    lambda_: float
    scale: Scale
    rooted: bool
    missing: Missing
    approx: float | None
    seed: int
    device: str
    threads: int | None
    progress: bool | None
    scheduler: Any
    max_memory: int | str | None


class Use(enum.Enum):
    """What a plan is for. That decides how it treats trees that repeat a topology."""

    REDUCTION = enum.auto()
    """Its job may cover only the distinct topologies, and its sinks then allow for the repeats."""
    MATRIX = enum.auto()
    """Its job gives every cell, and may copy them from a matrix of the distinct topologies."""
    EVERY_PAIR = enum.auto()
    """Its job computes every cell, as one must whose matrix stays on a GPU."""


@dataclass(frozen=True, eq=False)
class DistancePlan:
    """Distances that are ready to be computed, and the engine that will do it."""

    options: MetricOptions
    metadata: TreeMetadata
    """Of the rows' trees, and then of the other set's."""
    job: DistanceJob
    engine: Engine
    undefined: int = 0
    """How many pairs have no distance, and get NaN."""
    repeats: RepeatedPairs | None = None
    """If given, the job has a row and a column for each distinct topology."""
    topologies: "DistancePlan | None" = None
    """If given, the job copies its cells from the matrix of this plan."""

    @property
    def pairs(self) -> Pairs:
        """Of all the trees."""
        return self.repeats.pairs if self.repeats else self.job.pairs

    def digest(self) -> str:
        """Identifies the input. Stored checkpoints hold it, so its recipe must not change."""
        total = hashlib.blake2b(repr(self.metadata.names()).encode(), digest_size=16)
        for array in self.job.content:
            total.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return total.hexdigest()


def options_for(
    distance: MetricOptions,
    device: str,
    threads: int | None,
    progress: bool | None,
    max_memory: int | str | None,
    scheduler: Any = None,
) -> Options:
    """The options of an analysis that compares trees by this distance."""
    work = "--missing pairwise" if distance.missing == "pairwise" else f"--metric {distance.metric}"
    return Options(
        distance.rooted,
        distance.missing,
        device,
        threads,
        progress,
        max_memory,
        cpu_only="" if distance.has_gpu_kernel else work,
        for_distances=True,
        can_pair=distance.can_pair,
        can_root=True in distance.row.rootings,
        rooted_for=distance.rooted_for,
        scheduler=scheduler,
    )


def source_of(trees: object, other: object, against: object, options: Options) -> TreeSource:
    if other is not None and against is not None:
        raise InputError("against is another name for other; give only one")
    others = [one for one in (other, against) if one is not None]
    return TreeSource.of(trees, *others, options=options, roles=("trees", "other"))


def _in_dtype(job: DistanceJob, asked: Any) -> DistanceJob:
    dtype = result_dtype(asked, job.dtype)
    # Each type that a kernel writes is compiled apart. Only RF is so quick that converting shows.
    is_quick = isinstance(job, RfJob) and dtype in ("uint16", "float32", "float64")
    if not (dtype == job.dtype or is_quick) or job.bound > largest_value(dtype):
        return Converted(job.pairs, dtype, job).standing_for(job)
    job.dtype = dtype
    return job


def _simplified(trees: SplitProfile | Forest, rooted: bool, threads: int) -> NodeTable:
    if isinstance(trees, SplitProfile):
        return trees.node_table
    return simplified(trees.node_table, len(trees.taxa), rooted, threads)


def _repeats_to_merge(
    trees: SplitProfile | Forest, pairs: Pairs, options: MetricOptions, threads: int, use: Use
) -> RepeatedPairs | None:
    if use is Use.EVERY_PAIR or options.columns:
        return None
    if use is Use.MATRIX and options.is_cheaper_than_copying:
        return None
    if isinstance(trees, Forest):
        hashes = hashes_with_taxa(trees, options.rooted, threads)
    else:
        hashes = topology_hashes(trees.incidence, threads)
    repeats = RepeatedPairs.find(hashes, pairs)
    if repeats and use is Use.MATRIX:
        size = 8 * repeats.distinct.shape[0] * repeats.distinct.shape[1]
        return repeats if size <= _MOST_BYTES_TO_EXPAND and fits_memory(4 * size) else None
    return repeats


def _plan_of_every_pair(
    trees: SplitProfile | Forest, pairs: Pairs, options: MetricOptions, engine: Engine, dtype: Any
) -> DistancePlan:
    job = _in_dtype(options.build(trees, pairs, engine, len(trees.metadata)), dtype)
    undefined = 0
    groups = None
    if kind := options.weighs_by:
        table = _simplified(trees, options.rooted, engine.threads)
        groups = unknown_weights.comparable_groups(table, trees.metadata, kind)
        if groups is not None:
            undefined = unknown_weights.count_unlike_pairs(groups, pairs)
            unknown_weights.warn_of_unknown(groups, trees.metadata, kind, undefined)
            job = unknown_weights.MaskedJob(pairs, job.dtype, job, groups).standing_for(job)
    if isinstance(trees, Forest):
        undefined += count_undefined_pairs(trees, pairs, engine.threads, groups=groups)
    return DistancePlan(options, trees.metadata, job, engine, undefined)


def plan_for(
    trees: SplitProfile | Forest,
    pairs: Pairs,
    options: MetricOptions,
    engine: Engine,
    dtype: Any = None,
    use: Use = Use.MATRIX,
) -> DistancePlan:
    """The one way to a plan. `trees` is a forest for `--missing pairwise`, or else a profile."""
    repeats = _repeats_to_merge(trees, pairs, options, engine.threads, use)
    if not repeats:
        return _plan_of_every_pair(trees, pairs, options, engine, dtype)
    distinct = trees.take(repeats.first_trees)
    job = _in_dtype(options.build(distinct, repeats.distinct, engine, len(trees.metadata)), dtype)
    undefined = 0
    if isinstance(distinct, Forest):
        multiplicities = (repeats.rows.counts, repeats.columns.counts)
        undefined = count_undefined_pairs(
            distinct, repeats.distinct, engine.threads, multiplicities
        )
    if use is Use.REDUCTION:
        return DistancePlan(options, trees.metadata, job, engine, undefined, repeats)
    # A checkpoint identifies all the trees, whether or not their repeats are merged.
    if isinstance(trees, Forest):
        content: tuple[Any, ...] = (_simplified(trees, options.rooted, engine.threads).nodes,)
    else:
        content = trees.content
    return DistancePlan(
        options,
        trees.metadata,
        ExpandedJob(pairs, job.dtype, job, repeats, engine, bound=job.bound, content=content),
        replace(engine.on_cpu(), cluster=None),
        undefined,
        topologies=DistancePlan(options, distinct.metadata, job, engine, undefined),
    )


def plan_rf_among(
    profile: SplitProfile,
    trees: Array,
    engine: Engine,
    rows: int | None = None,
    use: Use = Use.MATRIX,
) -> DistancePlan:
    """Exact RF among some of a profile's trees, or from the first `rows` of them to the rest."""
    pairs = Pairs(len(trees)) if rows is None else Pairs(rows, len(trees) - rows)
    # RF reads only the lists of splits, so the trees' nodes are not copied.
    bare = replace(profile, node_table=profile.node_table.take(np.arange(0)))
    options = MetricOptions(rooted=profile.rooted)
    return plan_for(bare.take(trees), pairs, options, engine, None, use)


def _trees_to_compare(
    source: TreeSource, distance: MetricOptions
) -> tuple[SplitProfile | Forest, list[int]]:
    """A forest for `--missing pairwise`, and otherwise a profile; and the size of each set."""
    if distance.missing != "pairwise" and distance.weights != "support":
        topologies = not distance.row.needs_only_splits
        return profile_and_sizes(source, distance.columns, topologies=topologies)
    if distance.missing == "pairwise" and selection_of(source):
        raise InputError("selected splits are on fixed taxa, so they cannot be pruned pair by pair")
    forest, sizes = source.stream.forest_and_sizes(distance.columns_to_read)
    forest = harmonise_taxa(distance.with_support_labels(forest), source.options)
    forest = forest.keeping(distance.columns)
    return forest if distance.missing == "pairwise" else profile_of(source, forest), sizes


def plan_distances(
    source: TreeSource, distance: MetricOptions, dtype: Any = None, use: Use = Use.MATRIX
) -> DistancePlan:
    """One set among itself, or one against another."""
    result_dtype(dtype, distance.natural_dtype)  # a wrong one is refused before any reading
    distance = replace(distance, rooted=source.options.rooted)
    trees, sizes = _trees_to_compare(source, distance)
    plan = plan_for(trees, Pairs(*sizes), distance, source.engine, dtype, use)
    is_on_cpu = math.isinf(plan.job.gpu_cost) and plan.topologies is None
    if is_on_cpu and isinstance(trees, Forest) and use is not Use.EVERY_PAIR:
        return replace(plan, engine=plan.engine.on_cpu_for("trees this large are compared"))
    return plan


def plan_on(
    engine: Engine, distance: MetricOptions, *sets: object, use: Use = Use.MATRIX
) -> DistancePlan:
    """For self-tests and benchmarks, which make their own engine."""
    options = options_for(distance, "cpu", engine.threads, False, None)
    source = TreeSource.of(*sets, options=options)
    return plan_distances(replace(source, engine=engine), distance, use=use)
