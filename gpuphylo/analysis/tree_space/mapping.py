"""`treespace`: principal coordinates and islands, from the split profile alone.

RF is the squared distance between the trees' 0/1 split vectors. So classical scaling of its root
is a principal component analysis, and a tree's mean RF to a cluster follows from the cluster's
split frequencies. Neither needs the matrix.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpuphylo.analysis.cautions import warn_of_weights
from gpuphylo.analysis.tree_space.clusters import Separation, find_islands, ward_clusters
from gpuphylo.analysis.consensus.frequencies import Frequencies
from gpuphylo.analysis.consensus.summary import Consensus, consensus_of
from gpuphylo.analysis.distance.matrix import in_memory
from gpuphylo.analysis.distance.planning import plan_rf_among
from gpuphylo.analysis.harmonise import (
    harmonise_taxa,
)
from gpuphylo.analysis.inputs import AnalysisOptions, Trees, rooting_for
from gpuphylo.analysis.result import Result, Table
from gpuphylo.engine.devices import Engine, Resources, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note
from gpuphylo.runtime.options import random_seed, whole_number
from gpuphylo.runtime.progress import Progress
from gpuphylo.runtime.randomness import permutations, random_words
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.trees.forest import Forest

SAMPLE = 2000
LEAST_FIDELITY = 0.7
_FEWEST_IN_A_HALO = 3


@dataclass(frozen=True, eq=False, repr=False)
class TreeSpace(Result):
    """The result of `treespace`. Its table has each tree's coordinates and cluster.

    Attributes
    ----------
    coordinates : numpy.ndarray
        A row for each tree, and a column for each axis.
    explained : tuple of float
        Each axis's share of the variance.
    fidelity : float
        The correlation of squared distances on the map with RF, in a sample of the trees.
    clusters : int
        The number of clusters.
    silhouette : float
        The mean silhouette of the trees, by RF. It is NaN for one cluster.
    labels : numpy.ndarray
        Each tree's cluster. Clusters are numbered from 0, as they first appear.
    medoids : tuple of int
        The index of each cluster's most central tree.
    halo : int
        How many trees are scattered around the clusters and form none of their own.
    consensus : tuple of Consensus
        Each cluster's majority tree.
    """

    _view = "sets.draw_tree_space"

    coordinates: Array
    explained: tuple[float, ...]
    fidelity: float
    clusters: int
    silhouette: float
    labels: Array
    medoids: tuple[int, ...]
    halo: int = field(default=0, kw_only=True)
    _loose_clusters: tuple[int, ...] = field(kw_only=True)
    _forest: Forest = field(kw_only=True)
    _rooted: bool = field(kw_only=True)
    _resources: Resources = field(kw_only=True)

    @cached_property
    def consensus(self) -> tuple[Consensus, ...]:
        engine = self._resources.engine()
        members = (
            self._forest.take(np.flatnonzero(self.labels == k)) for k in range(self.clusters)
        )
        profiles = (build_profile(forest, self._rooted, engine.threads) for forest in members)
        return tuple(consensus_of(one, Frequencies.unweighted(one), engine) for one in profiles)

    @property
    def _caution(self) -> str:
        return "The map misleads: distances on it follow RF only loosely." * (
            self.fidelity < LEAST_FIDELITY
        )

    @property
    def _on_cohesion(self) -> str:
        """A sentence on the trees that form no cluster, if there are any."""
        if self._loose_clusters:
            names = ", ".join(str(cluster + 1) for cluster in self._loose_clusters)
            return (
                f"Not every cluster holds together: the trees of cluster {names} are no nearer to "
                "each other than to the rest."
            )
        if not self.halo:
            return ""
        trees = counted(self.halo, "tree lies", "trees lie")
        if self.halo < _FEWEST_IN_A_HALO:
            return f"{trees} far from the rest, in no island."
        return (
            f"{'About ' * (len(self.labels) > SAMPLE)}{trees} in a diffuse halo around "
            f"{'it' if self.clusters == 1 else 'them'}, which is noise and no island."
        )

    def to_columns(self) -> Table:
        axes = {f"axis{k}": column for k, column in enumerate(self.coordinates.T, 1)}
        return {"tree": np.arange(len(self.labels)), **axes, "cluster": self.labels}

    @property
    def summary(self) -> str:
        found = (
            "one cluster"
            if self.clusters == 1
            else f"{self.clusters} clusters (silhouette {self.silhouette:.2f})"
        )
        axes = counted(len(self.explained), "axis shows", "axes show")
        shown = f"{axes} {100 * sum(self.explained):.1f} % of the variance."
        sentences = (f"The trees form {found}.", self._on_cohesion, shown, self._caution)
        return " ".join(filter(None, sentences))


def _eigenpairs(
    profile: SplitProfile, sample: Array, count: int, engine: Engine
) -> tuple[Array, Array]:
    """The largest eigenvalues of the centred Gram matrix, ascending, and their vectors.

    `sample` is the distance matrix of the sampled trees, which will do if they are all the trees.
    """
    from scipy.linalg import eigh
    from scipy.sparse.linalg import LinearOperator, eigsh

    trees = profile.trees
    if len(sample) == trees:
        gram = (sample.mean(axis=0) + sample.mean(axis=1)[:, None] - sample.mean() - sample) / 2
        return eigh(gram, subset_by_index=(trees - count, trees - 1))
    with Progress("Tree space", None, " steps", engine.progress) as bar:

        def multiply(vector: Array) -> Array:
            bar.advance()
            by_split = profile.sum_by_split(vector.ravel() - vector.mean(), engine.threads)
            product = profile.sum_by_tree(by_split, engine.threads)
            return product - product.mean()

        start = random_words((trees,), 0) / 2.0**64
        return eigsh(
            LinearOperator((trees, trees), multiply, dtype=float),
            count,
            which="LA",
            v0=start,
            tol=1e-9,
        )


def _mean_distances(
    profile: SplitProfile, members: list[Array], threads: int
) -> tuple[Array, Array]:
    """Each tree's mean RF to each cluster, and the mean RF inside each cluster."""
    means, sizes = np.empty((profile.trees, len(members))), profile.splits_per_tree
    for cluster, trees in enumerate(members):
        counts = profile.counts_in(trees).astype(np.float64)
        means[:, cluster] = sizes + (counts.sum() - 2 * profile.sum_by_tree(counts, threads)) / len(
            trees
        )
    return means, np.array([means[trees, k].mean() for k, trees in enumerate(members)])


def _principal_coordinates(
    profile: SplitProfile, sample: Array, dimensions: int, engine: Engine
) -> tuple[Array, Array]:
    """Each tree's coordinates, and each axis's share of the variance."""
    size = profile.trees
    variance = float((profile.counts * (1 - profile.counts / size)).sum())
    coordinates = np.zeros((size, dimensions))
    values = np.zeros(dimensions)
    count = min(dimensions, size - 1)
    if variance:
        found, vectors = _eigenpairs(profile, sample, count, engine)
        values[:count] = np.where(found > 1e-12 * variance, found, 0)[::-1]
        coordinates[:, :count] = np.round(vectors[:, ::-1] * np.sqrt(values[:count]), 7)
        # An axis has no direction of its own, so its most extreme tree is put on the plus side.
        extremes = coordinates[abs(coordinates).argmax(axis=0), range(dimensions)]
        coordinates = coordinates * np.where(extremes < 0, -1, 1) + 0.0
    return coordinates, values / (variance or 1)


def _fidelity(coordinates: Array, distances: Array) -> float:
    from scipy.spatial.distance import pdist

    mapped, true = pdist(coordinates, "sqeuclidean"), distances[np.triu_indices(len(distances), 1)]
    if len(true) < 2 or not (true.std() and mapped.std()):
        return float(np.allclose(mapped, true, atol=1e-4))
    return float(np.corrcoef(mapped, true)[0, 1])


def map_trees(
    forest: Forest,
    profile: SplitProfile,
    dimensions: int,
    wanted: int | None,
    seed: int,
    engine: Engine,
) -> TreeSpace:
    """`wanted` is the number of clusters, or None to find it."""
    size = len(forest)
    chosen = np.sort(permutations(size, 1, seed)[0, :SAMPLE])
    sample = in_memory(plan_rf_among(profile, chosen, engine).job, False, engine).astype(float)
    coordinates, explained = _principal_coordinates(profile, sample, dimensions, engine)
    in_halo = np.zeros(len(sample), bool)
    if wanted:
        labels = ward_clusters(sample, wanted)
    else:
        labels, in_halo = find_islands(sample)
    if len(chosen) < size:  # every tree joins the cluster whose centre is nearest
        cores = [chosen[(labels == k) & ~in_halo] for k in np.unique(labels)]
        means, inside = _mean_distances(profile, cores, engine.threads)
        labels = (means - inside / 2).argmin(axis=1)
    _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
    labels = np.argsort(np.argsort(first))[labels]
    members = [np.flatnonzero(labels == k) for k in range(len(first))]
    if wanted and len(members) < wanted:
        note(f"The trees part into only {counted(len(members), 'cluster')}.")
    means = _mean_distances(profile, members, engine.threads)[0]
    separation = Separation.of(means, labels) if len(members) > 1 else None
    loose = np.flatnonzero(~separation.holds_together).tolist() if separation and wanted else []
    return TreeSpace(
        coordinates,
        tuple(np.round(explained, 10).tolist()),
        round(_fidelity(coordinates[chosen], sample), 6),
        len(members),
        separation.silhouette if separation else math.nan,
        labels,
        tuple(int(trees[means[trees, k].argmin()]) for k, trees in enumerate(members)),
        halo=round(float(in_halo.mean()) * size),
        _loose_clusters=tuple(loose),
        _forest=forest,
        _rooted=profile.rooted,
        _resources=Resources.of(engine),
    )


def treespace(
    trees: Trees,
    *,
    dimensions: int = 2,
    clusters: Any = "auto",
    seed: int = 0,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> TreeSpace:
    """Map the trees by classical scaling of the root of RF, and find islands among them.

    Clusters are Ward's. They are found on exact RF among up to 2,000 sampled trees, never on the
    map. No matrix of all the trees is made, so memory grows only with their number.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees.
    dimensions : int
        The number of axes.
    clusters : "auto" or int
        "auto" takes the number, up to 20, with the best silhouette. It answers one if that is at
        most 0.25, or if the clusters are within two interchanges of each other. Each cluster must
        hold together by itself: noisy trees around a core are a halo, and count with that core.
    seed : int
        For the random choices. The same seed gives the same result on any device.
    rooted : bool
        Whether to use clades, not unrooted splits.
    missing : "common", optional
        Prune trees that differ in their taxa to those that all hold. Otherwise they are an error.
    device : str
        "auto", "cpu", "gpu", or cards by number, as in "gpu:0,1".
    threads : int, optional
        By default, one for each core that the process may use.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.

    Returns
    -------
    TreeSpace

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> treespace(simulate(islands=3)).clusters
    3
    """
    dimensions, seed = whole_number("dimensions", dimensions, 1, 1000), random_seed(seed)
    if isinstance(clusters, str) and clusters != "auto" and not clusters.isdecimal():
        raise InputError("clusters must be auto or a whole number")
    wanted = (
        None
        if clusters == "auto"
        else whole_number(
            "clusters", int(clusters) if isinstance(clusters, str) else clusters, 1, SAMPLE
        )
    )
    rooted = rooting_for(rooted, trees)
    options = AnalysisOptions(rooted, missing, choose_engine(device, threads, progress))
    forest = harmonise_taxa(options.load(trees), options)
    if wanted and wanted > len(forest):
        raise InputError(f"{wanted:,} clusters need as many trees, and there are {len(forest):,}")
    warn_of_weights(forest.metadata, "tree space")
    profile = options.profile(forest.topology())
    return map_trees(forest, profile, dimensions, wanted, seed, options.engine)
