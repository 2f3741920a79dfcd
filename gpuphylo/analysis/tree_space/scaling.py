"""Classical scaling: from RF by way of the split profile, or from distances to landmark trees."""

from typing import NamedTuple, Protocol

import numpy as np

from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.progress import Progress
from gpuphylo.runtime.randomness import random_words
from gpuphylo.splits.profile import SplitProfile

_MOST_FOR_ALL_EIGENVALUES = 2000
_ROWS_AT_A_TIME = 4096


class Axes(NamedTuple):
    coordinates: Array
    variances: Array
    """Along each axis, descending."""
    total_variance: float


class Space(Protocol):
    """The distances of a set of trees, as far as a map and its clusters need them."""

    size: int
    copies: Array
    """How many trees each one counts as."""
    sampled: Array
    """The trees on which clusters are found, in order. A heavy tree may be there many times."""
    sample: Array
    """Their distance matrix."""
    power: int
    """A distance to this power stands for a squared distance on the map."""

    def axes(self, count: int) -> Axes: ...

    def mean_distances(self, members: list[Array], power: int, are_drawn: bool) -> Array:
        """For each tree and each cluster, the mean of their distances to this power.

        Members that `are_drawn` are listed as often as they count.
        """

    def checked_pairs(self) -> tuple[Array, Array, Array]:
        """Some trees, others, and their distances, by which to judge the map."""


def is_whole_sample(drawn: Array, copies: Array) -> bool:
    return np.array_equal(np.bincount(drawn, minlength=len(copies)), copies) and bool(copies.all())


def first_draws(drawn: Array) -> Array:
    return np.unique(drawn, return_index=True)[1]


def _gram(squares: Array) -> Array:
    means = squares.mean(axis=0)
    return (means + means[:, None] - means.mean() - squares) / 2


def _largest_eigenpairs(matrix: object, size: int, count: int) -> tuple[Array, Array]:
    """In descending order. `matrix` is an array or a SciPy operator."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import eigsh

    if isinstance(matrix, np.ndarray) and size <= _MOST_FOR_ALL_EIGENVALUES:
        values, vectors = eigh(matrix, subset_by_index=(size - count, size - 1))
    else:
        start = random_words((size,), 0) / 2.0**64
        values, vectors = eigsh(matrix, count, which="LA", v0=start, tol=1e-9)
    return values[::-1], vectors[:, ::-1]


def _scaled(matrix: object, size: int, count: int, total: float) -> Axes:
    if not total or size < 2:
        return Axes(np.zeros((size, 0)), np.zeros(0), 0.0)
    values, vectors = _largest_eigenpairs(matrix, size, min(count, size - 1))
    values = np.where(values > 1e-12 * total, values, 0)
    return Axes(vectors * np.sqrt(values), values, total)


def is_euclidean(distances: Array) -> bool:
    """Whether some points have these distances, within the rounding of 32-bit floats."""
    values = np.linalg.eigvalsh(_gram(distances**2))
    return bool(values[0] >= -1e-5 * values[-1])


class RfSpace:
    """RF is the squared distance between the trees' 0/1 split vectors.

    So classical scaling of its root is a principal component analysis, and a tree's mean RF to a
    cluster follows from the cluster's split frequencies. Neither needs the matrix.
    """

    power = 1

    def __init__(
        self, profile: SplitProfile, copies: Array, sampled: Array, sample: Array, engine: Engine
    ) -> None:
        self.copies = copies
        self.size = profile.trees
        self.sampled = sampled
        self.sample = sample
        self._profile = profile
        self._engine = engine

    def axes(self, count: int) -> Axes:
        from scipy.sparse.linalg import LinearOperator

        profile = self._profile
        threads = self._engine.threads
        size = self.size
        counts = profile.sum_by_split(self.copies, threads)
        total = float((counts * (1 - counts / self.copies.sum())).sum())
        if is_whole_sample(self.sampled, self.copies):
            found = _scaled(_gram(self.sample), len(self.sample), count, total)
            return found._replace(coordinates=found.coordinates[first_draws(self.sampled)])
        if count < len(counts) < size:
            return self._axes_from_splits(count, total)
        shares = self.copies / self.copies.sum()
        roots = np.sqrt(self.copies)
        with Progress("Tree space", None, " steps", self._engine.progress) as bar:

            def times_gram(vector: Array) -> Array:
                bar.advance()
                by_split = profile.sum_by_split(vector - shares * vector.sum(), threads)
                product = profile.sum_by_tree(by_split, threads)
                return product - shares @ product

            def weighted(vector: Array) -> Array:
                return roots * times_gram(roots * vector.ravel())

            matrix = LinearOperator((size, size), weighted, dtype=float)
            found = _scaled(
                matrix @ np.eye(size) if size < 2 * count + 20 else matrix, size, count, total
            )
            # Projecting places the trees of weight 0 too.
            for axis, variance in zip(found.coordinates.T, found.variances, strict=True):
                axis[:] = times_gram(roots * axis) / (variance or 1)
        return found

    def _axes_from_splits(self, count: int, total: float) -> Axes:
        """Principal components of the splits. With fewer splits than trees, that is less work."""
        from scipy.sparse.linalg import LinearOperator

        profile = self._profile
        threads = self._engine.threads
        splits = len(profile.counts)
        means = profile.sum_by_split(self.copies, threads) / self.copies.sum()

        def scores(loadings: Array) -> Array:
            loadings = np.ascontiguousarray(loadings).ravel()
            return profile.sum_by_tree(loadings, threads) - means @ loadings

        with Progress("Tree space", None, " steps", self._engine.progress) as bar:

            def times_covariances(loadings: Array) -> Array:
                bar.advance()
                return profile.sum_by_split(self.copies * scores(loadings), threads)

            matrix = LinearOperator((splits, splits), times_covariances, dtype=float)
            is_tiny = splits < 2 * count + 20
            found = _scaled(matrix @ np.eye(splits) if is_tiny else matrix, splits, count, total)
        coordinates = np.zeros((self.size, len(found.variances)))
        for axis in np.flatnonzero(found.variances):
            loadings = found.coordinates[:, axis] / np.sqrt(found.variances[axis])
            coordinates[:, axis] = scores(loadings)
        return found._replace(coordinates=coordinates)

    def mean_distances(self, members: list[Array], power: int, are_drawn: bool) -> Array:
        profile = self._profile
        means = np.empty((self.size, len(members)))
        for cluster, trees in enumerate(members):
            copies = np.bincount(trees, None if are_drawn else self.copies[trees], self.size)
            counts = profile.sum_by_split(copies.astype(float), self._engine.threads)
            shared = profile.sum_by_tree(counts, self._engine.threads)
            means[:, cluster] = profile.splits_per_tree + (counts.sum() - 2 * shared) / copies.sum()
        return means

    def checked_pairs(self) -> tuple[Array, Array, Array]:
        return self.sampled, self.sampled, self.sample


class LandmarkSpace:
    """The landmarks are scaled exactly, and each other tree is placed by its distances to them.

    That is the method of de Silva and Tenenbaum (2004). If all trees are landmarks, it is plain
    classical scaling.
    """

    def __init__(
        self, to_landmarks: Array, copies: Array, landmarks: Array, sampled: Array, power: int
    ) -> None:
        """`to_landmarks` has a row for each tree. `sampled` are some or all of the landmarks."""
        self.size = len(to_landmarks)
        self.sampled = sampled
        self.power = power
        self._distances = to_landmarks
        self._landmarks = landmarks
        self.copies = copies
        columns = np.searchsorted(landmarks, sampled)
        self.sample = to_landmarks[np.ix_(sampled, columns)].astype(float)

    def _product(self, power: int, factors: Array) -> Array:
        """The distances to this power, times a matrix. Strips keep the float64 copy small."""
        tops = range(0, self.size, _ROWS_AT_A_TIME)
        strips = (self._distances[top : top + _ROWS_AT_A_TIME].astype(float) for top in tops)
        return np.concatenate([strip**power @ factors for strip in strips])

    def axes(self, count: int) -> Axes:
        squares = self._distances[self._landmarks].astype(float) ** self.power
        gram = _gram(squares)
        found = _scaled(gram, len(gram), count, float(gram.trace()))
        if is_whole_sample(self._landmarks, self.copies):
            return found._replace(coordinates=found.coordinates[first_draws(self._landmarks)])
        factors = found.coordinates / np.where(found.variances > 0, found.variances, 1)
        placed = (squares.mean(axis=0) @ factors - self._product(self.power, factors)) / 2
        return found._replace(coordinates=placed)

    def mean_distances(self, members: list[Array], power: int, are_drawn: bool) -> Array:
        """A cluster stands for itself by its landmarks."""
        is_member = np.array([np.isin(self._landmarks, trees) for trees in members]).T
        return self._product(power, is_member / np.maximum(is_member.sum(axis=0), 1))

    def checked_pairs(self) -> tuple[Array, Array, Array]:
        """Trees that are no landmarks are placed less well, so the check covers them too."""
        if is_whole_sample(self._landmarks, self.copies):
            return self.sampled, self.sampled, self.sample
        rows = np.arange(0, self.size, -(-self.size // _MOST_FOR_ALL_EIGENVALUES))
        return rows, self._landmarks, self._distances[rows].astype(float)
