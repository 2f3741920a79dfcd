"""The algorithms that the CID, quartet, triplet, path and KC distances share."""

from gpuphylo.distance.metrics.declaration import Algorithm, Computation, Request


def _exact(request: Request) -> Computation:
    from gpuphylo.distance.metrics import routes

    return routes.exact(request)


def _pairwise(request: Request) -> Computation:
    from gpuphylo.distance.metrics import routes

    return routes.pairwise(request)


def _sampled(request: Request) -> Computation:
    from gpuphylo.distance.metrics.sampled_job import sampled

    return sampled(request)


EXACT = Algorithm(_exact, has_gpu_kernel=True)
PAIRWISE = Algorithm(_pairwise)
SAMPLED = Algorithm(_sampled, has_gpu_kernel=True)
