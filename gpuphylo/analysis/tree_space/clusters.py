"""Islands of trees: clusters that each hold together, told apart from a halo of noisy trees.

Ward's method alone parts a tight core from the noisy trees around it. But those trees are nearer
to the core than to each other, so they are no cluster.
"""

from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array

_MOST_CLUSTERS = 20
_LEAST_SILHOUETTE = 0.25


class Separation(NamedTuple):
    """How well clusters stand apart."""

    silhouette: float
    """The mean over all trees."""
    gap: float
    """How much nearer a tree is, on average, to its own cluster than to the next."""
    holds_together: Array
    """For each cluster, whether its own trees are clearly nearest to each other."""

    @classmethod
    def of(cls, means: Array, labels: Array, copies: Array | None = None) -> "Separation":
        """`means` has each tree's mean distance to each whole cluster."""
        copies = np.ones(len(labels)) if copies is None else copies
        sizes = np.bincount(labels, copies)
        is_own = labels[:, None] == np.arange(means.shape[1])
        within = means[is_own] * sizes[labels] / np.maximum(sizes[labels] - 1, 1)
        nearest = np.where(is_own, np.inf, means).min(axis=1)
        gaps = np.where(sizes[labels] > 1, nearest - within, 0)
        silhouettes = gaps / np.maximum(np.maximum(within, nearest), 1e-9)
        # A few trees can be alike by chance, so a small cluster needs a higher silhouette.
        needed = np.maximum(0.5 / np.sqrt(sizes), 0.05)
        holds_together = np.bincount(labels, silhouettes * copies) / sizes > needed
        silhouette = float(np.average(silhouettes, weights=copies))
        return cls(silhouette, float(np.average(gaps, weights=copies)), holds_together)

    def is_clear(self, least_gap: float) -> bool:
        return self.silhouette > _LEAST_SILHOUETTE and self.gap > least_gap


def _mean_distances(distances: Array, labels: Array) -> Array:
    members = labels[:, None] == np.arange(labels.max() + 1)
    return distances @ members / members.sum(axis=0)


def _ward_tree(squares: Array) -> Array:
    from scipy.cluster.hierarchy import linkage

    return linkage(np.sqrt(squares[np.triu_indices(len(squares), 1)]), "ward")


def _cut(ward_tree: Array, count: int) -> Array:
    from scipy.cluster.hierarchy import fcluster

    return fcluster(ward_tree, count, "maxclust") - 1


def ward_clusters(distances: Array, power: int, count: int) -> Array:
    """Each tree's cluster, of at most `count`. A distance to this `power` is a Euclidean square."""
    if count == 1 or not distances.any():
        return np.zeros(len(distances), int)
    return _cut(_ward_tree(distances**power), count)


def find_islands(distances: Array, power: int, least_gap: float) -> tuple[Array, Array]:
    """Each tree's cluster, and whether it is in a halo.

    Of Ward's clusters, those that do not hold together are the halo, and their trees join the
    nearest of the others. The number of clusters with the best silhouette wins, if it is clear.
    """
    labels = np.zeros(len(distances), int)
    in_halo = np.zeros(len(distances), bool)
    if not distances.any():
        return labels, in_halo
    ward_tree = _ward_tree(distances**power)
    best = 0.0
    best_with_one = 0.0
    for count in range(2, _MOST_CLUSTERS + 1):
        if not (parts := _cut(ward_tree, count)).any():
            continue
        means = _mean_distances(distances, parts)
        found = Separation.of(means, parts)
        if not found.is_clear(least_gap):
            continue
        islands = np.flatnonzero(found.holds_together)
        is_loose = ~found.holds_together[parts]
        if len(islands) == 1 and not best and found.silhouette > best_with_one:
            best_with_one = found.silhouette
            in_halo = is_loose
        if len(islands) < 2:
            continue
        joined = np.where(
            is_loose, means[:, islands].argmin(axis=1), np.searchsorted(islands, parts)
        )
        if is_loose.any():
            found = Separation.of(_mean_distances(distances, joined), joined)
        if found.is_clear(least_gap) and found.holds_together.all() and found.silhouette > best:
            best = found.silhouette
            labels = joined
            in_halo = is_loose
    return labels, in_halo
