"""The distance of Kendall and Colijn (2016), over the depths of all pairs' common ancestors."""

from gpuphylo.distance.metrics.algorithms import EXACT, PAIRWISE
from gpuphylo.distance.metrics.declaration import Metric

KC = Metric(
    "kc",
    "Kendall-Colijn distance",
    exact=EXACT,
    pairwise=PAIRWISE,
    explanation="The Kendall-Colijn (KC) distance compares how far from the root two taxa part.",
    takes_lambda=True,
    is_euclidean=True,
    rootings=(True,),
)
