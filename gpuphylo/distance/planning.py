"""From trees and the options of a distance to the job that computes it."""

import enum
import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from gpuphylo.distance.metrics import unknown_weights
from gpuphylo.distance.metrics.dtypes import Converted, largest_value, result_dtype
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.prepared_job import QueryJob, queries
from gpuphylo.distance.metrics.rf_job import RfJob
from gpuphylo.distance.repeated import ExpandedJob, RepeatedPairs
from gpuphylo.distance.shared_taxa import count_undefined_pairs
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Pairs
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.parts import Files, HeldTrees
from gpuphylo.inputs.profiles import profile_and_sizes, profile_of, selection_of
from gpuphylo.inputs.source import Trees, TreeSource, sets_in
from gpuphylo.inputs.taxa import check_rooting, harmonise_taxa
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fits_memory
from gpuphylo.runtime.options import MetricName, Missing, Scale, Weights
from gpuphylo.runtime.randomness import random_order
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.profiling import build_profile
from gpuphylo.splits.repeats import hashes_with_taxa, topology_hashes
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.taxon_sets import FEWEST_TAXA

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
    sets: tuple[TreeMetadata, ...]
    """Of the rows' trees, and then of the other set's. A quick query has no time to join them."""
    job: DistanceJob
    engine: Engine
    undefined: int = 0
    """How many pairs have no distance, and get NaN."""
    repeats: RepeatedPairs | None = None
    """If given, the job has a row and a column for each distinct topology."""
    topologies: "DistancePlan | None" = None
    """If given, the job copies its cells from the matrix of this plan."""
    order: Array | None = None
    """If the columns were shuffled, each one's tree. Within one set, the rows were too."""
    is_incomparable: Array | None = None
    """Flags the trees that have no distance even to a copy of themselves."""

    @cached_property
    def metadata(self) -> TreeMetadata:
        return TreeMetadata.joined(self.sets) if self.sets[1:] else self.sets[0]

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
    given = against if other is None else other
    others = () if given is None else sets_in(given)
    return TreeSource.of(trees, *others, options=options, roles=("trees", "other"))


def _in_dtype(job: DistanceJob, asked: Any) -> DistanceJob:
    dtype = result_dtype(asked, job.dtype)
    # Each type that a kernel writes is compiled apart. Only RF is so quick that converting shows.
    is_quick = isinstance(job, RfJob | QueryJob) and dtype in ("uint16", "float32", "float64")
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


def _has_too_few_taxa(trees: SplitProfile | Forest) -> Array:
    if isinstance(trees, Forest):
        return trees.leaf_counts < FEWEST_TAXA
    return np.zeros(trees.trees, bool)


def _plan_of_every_pair(
    trees: SplitProfile | Forest, pairs: Pairs, options: MetricOptions, engine: Engine, dtype: Any
) -> DistancePlan:
    job = _in_dtype(options.build(trees, pairs, engine, len(trees.metadata)), dtype)
    undefined = 0
    groups = None
    is_incomparable = _has_too_few_taxa(trees)
    if kind := options.weighs_by:
        table = _simplified(trees, options.rooted, engine.threads)
        lacks = unknown_weights.unknown_nodes(table, trees.metadata, kind)
        groups = unknown_weights.comparable_groups(table, lacks)
        if groups is not None:
            undefined = unknown_weights.count_unlike_pairs(groups, pairs)
            is_incomparable |= unknown_weights.lacks_inner_weight(table, lacks)
            unknown_weights.warn_of_unknown(groups, trees.metadata, kind, undefined)
            job = unknown_weights.MaskedJob(pairs, job.dtype, job, groups).standing_for(job)
    if isinstance(trees, Forest):
        undefined += count_undefined_pairs(trees, pairs, engine.threads, groups=groups)
    return DistancePlan(
        options, (trees.metadata,), job, engine, undefined, is_incomparable=is_incomparable
    )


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
        is_incomparable = _has_too_few_taxa(trees)
        return DistancePlan(
            options,
            (trees.metadata,),
            job,
            engine,
            undefined,
            repeats,
            is_incomparable=is_incomparable,
        )
    # A checkpoint identifies all the trees, whether or not their repeats are merged.
    if isinstance(trees, Forest):
        content: tuple[Any, ...] = (_simplified(trees, options.rooted, engine.threads).nodes,)
    else:
        content = trees.content
    return DistancePlan(
        options,
        (trees.metadata,),
        ExpandedJob(pairs, job.dtype, job, repeats, engine, bound=job.bound, content=content),
        replace(engine.on_cpu(), cluster=None),
        undefined,
        topologies=DistancePlan(options, (distinct.metadata,), job, engine, undefined),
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


def _prepared_sets(source: TreeSource, distance: MetricOptions) -> list[SplitProfile]:
    """The second set's profiles, if it is bipartitions that can answer these queries."""
    others = source.stream.parts[1:]
    profiles = [one.profile for one in others if isinstance(one, HeldTrees) and one.profile]
    is_plain = distance.is_cheaper_than_copying and source.engine.cluster is None
    return profiles if is_plain and not selection_of(source) else []


def _plan_of_queries(
    source: TreeSource,
    forest: Forest,
    sets: list[SplitProfile],
    distance: MetricOptions,
    dtype: Any,
    shuffles: bool,
) -> DistancePlan:
    check_rooting(source.options, forest)
    job = queries(forest, sets, distance, source.engine.threads)
    job.order = random_order(job.pairs.shape[1], distance.seed) if shuffles else None
    metadata = (forest.metadata, *(profile.metadata for profile in sets))
    return DistancePlan(distance, metadata, _in_dtype(job, dtype), source.engine, order=job.order)


def _shuffled(
    trees: SplitProfile | Forest, pairs: Pairs, order: Array, distance: MetricOptions, threads: int
) -> SplitProfile | Forest:
    chosen = order if pairs.symmetric else np.append(np.arange(pairs.rows), pairs.rows + order)
    if isinstance(trees, Forest) or distance.row.needs_only_splits:
        return trees.take(chosen)
    forest = Forest(trees.node_table.take(chosen), trees.taxa, trees.metadata.take(chosen))
    return build_profile(forest, trees.rooted, threads)


def _is_exact_rf_as_quick(
    profile: SplitProfile, pairs: Pairs, distance: MetricOptions, engine: Engine
) -> bool:
    """A sketch must save half the time to be worth its errors."""
    from gpuphylo.distance.metrics.sketch_job import sketch_cost

    exact = replace(distance, approx=None).build(profile, pairs, engine, profile.trees)
    return exact.cell_cost < 2 * sketch_cost(profile, pairs, distance)


def plan_distances(
    source: TreeSource,
    distance: MetricOptions,
    dtype: Any = None,
    use: Use = Use.MATRIX,
    *,
    may_query: bool = False,
    for_neighbours: bool = False,
    shuffles: bool = False,
) -> DistancePlan:
    """One set among itself, or one against another.

    With `may_query`, a second set of bipartitions is prepared once for all calls. `for_neighbours`
    takes exact RF in place of a sketch that is no quicker. `shuffles` puts the columns in an order
    that is random by the seed, so that ties are broken at random.
    """
    result_dtype(dtype, distance.natural_dtype)  # a wrong one is refused before any reading
    distance = replace(distance, rooted=source.options.rooted)
    threads = source.engine.threads
    may_be_exact = for_neighbours and distance.metric == "rf"
    exact = replace(distance, approx=None) if may_be_exact else distance
    if may_query and (sets := _prepared_sets(source, exact)):
        forest = source.each()[0].forest()
        if forest.same_taxa and forest.taxa == sets[0].taxa:
            return _plan_of_queries(source, forest, sets, exact, dtype, shuffles)
        if isinstance(source.stream.parts[0], Files):  # a pipe cannot be read again
            stream = source.stream.over(HeldTrees(forest), *source.stream.parts[1:])
            source = replace(source, stream=stream)
    trees, sizes = _trees_to_compare(source, distance)
    pairs = Pairs(sizes[0], sum(sizes[1:]) or None)
    if distance != exact and isinstance(trees, SplitProfile):
        distance = (
            exact if _is_exact_rf_as_quick(trees, pairs, distance, source.engine) else distance
        )
    order = random_order(pairs.shape[1], distance.seed) if shuffles else None
    if order is not None:
        trees = _shuffled(trees, pairs, order, distance, threads)
    plan = replace(plan_for(trees, pairs, distance, source.engine, dtype, use), order=order)
    may_move = isinstance(trees, Forest) and plan.topologies is None and use is not Use.EVERY_PAIR
    if may_move and math.isinf(plan.job.gpu_cost):
        return replace(plan, engine=plan.engine.on_cpu_for("trees this large are compared"))
    return plan


def plan_on(
    engine: Engine, distance: MetricOptions, *sets: object, use: Use = Use.MATRIX
) -> DistancePlan:
    """For self-tests and benchmarks, which make their own engine."""
    options = options_for(distance, "cpu", engine.threads, False, None)
    source = TreeSource.of(*sets, options=options)
    return plan_distances(replace(source, engine=engine), distance, use=use)
