"""The clustering information distance (Smith 2020), which pairs similar splits of two trees."""

from gpuphylo.distance.metrics.algorithms import EXACT, PAIRWISE
from gpuphylo.distance.metrics.declaration import Metric

CID = Metric(
    "cid",
    "Clustering information distance (bits)",
    exact=EXACT,
    pairwise=PAIRWISE,
    explanation="The clustering information distance (CID) pairs each split with the most similar "
    "one of the other tree, and adds up the information in which they differ.",
    scales=("count", "rate"),
)
