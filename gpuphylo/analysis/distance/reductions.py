"""`distance_summary` and `nearest`, which keep no matrix."""

from typing import Any

from gpuphylo.analysis.distance.neighbours import Neighbours, find_nearest
from gpuphylo.analysis.distance.planning import Use, options_for, plan_distances, source_of
from gpuphylo.analysis.distance.summary import DistanceSummary, summarise
from gpuphylo.inputs.source import Trees
from gpuphylo.metrics.options import MetricOptions
from gpuphylo.runtime.options import whole_number


def distance_summary(
    trees: Trees,
    other: Trees | None = None,
    *,
    against: Trees | None = None,
    metric: str = "rf",
    weights: str = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    scale: str = "count",
    rooted: bool = False,
    missing: str | None = None,
    approx: float | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
) -> DistanceSummary:
    """The histogram and mean of `distances`, each tree's mean, and the medoid.

    No matrix is kept, so memory grows only with the number of trees.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees.
    other : TreeSet, Tree, TreeScan or Bipartitions, optional
        Compare each of `trees` with each of these, not with each other.
    against : TreeSet, Tree, TreeScan or Bipartitions, optional
        Another name for `other`, as on the command line.
    metric : str
        "rf" counts the non-trivial splits that only one of two trees has. "wrf" sums the
        differences of the branches' weights, and "kf" is the root of the sum of their squares.
        "cid" is the clustering information distance. "quartet" and "triplet" count the sets of four
        or three taxa whose shape differs. "path" compares the paths between all pairs of taxa, and
        "kc" the depths of their common ancestors. "triplet" and "kc" imply `rooted`.
    weights : {"length", "support"}
        For "wrf" and "kf": whether a branch weighs its length, or its label.
    support_from : int or str, optional
        With `weights="support"`: the part of labels such as `88.5/97` to use, from 1, or the key
        of an annotation, such as "posterior".
    lambda_ : float
        For "path" and "kc": a branch weighs (1 - lambda_) + lambda_ times its length.
    scale : {"count", "half", "rate"}
        "half" halves "rf", "wrf" or "kf". "rate" divides RF by the splits of both trees, "cid" by
        their entropy, and quartets or triplets by the number of all.
    rooted : bool
        Whether to use clades, not unrooted splits.
    missing : {"common", "pairwise"}, optional
        For trees that differ in their taxa, which are otherwise an error. "common" prunes all to
        the taxa that all hold, and "pairwise" each pair to the taxa that it shares.
    approx : float, optional
        Estimate RF by a `sketch` with this epsilon. For quartets and triplets, use a random sample
        that gives each rate to within half of this.
    seed : int
        For the random choices. The same seed gives the same result on any device.
    device : str
        "auto", "cpu", "gpu", or cards by number, as in "gpu:0,1".
    threads : int, optional
        By default, one for each core that the process may use.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    scheduler : str or distributed.Client, optional
        The Dask cluster on which to compute.
    max_memory : int or str, optional
        A bound on the memory of the whole process, such as "4G". It is checked before each step.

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
        return summarise(plan_distances(source, distance, use=Use.REDUCTION))


def nearest(
    trees: Trees,
    other: Trees | None = None,
    *,
    against: Trees | None = None,
    k: int = 10,
    metric: str = "rf",
    weights: str = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    scale: str = "count",
    rooted: bool = False,
    missing: str | None = None,
    approx: float | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
) -> Neighbours:
    """Each tree's nearest trees, among the other `trees` or in `other`.

    No matrix is kept, so memory grows only with the number of trees.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees.
    other : TreeSet, Tree, TreeScan or Bipartitions, optional
        Compare each of `trees` with each of these, not with each other.
    against : TreeSet, Tree, TreeScan or Bipartitions, optional
        Another name for `other`, as on the command line.
    k : int
        How many neighbours each tree gets.
    metric : str
        "rf" counts the non-trivial splits that only one of two trees has. "wrf" sums the
        differences of the branches' weights, and "kf" is the root of the sum of their squares.
        "cid" is the clustering information distance. "quartet" and "triplet" count the sets of four
        or three taxa whose shape differs. "path" compares the paths between all pairs of taxa, and
        "kc" the depths of their common ancestors. "triplet" and "kc" imply `rooted`.
    weights : {"length", "support"}
        For "wrf" and "kf": whether a branch weighs its length, or its label.
    support_from : int or str, optional
        With `weights="support"`: the part of labels such as `88.5/97` to use, from 1, or the key
        of an annotation, such as "posterior".
    lambda_ : float
        For "path" and "kc": a branch weighs (1 - lambda_) + lambda_ times its length.
    scale : {"count", "half", "rate"}
        "half" halves "rf", "wrf" or "kf". "rate" divides RF by the splits of both trees, "cid" by
        their entropy, and quartets or triplets by the number of all.
    rooted : bool
        Whether to use clades, not unrooted splits.
    missing : {"common", "pairwise"}, optional
        For trees that differ in their taxa, which are otherwise an error. "common" prunes all to
        the taxa that all hold, and "pairwise" each pair to the taxa that it shares.
    approx : float, optional
        For RF, a sketch with this epsilon picks max(4k, k + 32) candidates for each tree, which
        are then ranked by their exact distances. Quartets and triplets are ranked by the estimates.
    seed : int
        For the random choices. The same seed gives the same result on any device.
    device : str
        "auto", "cpu", "gpu", or cards by number, as in "gpu:0,1".
    threads : int, optional
        By default, one for each core that the process may use.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    scheduler : str or distributed.Client, optional
        The Dask cluster on which to compute.
    max_memory : int or str, optional
        A bound on the memory of the whole process, such as "4G". It is checked before each step.

    Returns
    -------
    Neighbours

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
    with options_for(distance, device, threads, progress, max_memory, scheduler) as options:
        source = source_of(trees, other, against, options)
        return find_nearest(plan_distances(source, distance, use=Use.REDUCTION), k)
