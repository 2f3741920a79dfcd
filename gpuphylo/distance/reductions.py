"""`distance_summary` and `nearest`, which keep no matrix."""

from typing import TYPE_CHECKING, Any, Unpack, get_args, overload

import numpy as np

from gpuphylo.distance import graph
from gpuphylo.distance.graph import NeighboursWithin
from gpuphylo.distance.metrics.dtypes import largest_value, result_dtype
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.neighbours import Neighbours, find_nearest
from gpuphylo.distance.planning import (
    DistanceOptions,
    DistancePlan,
    Use,
    options_for,
    plan_distances,
    source_of,
)
from gpuphylo.distance.summary import DistanceSummary, summarise, summarise_means
from gpuphylo.errors import InputError
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.runtime.options import (
    MetricName,
    Missing,
    Scale,
    Ties,
    Weights,
    choice,
    real_number,
    whole_number,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


def distance_summary(
    trees: Trees,
    other: Trees | None = None,
    *,
    against: Trees | None = None,
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    scale: Scale = "count",
    rooted: bool = False,
    missing: Missing = None,
    approx: float | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
    histogram: bool = True,
) -> DistanceSummary:
    """The histogram and mean of `distances`, each tree's mean, and the medoid.

    No matrix is kept, so memory grows only with the number of trees.

    Parameters
    ----------
    histogram : bool
        Without it, RF counts and halves come from split counts, in linear time, and the result has
        `group_means`.

    Returns
    -------
    DistanceSummary

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> distance_summary(parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")).histogram
    {0: 1, 2: 2}
    """
    distance = MetricOptions(
        metric, weights, scale, rooted, missing, approx, seed, lambda_, support_from
    )
    with options_for(distance, device, threads, progress, max_memory, scheduler) as options:
        source = source_of(trees, other, against, options)
        if not histogram:
            return summarise_means(source, distance)
        return summarise(plan_distances(source, distance, use=Use.REDUCTION))


def _plan_of_neighbours(
    source: TreeSource, distance: MetricOptions, ties: str, has_k: bool
) -> DistancePlan:
    shuffles = choice("ties", ties, get_args(Ties)) == "random" and has_k
    return plan_distances(
        source, distance, use=Use.REDUCTION, may_query=True, for_neighbours=True, shuffles=shuffles
    )


@overload
def nearest(
    trees: Trees,
    other: Trees | None = None,
    *,
    radius: float,
    k: int = 10,
    ties: Ties = "first",
    **options: Unpack[DistanceOptions],
) -> NeighboursWithin: ...


@overload
def nearest(
    trees: Trees,
    other: Trees | None = None,
    *,
    radius: None = None,
    k: int = 10,
    ties: Ties = "first",
    **options: Unpack[DistanceOptions],
) -> Neighbours: ...


def nearest(
    trees: Trees,
    other: Trees | None = None,
    *,
    against: Trees | None = None,
    k: int = 10,
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    scale: Scale = "count",
    rooted: bool = False,
    missing: Missing = None,
    approx: float | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
    radius: float | None = None,
    ties: Ties = "first",
) -> Neighbours | NeighboursWithin:
    """Each tree's nearest trees, among the other `trees` or in `other`.

    No matrix is kept, so memory grows only with the number of trees.

    Parameters
    ----------
    k : int
        How many neighbours each tree gets.
    approx : float, optional
        For RF, a sketch with this epsilon picks max(4k, k + 32) candidates for each tree, which
        are then ranked by their exact distances; but the search is exact where that is about as
        quick. Quartets and triplets are ranked by the estimates.
    radius : float, optional
        Take all neighbours up to and including this distance, in place of `k`.
    ties : {"first", "random"}
        Which of equally near trees are taken: the earliest, or some by `seed`.

    Returns
    -------
    Neighbours or NeighboursWithin
        The second with a `radius`.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> nearest(parse_trees("(A,B,(C,D)); (A,C,(B,D)); (A,B,(C,D));"), k=1).neighbours.tolist()
    [[2], [0], [0]]
    """
    distance = MetricOptions(
        metric, weights, scale, rooted, missing, approx, seed, lambda_, support_from
    )
    k = whole_number("k", k, 1)
    radius = None if radius is None else real_number("radius", radius, 0)
    with options_for(distance, device, threads, progress, max_memory, scheduler) as options:
        source = source_of(trees, other, against, options)
        plan = _plan_of_neighbours(source, distance, ties, radius is None)
        if radius is None:
            return find_nearest(plan, k)
        found = graph.graph_of(graph.edges_within(plan, radius), plan.pairs.shape)
        return NeighboursWithin(
            found,
            radius,
            plan.undefined,
            plan.engine.device,
            _metadata=plan.metadata,
            _is_estimate=plan.options.approx is not None,
        )


def neighbour_graph(
    trees: Trees,
    other: Trees | None = None,
    *,
    against: Trees | None = None,
    k: int | None = None,
    radius: float | None = None,
    symmetric: bool = False,
    include_self: bool | None = None,
    ties: Ties = "random",
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    scale: Scale = "count",
    rooted: bool = False,
    missing: Missing = None,
    approx: float | None = None,
    seed: int = 0,
    dtype: Any = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
) -> "csr_matrix":
    """Each tree's neighbours as a sparse matrix of distances, for scikit-learn and UMAP.

    Equal trees are joined by explicit zeros. DBSCAN needs a `radius` of at least its `eps`: with
    only `k` neighbours, a dense cluster falls apart.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees of the rows.
    k : int, optional
        The number of neighbours, as for `nearest`. With no radius, it is 15 by default.
    radius : float, optional
        Take the trees up to and including this distance; with `k`, the nearest of those.
    symmetric : bool
        Join two trees if either is a neighbour of the other.
    include_self : bool, optional
        Also join each tree to itself, beside its `k` others, as scikit-learn expects. Within one
        set, that is the default.
    ties : {"random", "first"}
        Which of equally near trees are taken: some by `seed`, or the earliest.
    dtype : str or numpy.dtype, optional
        float64 by default.

    Returns
    -------
    scipy.sparse.csr_matrix
        Each row has its nearest neighbour first.

    Raises
    ------
    InputError
        If the graph would not fit. The message gives its size.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> trees = parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")
    >>> neighbour_graph(trees, radius=0).indices.tolist()
    [0, 1, 0, 1, 2]
    """
    distance = MetricOptions(
        metric, weights, scale, rooted, missing, approx, seed, lambda_, support_from
    )
    radius = None if radius is None else real_number("radius", radius, 0)
    k = whole_number("k", k, 1) if k is not None else 15 if radius is None else None
    dtype = result_dtype(dtype or "float64", distance.natural_dtype)
    if (symmetric or include_self) and (other is not None or against is not None):
        raise InputError("symmetric and include_self are about a single set; drop the second")
    with options_for(distance, device, threads, progress, max_memory, scheduler) as options:
        source = source_of(trees, other, against, options)
        plan = _plan_of_neighbours(source, distance, ties, k is not None)
        if k is None:
            edges = graph.edges_within(plan, radius or 0)
        else:
            edges = find_nearest(plan, k)._edges
            if radius is not None:
                edges = graph.where(edges, edges[2] <= radius)
            if symmetric:
                edges = graph.joined(edges, (edges[1], edges[0], edges[2]))
                cells = edges[0] * plan.pairs.rows + edges[1]
                edges = graph.where(edges, np.unique(cells, return_index=True)[1])
        if include_self or (include_self is None and plan.pairs.symmetric):
            edges = graph.with_own_edges(edges, plan.pairs.rows)
        if (largest := edges[2].max(initial=0)) > largest_value(dtype):
            raise InputError(f"dtype {dtype} is too narrow: a distance is {largest:g}.")
        found = graph.graph_of(edges, plan.pairs.shape)
        found.data = found.data.astype(dtype, copy=False)
        return found
