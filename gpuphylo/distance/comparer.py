"""Distances among any trees of one set, for analyses that take a metric."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import DistancePlan, Use, plan_for, plan_rf_among
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Pairs
from gpuphylo.inputs.profiles import profile_of
from gpuphylo.inputs.source import TreeSource
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import silenced
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.profiling import build_profile
from gpuphylo.trees.forest import Forest

_TREES_TO_TRY = 32
_MOST_TAXA_TO_TRY = 3000  # beyond this, CID of even a few trees may not fit the memory


@dataclass(frozen=True, eq=False)
class Comparer:
    forest: Forest
    profile: SplitProfile | None
    """None for `--missing pairwise`, where the trees differ in their taxa."""
    options: MetricOptions
    engine: Engine

    @classmethod
    def of(
        cls,
        forest: Forest,
        options: MetricOptions,
        source: TreeSource,
        profile: SplitProfile | None = None,
    ) -> "Comparer":
        if options.weights == "support":
            forest = options.with_support_labels(forest)
            profile = None
        if forest.same_taxa:
            profile = profile or profile_of(source, forest.keeping(options.columns))
        return cls._with(forest, profile, options, source.engine)

    @classmethod
    def _with(
        cls, forest: Forest, profile: SplitProfile | None, options: MetricOptions, engine: Engine
    ) -> "Comparer":
        if profile:
            options = replace(options, missing=None)
        if not options.has_gpu_kernel:
            engine = engine.on_cpu()
        return cls(forest, profile, options, engine)

    @property
    def is_exact_rf(self) -> bool:
        """Whether these are RF counts, whose sums follow from the split frequencies."""
        options = self.options
        return replace(options, rooted=False, seed=0) == MetricOptions()

    @cached_property
    def nanoseconds_per_pair(self) -> float:
        """On one core. It is a rough estimate from the trees alone, and the same on any machine."""
        if self.profile is None:
            leaves = float(self.forest.leaf_counts.mean())
            by_metric = {
                "rf": min(40, 1 + leaves / 100),
                "wrf": 40,
                "kf": 40,
                "cid": 200 + 5 * leaves,
            }
            return leaves * by_metric.get(self.options.metric, 300)
        if self.is_exact_rf:
            return 2 + len(self.forest.taxa) / 250
        if len(self.forest.taxa) > _MOST_TAXA_TO_TRY and self.options.metric == "cid":
            return float(len(self.forest.taxa)) ** 2 * 10
        some = np.unique(np.linspace(0, len(self.forest) - 1, _TREES_TO_TRY).astype(np.int64))
        with silenced():
            return self.among(some, use=Use.EVERY_PAIR).job.cell_cost

    def of_trees(self, trees: Array) -> "Comparer":
        forest = self.forest.take(trees)
        options = self.options
        profile = None
        if forest.same_taxa:
            kept = forest.keeping(options.columns)
            profile = build_profile(kept, options.rooted, self.engine.threads)
        return self._with(forest, profile, options, self.engine)

    def among_all(self, use: Use = Use.MATRIX) -> DistancePlan:
        trees = self.profile or self.forest.keeping(self.options.columns)
        return plan_for(trees, Pairs(len(self.forest)), self.options, self.engine, None, use)

    def among(
        self, trees: Array, rows: int | None = None, dtype: Any = None, use: Use = Use.MATRIX
    ) -> DistancePlan:
        """Among these trees, or from the first `rows` of them to the rest."""
        if self.profile and self.is_exact_rf:
            return plan_rf_among(self.profile, trees, self.engine, rows, use)
        pairs = Pairs(len(trees)) if rows is None else Pairs(rows, len(trees) - rows)
        forest = self.forest.keeping(self.options.columns).take(trees)
        options = self.options
        if self.profile is None:
            return plan_for(forest, pairs, options, self.engine, dtype, use)
        profile = build_profile(forest, options.rooted, self.engine.threads)
        return plan_for(profile, pairs, options, self.engine, dtype, use)
