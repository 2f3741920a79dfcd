"""Which distance is wanted, checked against its metric's row of the table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuphylo.distance.metrics import table
from gpuphylo.distance.metrics.branch_weights import weighted_by_support
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.table import Metric
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Pairs
from gpuphylo.errors import InputError
from gpuphylo.runtime.options import checked_epsilon, choice, random_seed, real_number
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.support_values import checked_support_source
from gpuphylo.trees.taxon_sets import FEWEST_TAXA

NO_PAIRWISE_SKETCH = (
    "a sketch gives each tree one vector for all its pairs, so it cannot prune pair by pair; "
    "use --missing common, or exact distances"
)
_SCALE_LABELS = {"half": ", halved", "rate": ", as a rate"}


@dataclass(frozen=True)
class MetricOptions:
    """Checkpoints and Zarr stores record these fields by name."""

    metric: str = table.DEFAULT
    weights: str = "length"
    scale: str = "count"
    rooted: bool = False
    missing: str | None = None
    approx: float | None = None
    seed: int = 0
    lambda_: float = 0.0
    support_from: int | str | None = None

    def __post_init__(self) -> None:
        choice("metric", self.metric, table.METRICS)
        choice("weights", self.weights, table.weights())
        choice("scale", self.scale, table.scales())
        choice("missing", self.missing or "error", ("error", "common", "pairwise"))
        random_seed(self.seed)
        self._require(f"--weights {self.weights}", lambda metric: self.weights in metric.columns)
        self._require(f"--scale {self.scale}", lambda metric: self.scale in metric.scales)
        object.__setattr__(self, "lambda_", real_number("lambda", self.lambda_, 0, 1))
        if self.lambda_:
            self._require("--lambda", lambda metric: metric.takes_lambda)
        object.__setattr__(self, "support_from", checked_support_source(self.support_from))
        if self.support_from is not None and self.weights != "support":
            raise InputError("--support-from goes with --weights support")
        is_implied = not self.rooted and False not in self.row.rootings
        object.__setattr__(self, "_is_rooting_implied", is_implied)
        if self.rooted:
            self._require("--rooted", lambda metric: True in metric.rootings)
        elif is_implied:
            object.__setattr__(self, "rooted", True)
        if self.missing == "pairwise":
            self._require("--missing pairwise", lambda metric: metric.pairwise)
        if self.approx is not None:
            checked_epsilon(self.approx)
            self._require("--approx", lambda metric: metric.approximate)
            if self.missing == "pairwise" and not self.row.approximate_pairwise:
                raise InputError(NO_PAIRWISE_SKETCH)

    def _require(self, option: str, takes_it: Callable[[Metric], object]) -> None:
        if not takes_it(self.row):
            raise InputError(
                f"{option} goes with --metric {table.names_where(takes_it)} only, "
                f"not with {self.metric}"
            )

    def as_rates_if_pairwise(self) -> "MetricOptions":
        """Pairs share different numbers of taxa, so only their rates can be set side by side."""
        if self.missing != "pairwise":
            return self
        self._require(
            "--missing pairwise needs rates here, so it", lambda metric: "rate" in metric.scales
        )
        return replace(self, scale="rate")

    @property
    def rooted_for(self) -> str:
        """The metric, if only that has made these options rooted."""
        return f"--metric {self.metric}" if vars(self)["_is_rooting_implied"] else ""

    @property
    def row(self) -> Metric:
        return table.METRICS[self.metric]

    def build(
        self, trees: SplitProfile | Forest, pairs: Pairs, engine: Engine, all_trees: int
    ) -> DistanceJob:
        """`all_trees` counts the trees before repeats were merged. It sets an estimate's size."""
        row = self.row
        estimate = row.approximate_pairwise if self.missing == "pairwise" else row.approximate
        if self.approx is not None and estimate:
            return estimate(trees, pairs, self, engine, all_trees)
        if self.missing == "pairwise" and row.pairwise:
            return row.pairwise(trees, pairs, self, engine, FEWEST_TAXA)
        return row.build(trees, pairs, self, engine)

    @property
    def has_gpu_kernel(self) -> bool:
        is_pair_by_pair = self.missing == "pairwise" and self.metric != "rf" and self.approx is None
        return self.row.has_gpu_kernel and not is_pair_by_pair

    @property
    def is_cheaper_than_copying(self) -> bool:
        """Whether a pair is computed as quickly as it is copied from a pair of equal trees."""
        return self.metric == "rf" and self.approx is None and self.missing != "pairwise"

    @property
    def columns(self) -> tuple[str, ...]:
        return ("length",) if self.lambda_ else self.row.columns[self.weights]

    @property
    def columns_to_read(self) -> tuple[str, ...]:
        """Support may be in an annotation."""
        return (*self.columns, "annotation") if self.weights == "support" else self.columns

    def with_support_labels(self, forest: Forest) -> Forest:
        """The trees with the support that these options ask for as their labels."""
        if self.weights != "support":
            return forest
        return weighted_by_support(forest, self.support_from)

    @property
    def weighs_by(self) -> str | None:
        """The value of `weights`, if the distance depends on lengths or on support."""
        return self.weights if self.lambda_ or len(self.row.columns) > 1 else None

    @property
    def can_pair(self) -> bool:
        """Whether `--missing pairwise` could be added to these options."""
        return bool(self.row.pairwise if self.approx is None else self.row.approximate_pairwise)

    @property
    def step(self) -> float | None:
        """Every distance is a multiple of this; None if there are too many values to tally."""
        metric = self.row
        is_discrete = metric.is_count and metric.count_dtype == "int32" and self.approx is None
        return {"count": 1, "half": 0.5}.get(self.scale) if is_discrete else None

    @property
    def natural_dtype(self) -> np.dtype[Any]:
        if self.approx is not None:
            return np.dtype(np.float32)
        is_whole = self.row.is_count and self.scale == "count" and self.missing != "pairwise"
        return np.dtype(self.row.count_dtype if is_whole else np.float64)

    @property
    def short_label(self) -> str:
        """For the middle of a sentence."""
        name = self.metric.upper() if len(self.metric) <= 3 else f"the {self.metric} distance"
        name = name.replace("WRF", "wRF") + (" as a rate" if self.scale == "rate" else "")
        return name if self.approx is None else f"an estimate of {name}"

    @property
    def label(self) -> str:
        label = self.row.label.removesuffix(" (bits)" if self.scale == "rate" else "")
        return label + _SCALE_LABELS.get(
            self.scale, (f", λ = {self.lambda_:g}" if self.lambda_ else "")
        )
