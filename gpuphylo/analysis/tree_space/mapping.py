"""`treespace`: principal coordinates of trees, and the islands among them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuphylo.analysis.consensus.summary import Consensus, consensus_of
from gpuphylo.analysis.tree_space import spaces
from gpuphylo.analysis.tree_space.clusters import Separation, find_islands, ward_clusters
from gpuphylo.analysis.tree_space.scaling import Space, first_draws, is_whole_sample
from gpuphylo.distance.comparer import Comparer
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import options_for
from gpuphylo.engine.devices import Resources
from gpuphylo.errors import InputError
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import (
    harmonise_taxa,
)
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import memory_budget
from gpuphylo.runtime.messages import counted, note, number_of
from gpuphylo.runtime.options import MetricName, Missing, Weights, random_seed, whole_number
from gpuphylo.splits.frequencies import Frequencies
from gpuphylo.splits.profiling import build_profile
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.weights import copies_of

_INTERCHANGES_IN_RF = 4  # groups that are only two interchanges apart are one island
LEAST_FIDELITY = 0.7
_FEWEST_IN_A_HALO = 3


@dataclass(frozen=True, eq=False, repr=False)
class TreeSpace(Result):
    """The result of `treespace`. Its table has each tree's coordinates and cluster.

    Attributes
    ----------
    coordinates : numpy.ndarray
        A row for each tree, and a column for each axis. A tree that can be compared with no other
        has NaN.
    explained : tuple of float
        Each axis's share of the variance.
    fidelity : float
        The correlation of squared distances on the map with the true ones, in a sample of the
        trees. Unless the metric is Euclidean, the true distances are not squared.
    clusters : int
        The number of clusters.
    silhouette : float
        The mean silhouette of the trees, by the metric. It is NaN for one cluster.
    labels : numpy.ndarray
        Each tree's cluster. Clusters are numbered from 0, as they first appear. A tree with no
        coordinates has -1.
    medoids : tuple of int
        The index of each cluster's most central tree.
    halo : int
        How many trees are scattered around the clusters and form none of their own.
    consensus : tuple of Consensus
        Each cluster's majority tree. It is empty for a matrix, or if the trees' taxa differ.
    metric : str or None
        The name of the metric; None for a matrix.
    landmarks : int or None
        How many trees the others were placed by, or None if the scaling is exact.
    """

    _view = "tree_space.draw_tree_space"

    coordinates: Array
    explained: tuple[float, ...]
    fidelity: float
    clusters: int
    silhouette: float
    labels: Array
    medoids: tuple[int, ...]
    halo: int = field(default=0, kw_only=True)
    metric: str | None = field(default="rf", kw_only=True)
    landmarks: int | None = field(default=None, kw_only=True)
    _loose_clusters: tuple[int, ...] = field(kw_only=True)
    _in_halo: Array = field(kw_only=True)
    _is_sampled: bool = field(kw_only=True)
    _has_filled_pairs: bool = field(default=False, kw_only=True)
    _mapped: str = field(kw_only=True)
    """What the distances on the map stand for."""
    _names: list[str] | None = field(default=None, kw_only=True)
    """The labels of a matrix."""
    _forest: Forest | None = field(default=None, kw_only=True)
    _rooted: bool = field(default=False, kw_only=True)
    _resources: Resources | None = field(default=None, kw_only=True)

    @cached_property
    def consensus(self) -> tuple[Consensus, ...]:
        if self._forest is None or self._resources is None or not self._forest.same_taxa:
            return ()
        engine = self._resources.engine()
        members = (
            self._forest.take(np.flatnonzero(self.labels == k)) for k in range(self.clusters)
        )
        profiles = (build_profile(forest, self._rooted, engine.threads) for forest in members)
        return tuple(consensus_of(one, Frequencies.of(one), engine) for one in profiles)

    @property
    def _runs(self) -> dict[str, Array]:
        return {} if self._forest is None else self._forest.metadata.by_run()

    @property
    def _tree_names(self) -> list[str]:
        """Trees of different files may have one name, and then go by their numbers in the table."""
        names = self._forest.metadata.names() if self._forest else self._names or []
        if len(set(names)) == len(self.labels):
            return names
        return [str(number) for number in range(1, len(self.labels) + 1)]

    @property
    def _caution(self) -> str:
        return (
            "The map misleads: distances on it follow the true ones only loosely."
            if self.fidelity < LEAST_FIDELITY
            else ""
        )

    @property
    def _on_cohesion(self) -> str:
        """A sentence on the trees that form no cluster, if there are any."""
        if self._loose_clusters:
            names = ", ".join(str(number_of(cluster)) for cluster in self._loose_clusters)
            return (
                f"Not every cluster holds together: the trees of cluster {names} are no nearer to "
                "each other than to the rest."
            )
        if not self.halo:
            return ""
        trees = counted(self.halo, "tree lies", "trees lie")
        if self.halo < _FEWEST_IN_A_HALO:
            return f"{trees} far from the rest, in no island."
        about = "About " if self._is_sampled else ""
        return (
            f"{about}{trees} in a diffuse halo around "
            f"{'it' if self.clusters == 1 else 'them'}, which is noise and no island."
        )

    def to_columns(self) -> Table:
        axes = {f"axis{k}": column for k, column in enumerate(self.coordinates.T, 1)}
        clusters: Any = self.labels
        if (clusters < 0).any():
            clusters = np.array([None if label < 0 else label for label in clusters.tolist()])
        columns: Table = {"tree": np.arange(len(self.labels)), **axes, "cluster": clusters}
        if self._forest is None:
            return columns | ({} if self._names is None else {"name": self._names})
        metadata = self._forest.metadata
        return columns | {"file": metadata.file_names(), "name": metadata.names()}

    @property
    def summary(self) -> str:
        found = (
            "one cluster"
            if self.clusters == 1
            else f"{self.clusters} clusters (silhouette {self.silhouette:.2f})"
        )
        axes = counted(len(self.explained), "axis shows", "axes show")
        shown = (
            f"{axes} {100 * sum(self.explained):.1f} % of the variance in {self._mapped}, with a "
            f"fidelity of {self.fidelity:.2f}."
        )
        if self.landmarks:
            shown += f" Trees were placed by their distances to {self.landmarks:,} landmarks."
        if unplaced := int((self.labels < 0).sum()):
            trees_have = counted(unplaced, "tree has", "trees have")
            shown += f" {trees_have} no distance to the rest, and no place."
        if self._has_filled_pairs:
            shown += " Pairs with no distance of their own stand at the mean distance."
        sentences = (f"The trees form {found}.", self._on_cohesion, shown, self._caution)
        return " ".join(filter(None, sentences))


def _coordinates(space: Space, dimensions: int) -> tuple[Array, Array]:
    """Each tree's coordinates, and each axis's share of the variance."""
    found, variances, total = space.axes(dimensions)
    coordinates = np.zeros((space.size, dimensions))
    shares = np.zeros(dimensions)
    if total:
        # Rounding hides the last digits, in which machines differ.
        digits = max(7, 7 - math.floor(math.log10(abs(found).max() or 1)))
        coordinates[:, : len(variances)] = np.round(found, digits)
        shares[: len(variances)] = variances / total
    # An axis has no direction of its own, so its most extreme tree is put on the plus side.
    extremes = coordinates[abs(coordinates).argmax(axis=0), range(dimensions)]
    return coordinates * np.where(extremes < 0, -1, 1) + 0.0, shares


def _fidelity(coordinates: Array, space: Space) -> float:
    from scipy.spatial.distance import cdist

    rows, columns, distances = space.checked_pairs()
    pairs = ~np.tri(len(rows), dtype=bool) if rows is columns else rows[:, None] != columns
    mapped = cdist(coordinates[rows], coordinates[columns], "sqeuclidean")[pairs]
    true = distances[pairs] ** space.power
    if len(true) < 2 or np.ptp(true) <= 1e-9 * true.max() or not mapped.std():
        return float(np.allclose(mapped, true, atol=1e-4))
    return float(np.corrcoef(mapped, true)[0, 1])


def _clusters(space: Space, wanted: int | None, least_gap: float) -> tuple[Array, float, Array]:
    """Each tree's cluster, numbered as they first appear; the halo's share, and its trees."""
    if wanted:
        labels = ward_clusters(space.sample, space.power, wanted)
        in_halo = np.zeros(len(labels), bool)
    else:
        labels, in_halo = find_islands(space.sample, space.power, least_gap)
    if is_whole_sample(space.sampled, space.copies):
        labels = labels[first_draws(space.sampled)]
        is_far = in_halo[first_draws(space.sampled)]
    else:  # every tree joins the cluster whose centre is nearest
        cores = [space.sampled[(labels == k) & ~in_halo] for k in np.unique(labels)]
        means = space.mean_distances(cores, space.power, are_drawn=True)
        inside = np.array([means[trees, k].mean() for k, trees in enumerate(cores)])
        labels = (means - inside / 2).argmin(axis=1)
        from_centre = (means - inside / 2).min(axis=1)
        is_far = from_centre > np.quantile(from_centre, 1 - in_halo.mean())
    _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[labels], float(in_halo.mean()), is_far


def _map(
    space: Space, dimensions: int, wanted: int | None, gap: float, what: str, trees: int
) -> TreeSpace:
    """`trees` is how many trees those of the space count as."""
    if wanted and wanted > space.size:
        raise InputError(f"{wanted:,} clusters need as many trees, and there are {space.size:,}")
    coordinates, explained = _coordinates(space, dimensions)
    labels, halo, in_halo = _clusters(space, wanted, gap)
    members = [np.flatnonzero(labels == k) for k in range(labels.max() + 1)]
    if wanted and len(members) < wanted:
        note(f"The trees part into only {counted(len(members), 'cluster')}.")
    means = space.mean_distances(members, 1, are_drawn=False)
    # A tree of weight 0 is not in the sample, and so cannot stand for its cluster.
    spreads = np.where(space.copies[:, None] > 0, means, np.inf)
    separation = Separation.of(means, labels, space.copies) if len(members) > 1 else None
    loose = np.flatnonzero(~separation.holds_together).tolist() if separation and wanted else []
    return TreeSpace(
        coordinates,
        tuple(np.round(explained, 10).tolist()),
        round(_fidelity(coordinates, space), 6),
        len(members),
        separation.silhouette if separation else math.nan,
        labels,
        tuple(int(own[spreads[own, k].argmin()]) for k, own in enumerate(members)),
        halo=round(halo * trees),
        metric=None,
        _in_halo=in_halo,
        _loose_clusters=tuple(loose),
        _is_sampled=not is_whole_sample(space.sampled, space.copies),
        _mapped=what if space.power == 2 else f"the square root of {what}",
    )


def _least_gap(comparer: Comparer, space: Space) -> float:
    """Two interchanges in the metric's unit, going by its ratio to RF among the sampled trees."""
    if comparer.is_exact_rf:
        return _INTERCHANGES_IN_RF
    if comparer.profile is None or comparer.options.columns:
        return 0
    counts = comparer.profile.counts_in(space.sampled).astype(float)
    size = len(space.sampled)
    mean_rf = 2 * (counts * (size - counts)).sum() / size**2
    return _INTERCHANGES_IN_RF * space.sample.mean() / mean_rf if mean_rf else 0


def map_trees(comparer: Comparer, dimensions: int, wanted: int | None, seed: int) -> TreeSpace:
    """`wanted` is the number of clusters, or None to find it."""
    space, placed, has_filled_pairs = spaces.space_of_trees(comparer, seed)
    options = comparer.options
    copies = copies_of(comparer.forest.metadata)
    trees = len(placed) if copies is None else int(copies[placed].sum())
    found = _map(space, dimensions, wanted, _least_gap(comparer, space), options.short_label, trees)
    coordinates = np.full((len(comparer.forest), dimensions), np.nan)
    coordinates[placed] = found.coordinates
    labels = np.full(len(comparer.forest), -1)
    labels[placed] = found.labels
    in_halo = np.zeros(len(labels), bool)
    in_halo[placed] = found._in_halo
    return replace(
        found,
        coordinates=coordinates,
        labels=labels,
        _in_halo=in_halo,
        medoids=tuple(placed[list(found.medoids)].tolist()),
        metric=options.metric,
        landmarks=len(space.sampled) if found._is_sampled and not comparer.is_exact_rf else None,
        _has_filled_pairs=has_filled_pairs,
        _forest=comparer.forest,
        _rooted=options.rooted,
        _resources=Resources.of(comparer.engine),
    )


def treespace(
    trees: Trees | Any,
    *,
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    approx: float | None = None,
    dimensions: int = 2,
    clusters: Any = "auto",
    seed: int = 0,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> TreeSpace:
    """Map the trees by classical scaling, and find islands among them.

    A Euclidean metric ("kf", "path" or "kc") is mapped as it is, and any other by its square root.
    RF is mapped exactly, with no matrix. Other metrics are exact for up to 1,000 trees; more trees
    are placed by their distances to 500 random landmarks. Clusters are Ward's. They are found on
    the true distances among up to 2,000 sampled trees or the landmarks, never on the map. Tree
    weights count.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan, Bipartitions or array
        The trees, or any square distance matrix. A matrix of whole numbers, or one that is not
        Euclidean, is mapped by its root.
    metric : str
        Any metric of `distances`.
    approx : float, optional
        Estimate the distances, as in `distances`.
    dimensions : int
        The number of axes.
    clusters : "auto" or int
        "auto" takes the number, up to 20, with the best silhouette. It answers one if the clusters
        are weak or close. Noisy trees around a core count with that core.
    missing : {"common", "pairwise"}, optional
        For trees that differ in their taxa, which are otherwise an error. "common" prunes all to
        the taxa that all hold. "pairwise" maps the rates on the taxa that each pair shares; a pair
        that shares fewer than four gets the mean rate, and a tree with no other pair gets no place.

    Returns
    -------
    TreeSpace

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> treespace(simulate(islands=3)).clusters
    3
    """
    dimensions = whole_number("dimensions", dimensions, 1, 1000)
    seed = random_seed(seed)
    if isinstance(clusters, str) and clusters != "auto" and not clusters.isdecimal():
        raise InputError("clusters must be auto or a whole number")
    wanted = (
        None
        if clusters == "auto"
        else whole_number(
            "clusters", int(clusters) if isinstance(clusters, str) else clusters, 1, spaces.SAMPLE
        )
    )
    distance = MetricOptions(
        metric, weights, "count", rooted, missing, approx, seed, lambda_, support_from
    )
    if spaces.is_matrix(trees):
        if distance != MetricOptions(seed=seed):
            raise InputError("a matrix is mapped as it is; drop the options that choose a distance")
        with memory_budget(max_memory):
            space = spaces.space_of_matrix(trees, seed)
            found = _map(space, dimensions, wanted, 0, "the distances", space.size)
        return replace(found, _names=spaces.matrix_names(trees))
    with options_for(distance, device, threads, progress, max_memory) as options:
        source = TreeSource.of(trees, options=replace(options, for_distances=False))
        options = source.options
        distance = replace(distance, rooted=options.rooted).as_rates_if_pairwise()
        forest = harmonise_taxa(source.forest(distance.columns_to_read), options)
        return map_trees(Comparer.of(forest, distance, source), dimensions, wanted, seed)
