"""The Robinson-Foulds (RF) distance: the non-trivial splits that only one of two trees has."""

from gpuphylo.distance.metrics.declaration import Algorithm, Computation, Metric, Request


def _exact(request: Request) -> Computation:
    from gpuphylo.distance.metrics.rf_job import exact_rf

    return exact_rf(request)


def _pairwise(request: Request) -> Computation:
    from gpuphylo.distance.metrics.pairwise_job import pairwise_rf

    return pairwise_rf(request)


def _sketched(request: Request) -> Computation:
    from gpuphylo.distance.metrics.sketch_job import sketched_rf

    return sketched_rf(request)


RF = Metric(
    "rf",
    "RF distance",
    exact=Algorithm(
        _exact, has_gpu_kernel=True, needs_only_splits=True, is_cheaper_than_copying=True
    ),
    pairwise=Algorithm(_pairwise),
    approximate=Algorithm(_sketched, has_gpu_kernel=True, needs_only_splits=True),
    explanation="The Robinson-Foulds (RF) distance counts the splits that only one of two trees "
    "has.",
    is_count=True,
    scales=("count", "half", "rate"),
)
