"""Which distance is wanted, and the job that computes it for given trees."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.scale import COUNT, HALF, RATE
from gpuphylo.analysis import intake
from gpuphylo.analysis.distance import approximate
from gpuphylo.analysis.distance.dtypes import Narrowed, largest_value, result_dtype
from gpuphylo.analysis.distance.exact import RfJob
from gpuphylo.analysis.distance.weighted import WeightedJob, checked_layout
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Job, Pairs
from gpuphylo.errors import InputError
from gpuphylo.options import choice, random_seed
from gpuphylo.splits.profile import build_profile
from gpuphylo.trees.origins import Origins
from gpuphylo.trees.treeset import TreeSet, as_set, join

SCALES = {"count": COUNT, "half": HALF, "rate": RATE}
NO_PAIRWISE_SKETCH = (
    "a sketch gives each tree one vector for all its pairs, so it cannot prune pair by pair; "
    "use --missing common, or exact distances"
)


@dataclass(frozen=True)
class Measure:
    metric: str = "rf"
    weights: str = "length"
    scale: str = "count"
    rooted: bool = False
    missing: str | None = None
    approx: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        choice("metric", self.metric, ("rf", "wrf", "kf"))
        choice("weights", self.weights, ("length", "support"))
        choice("scale", self.scale, SCALES)
        if self.metric == "rf" and self.weights == "support":
            raise InputError("RF has no weights; --weights support goes with --metric wrf or kf")
        if self.metric != "rf" and self.scale == "rate":
            raise InputError(
                "--scale rate divides by split counts, so it goes with --metric rf only"
            )
        random_seed(self.seed)
        if self.approx is not None:
            approximate.checked_epsilon(self.approx)
            if self.metric != "rf":
                raise InputError("the sketch estimates RF only; drop --approx, or use --metric rf")
            if self.missing == "pairwise":
                raise InputError(NO_PAIRWISE_SKETCH)

    @property
    def natural_dtype(self) -> str:
        if self.approx is not None:
            return "float32"
        return "int32" if (self.metric, self.scale) == ("rf", "count") else "float64"


class Comparison(NamedTuple):
    job: Job
    origins: Origins
    """Of the rows' trees, and then of the other set's."""
    most_splits: int


def combined(trees: object, other: object, threads: int) -> tuple[TreeSet, Pairs]:
    """One list of all the trees, and which of them meet."""
    first = as_set(trees)
    if other is None:
        return first, Pairs(len(first))
    second = as_set(other, "other")
    return join([first, second], threads), Pairs(len(first), len(second))


def compare(
    trees: TreeSet, pairs: Pairs, measure: Measure, dtype: Any, engine: Engine
) -> Comparison:
    threads, rooted = engine.threads, bool(measure.rooted)
    dtype = result_dtype(dtype, measure.natural_dtype)
    if measure.metric == "rf":
        trees = TreeSet(trees._columns.topology(), trees.taxa, trees._origins)
    all_rooted = bool(trees._rooted.all())
    trees = intake.on_same_taxa(trees, measure.missing, rooted, threads)
    intake.note_rooting(all_rooted, rooted)
    intake.warn_of_weights(trees._origins, "a distance")
    profile = build_profile(trees, rooted, threads)
    job: Job
    scale, may_overflow = SCALES[measure.scale], False
    if measure.approx is not None:
        dimensions = approximate.dimensions_for(measure.approx, profile.trees)
        vectors = approximate.project(profile, dimensions, measure.seed, engine)
        job = approximate.SketchJob(pairs, dtype, scale, [vectors], profile.splits_per_tree)
    elif measure.metric == "rf":
        job = RfJob(pairs, dtype, scale, profile.incidence, profile.counts, threads)
        may_overflow = 2 * profile.most_splits > largest_value(dtype)
    else:
        squared, factor = measure.metric == "kf", 0.5 if measure.scale == "half" else 1.0
        layout = checked_layout(profile, trees._origins, measure.weights, squared, factor, threads)
        job, may_overflow = WeightedJob(pairs, dtype, squared, layout), dtype != np.float64
    if may_overflow:
        job.dtype = np.dtype(measure.natural_dtype)
    return Comparison(
        Narrowed(job, dtype) if may_overflow else job, trees._origins, profile.most_splits
    )
