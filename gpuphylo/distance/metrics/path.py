"""The path difference (Steel and Penny 1993), over the paths between all pairs of taxa."""

from gpuphylo.distance.metrics.algorithms import EXACT, PAIRWISE
from gpuphylo.distance.metrics.declaration import Metric

PATH = Metric(
    "path",
    "Path difference",
    exact=EXACT,
    pairwise=PAIRWISE,
    explanation="The path distance compares how far apart each two taxa are in the two trees.",
    takes_lambda=True,
    is_euclidean=True,
)
