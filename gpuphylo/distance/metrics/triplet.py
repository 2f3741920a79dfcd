"""The triplet distance: the sets of three taxa whose rooted shape differs, unresolved or not."""

from gpuphylo.distance.metrics.algorithms import EXACT, PAIRWISE, SAMPLED
from gpuphylo.distance.metrics.declaration import Metric

TRIPLET = Metric(
    "triplet",
    "Triplet distance",
    exact=EXACT,
    pairwise=PAIRWISE,
    approximate=SAMPLED,
    explanation="The triplet distance counts the sets of three taxa that two rooted trees relate "
    "differently.",
    is_count=True,
    count_dtype="int64",
    scales=("count", "rate"),
    rootings=(True,),
)
