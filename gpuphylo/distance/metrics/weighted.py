"""Weighted RF, which sums the differences of the branches' weights, and the branch score (KF),
which is the root of the sum of their squares."""

from gpuphylo.distance.metrics.declaration import Algorithm, Computation, Metric, Request


def _declare(name: str, label: str, squared: bool) -> Metric:
    def exact(request: Request) -> Computation:
        from gpuphylo.distance.metrics.weighted_job import weighted_distances

        return weighted_distances(request, squared)

    def pairwise(request: Request) -> Computation:
        from gpuphylo.distance.metrics.pairwise_job import pairwise_weighted

        return pairwise_weighted(request, squared)

    return Metric(
        name,
        label,
        exact=Algorithm(exact, has_gpu_kernel=True),
        pairwise=Algorithm(pairwise),
        explanation="This distance adds up the differences between two trees' branches, where an "
        "absent branch weighs 0."
        + (" It is the root of the sum of their squares." if squared else ""),
        is_euclidean=squared,
        scales=("count", "half"),
        # Each reads the other column only to say whether the other kind of weight would work.
        columns={"length": ("length", "label"), "support": ("label", "length")},
    )


WEIGHTED_RF = _declare("wrf", "Weighted RF distance", squared=False)
BRANCH_SCORE = _declare("kf", "Branch score", squared=True)
