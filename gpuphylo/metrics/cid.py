"""The clustering information distance (Smith 2020), which pairs similar splits of two trees."""

from gpuphylo.metrics.declaration import Algorithm, Computation, Metric, Request


def _exact(request: Request) -> Computation:
    from gpuphylo.metrics.cid_job import exact_cid

    return exact_cid(request)


def _pairwise(request: Request) -> Computation:
    from gpuphylo.metrics.pruned_pairs_job import pairwise_cid

    return pairwise_cid(request)


CID = Metric(
    "cid",
    "Clustering information distance (bits)",
    exact=Algorithm(_exact, has_gpu_kernel=True),
    pairwise=Algorithm(_pairwise),
    explanation="The clustering information distance (CID) pairs each split with the most similar "
    "one of the other tree, and adds up the information in which they differ.",
    scales=("count", "rate"),
    rootings=(False,),
)
