"""The algorithms that the quartet, triplet, path and KC distances share."""

from gpuphylo.metrics.declaration import Algorithm, Computation, Request


def _exact(request: Request) -> Computation:
    from gpuphylo.metrics.term_job import exact_by_terms

    return exact_by_terms(request)


def _pairwise(request: Request) -> Computation:
    from gpuphylo.metrics.pruned_pairs_job import pairwise_by_terms

    return pairwise_by_terms(request)


def _sampled(request: Request) -> Computation:
    from gpuphylo.metrics.sampled_job import sampled

    return sampled(request)


EXACT = Algorithm(_exact, has_gpu_kernel=True)
PAIRWISE = Algorithm(_pairwise)
SAMPLED = Algorithm(_sampled, has_gpu_kernel=True)
