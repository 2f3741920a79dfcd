"""From trees and the options of a distance to the job that computes it."""

import enum
import hashlib
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from gpuphylo.distance.metrics import unknown_weights
from gpuphylo.distance.metrics.declaration import Computation, Request
from gpuphylo.distance.metrics.dtypes import Converted, largest_value, result_dtype
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.pairwise_job import simplified_trees
from gpuphylo.distance.metrics.rf_job import RfJob, rf_of_lists
from gpuphylo.distance.repeated import ExpandedJob, RepeatedPairs
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Job, Pairs
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import harmonise_taxa
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fits_memory
from gpuphylo.runtime.options import MetricName, Missing, Scale, Weights
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.repeats import hashes_with_taxa, topology_hashes
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata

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
    computation: Computation
    engine: Engine
    repeats: RepeatedPairs | None = None
    """If given, the job has a row and a column for each distinct topology."""
    topologies: "DistancePlan | None" = None
    """If given, the job copies its cells from the matrix of this plan."""

    @property
    def job(self) -> Job:
        return self.computation.job

    @property
    def pairs(self) -> Pairs:
        """Of all the trees."""
        return self.repeats.pairs if self.repeats else self.computation.job.pairs

    def digest(self) -> str:
        """Identifies the input. Stored checkpoints hold it, so its recipe must not change."""
        total = hashlib.blake2b(repr(self.metadata.names()).encode(), digest_size=16)
        for array in self.computation.content:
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
        cpu_only="" if distance.algorithm.has_gpu_kernel else work,
        for_distances=True,
        can_pair=distance.can_pair,
        can_root=True in distance.declaration.rootings,
        rooted_for=distance.rooted_for,
        scheduler=scheduler,
    )


def source_of(trees: object, other: object, against: object, options: Options) -> TreeSource:
    if other is not None and against is not None:
        raise InputError("against is another name for other; give only one")
    others = [one for one in (other, against) if one is not None]
    return TreeSource.of(trees, *others, options=options, roles=("trees", "other"))


def _computation(request: Request, dtype: Any) -> Computation:
    computation = request.options.algorithm.build(request)
    dtype = result_dtype(dtype, request.dtype.name)
    # Each type that a kernel writes is compiled apart. Only RF is so quick that converting shows.
    is_quick = isinstance(computation.job, RfJob) and dtype in ("uint16", "float32", "float64")
    if not (dtype == request.dtype or is_quick) or computation.bound > largest_value(dtype):
        return replace(computation, job=Converted(computation.job, dtype, computation.bound))
    computation.job.dtype = dtype
    return computation


def _repeats_to_merge(request: Request, use: Use) -> RepeatedPairs | None:
    options = request.options
    if use is Use.EVERY_PAIR or options.columns:
        return None
    if use is Use.MATRIX and options.algorithm.is_cheaper_than_copying:
        return None
    if isinstance(request.trees, Forest):
        hashes = hashes_with_taxa(request.trees, bool(options.rooted), request.engine.threads)
    else:
        hashes = topology_hashes(request.trees.incidence, request.engine.threads)
    repeats = RepeatedPairs.find(hashes, request.pairs)
    if repeats and use is Use.MATRIX:
        size = 8 * repeats.distinct.shape[0] * repeats.distinct.shape[1]
        return repeats if size <= _MOST_BYTES_TO_EXPAND and fits_memory(4 * size) else None
    return repeats


def plan_for(
    trees: SplitProfile | Forest,
    pairs: Pairs,
    options: MetricOptions,
    engine: Engine,
    dtype: Any = None,
    use: Use = Use.MATRIX,
) -> DistancePlan:
    """`trees` is a forest for `--missing pairwise`, and otherwise a profile."""
    natural = np.dtype(options.natural_dtype)
    metadata = trees.metadata
    request = Request(options, pairs, natural, engine, trees, len(metadata))
    if kind := options.weighs_by:
        table = simplified_trees(request) if isinstance(trees, Forest) else trees.node_table
        if (groups := unknown_weights.comparable_groups(table, metadata, kind)) is not None:
            unlike = unknown_weights.count_unlike_pairs(groups, pairs)
            unknown_weights.warn_of_unknown(groups, metadata, kind, unlike)
            computation = _computation(replace(request, groups=groups), dtype)
            masked = unknown_weights.masked(computation, groups, unlike)
            return DistancePlan(options, metadata, masked, engine)
    if not (repeats := _repeats_to_merge(request, use)):
        return DistancePlan(options, metadata, _computation(request, dtype), engine)
    first = repeats.first_trees
    multiplicities = (repeats.rows.counts, repeats.columns.counts)
    distinct = trees.take(first) if isinstance(trees, Forest) else trees.of_trees(first)
    merged = replace(request, pairs=repeats.distinct, trees=distinct, multiplicities=multiplicities)
    computation = _computation(merged, dtype)
    if use is Use.REDUCTION:
        return DistancePlan(options, metadata, computation, engine, repeats)
    # A checkpoint identifies all the trees, whether or not their repeats are merged.
    content = (simplified_trees(request).nodes,) if isinstance(trees, Forest) else trees.content
    return DistancePlan(
        options,
        metadata,
        replace(computation, job=ExpandedJob(computation.job, repeats, engine), content=content),
        replace(engine.on_cpu(), cluster=None),
        topologies=DistancePlan(options, distinct.metadata, computation, engine),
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
    lists = profile.incidence.take(trees)
    repeats = None
    if use is Use.REDUCTION:
        repeats = RepeatedPairs.find(topology_hashes(lists, engine.threads), pairs)
    if repeats:
        lists = lists.take(repeats.first_trees)
        pairs = repeats.distinct
    computation = rf_of_lists(profile, lists, pairs, engine.threads)
    options = MetricOptions(rooted=profile.rooted)
    return DistancePlan(options, profile.metadata.take(trees), computation, engine, repeats)


def trees_to_compare(source: TreeSource, distance: MetricOptions) -> SplitProfile | Forest:
    """A forest for `--missing pairwise`, and otherwise a profile."""
    if distance.missing != "pairwise" and distance.weights != "support":
        topologies = not distance.algorithm.needs_only_splits
        return source.profile(distance.columns, topologies=topologies)
    if distance.missing == "pairwise" and source.selection:
        raise InputError("selected splits are on fixed taxa, so they cannot be pruned pair by pair")
    forest = distance.with_support_labels(source.forest(distance.columns_to_read))
    forest = harmonise_taxa(forest, source.options)
    forest = forest.keeping(distance.columns)
    return forest if distance.missing == "pairwise" else source.profile_of(forest)


def plan_distances(
    source: TreeSource, distance: MetricOptions, dtype: Any = None, use: Use = Use.MATRIX
) -> DistancePlan:
    """One set among itself, or one against another."""
    result_dtype(dtype, distance.natural_dtype)  # a wrong one is refused before any reading
    distance = replace(distance, rooted=source.options.rooted)
    trees = trees_to_compare(source, distance)
    return plan_for(trees, Pairs(*source.sizes), distance, source.options.engine, dtype, use)


def plan_on(
    engine: Engine, distance: MetricOptions, *sets: object, use: Use = Use.MATRIX
) -> DistancePlan:
    """For self-tests and benchmarks, which make their own engine."""
    options = replace(options_for(distance, "cpu", engine.threads, False, None), started=engine)
    return plan_distances(TreeSource.of(*sets, options=options), distance, use=use)
