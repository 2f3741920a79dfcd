"""The table of metrics. Commands and functions learn their choices from here.

`gpuphylo --help` reads it, so it imports neither NumPy nor numba, and names each row's functions
without importing them.
"""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from gpuphylo.distance.metrics.job import DistanceJob
    from gpuphylo.distance.metrics.measures import Measure

Build: TypeAlias = "Callable[..., DistanceJob]"
"""`build(trees, pairs, options, engine)`. The trees are a `SplitProfile`, or a `Forest` for
`--missing pairwise` and for chosen pairs."""


@dataclass(frozen=True)
class Metric:
    name: str
    """The value of `--metric`."""
    label: str
    """For the axis of a plot, and for `--help`."""
    build: Build
    pairwise: "Build | None" = None
    """For `--missing pairwise`. It also takes the fewest taxa that a pair must share."""
    approximate: "Build | None" = None
    """For `--approx`. It also takes the number of trees that the estimate must hold for."""
    approximate_pairwise: "Build | None" = None
    """For both."""
    routes: tuple[str, ...] = ()
    """For a metric that `routes.py` builds: those that it can take."""
    measure: "Callable[..., Measure] | None" = None
    """For such a metric: makes what compares one pair of trees."""
    explanation: str = ""
    """One sentence for a report."""
    has_gpu_kernel: bool = False
    needs_only_splits: bool = False
    """Whether it reads no more of the profile than each tree's splits. Files are then streamed."""
    is_count: bool = False
    """Whether its values are whole numbers, unless they are scaled or estimated."""
    count_dtype: str = "int32"
    """The type that holds those whole numbers. With "int64", a summary bins them."""
    rootings: tuple[bool, ...] = (False, True)
    """The values of `rooted` that it takes. With only True, it needs rooted trees."""
    takes_lambda: bool = False
    is_euclidean: bool = False
    """Whether it is a distance between vectors. Tree space maps the root of any other metric."""
    scales: tuple[str, ...] = ("count",)
    """The values of `--scale` that it takes."""
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=lambda: {"length": ()})
    """For each value of `--weights` that it takes, the columns of the node table that it reads."""


def _from(module: str, function: str, **settings: Any) -> Callable[..., Any]:
    """A function of this package, which is imported when it is called."""

    def call(*arguments: Any, **more: Any) -> Any:
        found = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        return found(*arguments, **settings, **more)

    return call


_BY_BEST_ROUTE = _from("routes", "exact")
_PAIR_BY_PAIR = _from("routes", "pairwise")
_FROM_A_SAMPLE = _from("sampled_job", "sampled")
_FROM_A_SHARED_SAMPLE = _from("sampled_pairwise_job", "sampled_pairwise")
# Each reads the other column only to say whether the other kind of weight would work.
_BRANCH_WEIGHTS = {"length": ("length", "label"), "support": ("label", "length")}
_ON_BRANCHES = (
    "This distance adds up the differences between two trees' branches, where an absent branch "
    "weighs 0."
)

_ROWS = (
    Metric(
        "rf",
        "RF distance",
        build=_from("rf_job", "exact_rf"),
        pairwise=_from("character_job", "rf_on_shared_taxa"),
        approximate=_from("sketch_job", "sketched_rf"),
        explanation="The Robinson-Foulds (RF) distance counts the splits that only one of two "
        "trees has.",
        has_gpu_kernel=True,
        needs_only_splits=True,
        is_count=True,
        scales=("count", "half", "rate"),
    ),
    Metric(
        "wrf",
        "Weighted RF distance",
        build=_from("weighted_job", "weighted_distances", squared=False),
        pairwise=_from("pairwise_job", "pairwise_weighted", squared=False),
        explanation=_ON_BRANCHES,
        has_gpu_kernel=True,
        scales=("count", "half"),
        columns=_BRANCH_WEIGHTS,
    ),
    Metric(
        "kf",
        "Branch score",
        build=_from("weighted_job", "weighted_distances", squared=True),
        pairwise=_from("pairwise_job", "pairwise_weighted", squared=True),
        explanation=f"{_ON_BRANCHES} It is the root of the sum of their squares.",
        has_gpu_kernel=True,
        is_euclidean=True,
        scales=("count", "half"),
        columns=_BRANCH_WEIGHTS,
    ),
    Metric(
        "cid",
        "Clustering information distance (bits)",
        build=_BY_BEST_ROUTE,
        pairwise=_PAIR_BY_PAIR,
        routes=("pairs", "table"),
        measure=_from("measures", "matching"),
        explanation="The clustering information distance (CID) pairs each split with the most "
        "similar one of the other tree, and adds up the information in which they differ.",
        has_gpu_kernel=True,
        scales=("count", "rate"),
    ),
    Metric(
        "quartet",
        "Quartet distance",
        build=_BY_BEST_ROUTE,
        pairwise=_PAIR_BY_PAIR,
        approximate=_FROM_A_SAMPLE,
        approximate_pairwise=_FROM_A_SHARED_SAMPLE,
        routes=("pairs", "terms"),
        measure=_from("measures", "differing_subsets"),
        explanation="The quartet distance counts the sets of four taxa whose relationship differs.",
        has_gpu_kernel=True,
        is_count=True,
        count_dtype="int64",
        rootings=(False,),
        scales=("count", "rate"),
    ),
    Metric(
        "triplet",
        "Triplet distance",
        build=_BY_BEST_ROUTE,
        pairwise=_PAIR_BY_PAIR,
        approximate=_FROM_A_SAMPLE,
        approximate_pairwise=_FROM_A_SHARED_SAMPLE,
        routes=("pairs", "terms"),
        measure=_from("measures", "differing_subsets"),
        explanation="The triplet distance counts the sets of three taxa that two rooted trees "
        "relate differently.",
        has_gpu_kernel=True,
        is_count=True,
        count_dtype="int64",
        rootings=(True,),
        scales=("count", "rate"),
    ),
    Metric(
        "path",
        "Path difference",
        build=_BY_BEST_ROUTE,
        pairwise=_PAIR_BY_PAIR,
        routes=("pairs", "terms", "vectors"),
        measure=_from("measures", "differing_paths", is_kc=False),
        explanation="The path distance compares how far apart each two taxa are in the two trees.",
        has_gpu_kernel=True,
        takes_lambda=True,
        is_euclidean=True,
    ),
    Metric(
        "kc",
        "Kendall-Colijn distance",
        build=_BY_BEST_ROUTE,
        pairwise=_PAIR_BY_PAIR,
        routes=("pairs", "terms", "vectors"),
        measure=_from("measures", "differing_paths", is_kc=True),
        explanation="The Kendall-Colijn (KC) distance compares how far from the root two taxa "
        "part.",
        has_gpu_kernel=True,
        rootings=(True,),
        takes_lambda=True,
        is_euclidean=True,
    ),
)

METRICS = {metric.name: metric for metric in _ROWS}
DEFAULT = "rf"


def scales() -> list[str]:
    return list(dict.fromkeys(scale for metric in METRICS.values() for scale in metric.scales))


def weights() -> list[str]:
    return list(dict.fromkeys(kind for metric in METRICS.values() for kind in metric.columns))


def names_where(test: Callable[[Metric], object]) -> str:
    """The names of the metrics that pass a test, for a message."""
    return " or ".join(name for name, metric in METRICS.items() if test(metric))
