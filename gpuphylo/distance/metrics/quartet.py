"""The quartet distance: the sets of four taxa whose shape differs. Unresolved is a shape too."""

from gpuphylo.distance.metrics.algorithms import EXACT, PAIRWISE, SAMPLED
from gpuphylo.distance.metrics.declaration import Metric

QUARTET = Metric(
    "quartet",
    "Quartet distance",
    exact=EXACT,
    pairwise=PAIRWISE,
    approximate=SAMPLED,
    explanation="The quartet distance counts the sets of four taxa whose relationship differs.",
    is_count=True,
    count_dtype="int64",
    scales=("count", "rate"),
    rootings=(False,),
)
