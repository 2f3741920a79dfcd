"""From trees and the options of a distance to the job that computes it."""

import contextlib
import enum
import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuphylo.analysis.distance.repeated import ExpandedJob, RepeatedPairs
from gpuphylo.engine.devices import Engine, choose_engine, cpu_engine, parse_device
from gpuphylo.engine.tiles import Job, Pairs
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_root_degrees, check_rooting, warn_of_weights
from gpuphylo.inputs.scan import TreeScan, TreeStream, paths_of
from gpuphylo.inputs.source import (
    AnalysisOptions,
    as_forest,
    as_source,
    device_of,
    rooting_for,
    selection_of,
    unselected,
)
from gpuphylo.inputs.taxa import on_common_taxa
from gpuphylo.metrics.declaration import Computation, Request
from gpuphylo.metrics.dtypes import Narrowed, largest_value, result_dtype
from gpuphylo.metrics.options import MetricOptions
from gpuphylo.metrics.rf_job import rf_of_lists
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fits_memory, memory_budget
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.streaming import stream_profile
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.metadata import TreeMetadata

_MOST_BYTES_TO_EXPAND = 1 << 30


class Use(enum.Enum):
    """What a plan is for. That decides how it treats trees that repeat a topology."""

    REDUCTION = enum.auto()
    """Its job may cover only the distinct topologies, and its sinks then allow for the repeats."""
    MATRIX = enum.auto()
    """Its job gives every cell, and may copy them from a matrix of the distinct topologies."""
    EVERY_PAIR = enum.auto()
    """Its job computes every cell, as one must that is resumed or that stays on a GPU."""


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


def _bytes_to_read(inputs: tuple[object, ...]) -> int:
    paths = [path for one in inputs if isinstance(one, TreeScan) for path in paths_of(one)]
    return sum(os.path.getsize(path) for path in paths if os.path.isfile(path))


@dataclass(frozen=True)
class Placement:
    """Where distances are to be computed, as the user gave it."""

    device: str
    threads: int | None
    progress: bool | None
    scheduler: Any
    max_memory: int | str | None

    def following(self, trees: object, other: object) -> "Placement":
        """Work on bipartitions that are on a card goes to that card, unless another is named."""
        home = device_of(trees=trees, other=other)
        is_free = self.device in ("auto", "gpu") and self.scheduler is None
        return replace(self, device=home) if home and home != "cpu" and is_free else self

    @contextlib.contextmanager
    def engine(self, options: MetricOptions, *inputs: object) -> Iterator[Engine]:
        """A GPU starts in the background while any of `inputs` are still to be read."""
        parse_device(device := self.device)
        if not options.algorithm.has_gpu_kernel:
            is_pairwise = options.missing == "pairwise"
            what = "--missing pairwise" if is_pairwise else f"--metric {options.metric}"
            device = cpu_engine(device, self.threads, self.progress, what).device
        with memory_budget(self.max_memory):
            if self.scheduler is None:
                yield choose_engine(device, self.threads, self.progress, _bytes_to_read(inputs))
                return
            from gpuphylo.engine.cluster import connected

            with connected(self.scheduler, device) as cluster:
                yield replace(choose_engine("cpu", self.threads, self.progress), cluster=cluster)


def _computation(request: Request, dtype: Any) -> Computation:
    computation = request.options.algorithm.build(request)
    dtype = result_dtype(dtype, request.dtype.name)
    if computation.bound > largest_value(dtype):
        return replace(computation, job=Narrowed(computation.job, dtype))
    computation.job.dtype = dtype
    return computation


def _repeats_to_merge(request: Request, use: Use) -> RepeatedPairs | None:
    options = request.options
    if use is Use.EVERY_PAIR or options.columns or isinstance(request.trees, Forest):
        return None
    if use is Use.MATRIX and options.algorithm.is_cheaper_than_copying:
        return None
    repeats = RepeatedPairs.find(request.profile.incidence, request.pairs, request.engine.threads)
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
    natural, metadata = np.dtype(options.natural_dtype), trees.metadata
    request = Request(options, pairs, natural, engine, trees, len(metadata))
    if not (repeats := _repeats_to_merge(request, use)):
        return DistancePlan(options, metadata, _computation(request, dtype), engine)
    distinct = request.profile.of_trees(repeats.first_trees)
    computation = _computation(replace(request, pairs=repeats.distinct, trees=distinct), dtype)
    if use is Use.REDUCTION:
        return DistancePlan(options, metadata, computation, engine, repeats)
    computation = replace(computation, job=ExpandedJob(computation.job, repeats, engine))
    return DistancePlan(options, metadata, computation, replace(engine.on_cpu(), cluster=None))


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
    repeats = RepeatedPairs.find(lists, pairs, engine.threads) if use is Use.REDUCTION else None
    if repeats:
        lists, pairs = lists.take(repeats.first_trees), repeats.distinct
    computation = rf_of_lists(profile, lists, pairs, engine.threads)
    options = MetricOptions(rooted=profile.rooted)
    return DistancePlan(options, profile.metadata.take(trees), computation, engine, repeats)


def plan_distances(
    trees: object,
    other: object,
    options: MetricOptions,
    engine: Engine,
    dtype: Any = None,
    use: Use = Use.MATRIX,
) -> DistancePlan:
    """`trees` among themselves, or against `other` unless that is None."""
    result_dtype(dtype, options.natural_dtype)  # a wrong one is refused before any reading
    device_of(trees=trees, other=other)
    options = replace(options, rooted=rooting_for(options.rooted, trees, other))
    if (selection := selection_of(trees, other)) and options.missing == "pairwise":
        raise InputError("selected splits are on fixed taxa, so they cannot be pruned pair by pair")
    given = {"trees": unselected(trees)} | ({} if other is None else {"other": unselected(other)})
    sources = [as_source(one, role) for role, one in given.items()]
    rooted, has_scan = bool(options.rooted), any(isinstance(s, TreeScan) for s in sources)
    prepared: SplitProfile | Forest
    can_stream = options.algorithm.needs_only_splits and options.missing in (None, "error")
    if has_scan and can_stream and not selection:
        stream = TreeStream(sources, engine.threads, engine.progress)
        prepared, root_degrees = stream_profile(stream, rooted, options.can_pair)
        check_root_degrees(rooted, prepared.metadata, root_degrees)
        sizes = stream.sizes
    else:
        parts = [
            options.with_support_labels(
                as_forest(
                    one,
                    engine.threads,
                    engine.progress,
                    role,
                    not options.columns,
                    options.needs_annotations,
                )
            )
            for role, one in given.items()
        ]
        sizes, prepared = list(map(len, parts)), _prepared(parts, options, engine)
        del parts  # the copy that joining has made is enough
    if selection and isinstance(prepared, SplitProfile):
        prepared = selection.applied_to(prepared, engine.threads)
    warn_of_weights(prepared.metadata, "a distance")
    return plan_for(prepared, Pairs(*sizes), options, engine, dtype, use)


def _prepared(parts: list[Forest], options: MetricOptions, engine: Engine) -> SplitProfile | Forest:
    forest = (join(parts, engine.threads) if parts[1:] else parts[0]).keeping(options.columns)
    analysis, pruned = AnalysisOptions(options.rooted, options.missing, engine), forest
    if options.missing != "pairwise":
        pruned = on_common_taxa(forest, analysis, options.can_pair)
    if True in options.declaration.rootings:  # otherwise --rooted would be bad advice
        check_rooting(options.rooted, forest)
    return forest if options.missing == "pairwise" else analysis.profile(pruned)
