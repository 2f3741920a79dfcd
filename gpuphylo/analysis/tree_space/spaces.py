"""Which distances a map is made from: those of a metric, or the user's own matrix."""

from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.tree_space.scaling import LandmarkSpace, RfSpace, Space, is_euclidean
from gpuphylo.distance.comparer import Comparer
from gpuphylo.distance.matrix import in_memory
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.messages import silenced
from gpuphylo.runtime.randomness import permutations
from gpuphylo.trees.weights import are_copies, even_draws, least_sample, weights_or_ones

SAMPLE = 2000
_MOST_COPIES_TO_LIST = 1 << 22
MOST_WITHOUT_LANDMARKS = 1000
LANDMARKS = 500


def _some(size: int, count: int, seed: int) -> Array:
    return np.sort(permutations(size, 1, seed)[0, :count])


def _copies_of(comparer: Comparer) -> Array:
    """Shares count as the least sample that gives them, up to the size that is clustered."""
    weights = weights_or_ones(comparer.forest.metadata)
    if are_copies(weights):
        return weights
    counts = least_sample(weights, SAMPLE)
    return weights / weights.sum() * SAMPLE if counts is None else counts.astype(float)


def _drawn(copies: Array, count: int, seed: int) -> Array:
    """Up to `count` trees, in order, each about as often as its weight says."""
    if not are_copies(copies) or copies.sum() > max(len(copies), _MOST_COPIES_TO_LIST):
        return even_draws(copies, count)
    listed = np.repeat(np.arange(len(copies)), copies.astype(np.int64))
    return listed[_some(len(listed), count, seed)]


class MappedTrees(NamedTuple):
    space: Space
    placed: Array
    """The trees that are in it. The others can be compared with none of its landmarks."""
    has_filled_pairs: bool


def _without_undefined(distances: Array, copies: Array, landmarks: Array, file: str) -> MappedTrees:
    """Among the trees that can be placed, a pair with no distance gets the mean of the others."""
    is_other = np.arange(len(distances))[:, None] != landmarks
    is_placed = (is_other & ~np.isnan(distances)).any(axis=1)
    if not is_placed[landmarks].any():
        raise InputError(
            f"{file}: no two trees share four taxa, or have all their lengths, so there is nothing "
            "to map"
        )
    kept = np.ix_(is_placed, is_placed[landmarks])
    distances = np.where(is_other, distances, 0)[kept]
    is_undefined = np.isnan(distances)
    distances[is_undefined] = distances[is_other[kept] & ~is_undefined].mean()
    placed = np.flatnonzero(is_placed)
    landmarks = np.searchsorted(placed, landmarks[is_placed[landmarks]])
    space = LandmarkSpace(distances, copies[placed], landmarks, landmarks, 1)
    return MappedTrees(space, placed, bool(is_undefined.any()))


def space_of_trees(comparer: Comparer, seed: int) -> MappedTrees:
    engine = comparer.engine
    copies = _copies_of(comparer)
    trees = np.arange(len(copies))
    if comparer.profile and comparer.is_exact_rf:
        sampled = _drawn(copies, SAMPLE, seed)
        sample = in_memory(comparer.among(sampled).job, False, engine).astype(float)
        return MappedTrees(RfSpace(comparer.profile, copies, sampled, sample, engine), trees, False)
    is_small = copies.sum() <= MOST_WITHOUT_LANDMARKS
    landmarks = _drawn(copies, MOST_WITHOUT_LANDMARKS if is_small else LANDMARKS, seed)
    distinct, columns = np.unique(landmarks, return_inverse=True)
    require_memory(
        8 * len(trees) * len(landmarks), "the distances to the landmarks", fewer_trees(len(trees))
    )
    with silenced():  # the result says what has become of pairs with no distance
        if len(distinct) == len(trees):
            plan = comparer.among_all()
        else:
            plan = comparer.among(np.append(trees, distinct), len(trees), np.float64)
    distances = in_memory(plan.job, False, plan.engine)
    if len(distinct) < len(landmarks):
        distances = distances[:, columns]
    if plan.undefined and len(trees) > 1:
        file = comparer.forest.metadata.first_file
        mapped = _without_undefined(distances, copies, landmarks, file)
    else:
        space = LandmarkSpace(np.nan_to_num(distances, False), copies, landmarks, landmarks, 1)
        mapped = MappedTrees(space, trees, False)
    if comparer.options.row.is_euclidean and comparer.profile is not None:
        mapped.space.power = 2
    return mapped


def is_matrix(given: object) -> bool:
    return isinstance(given, list | tuple) or hasattr(given, "shape")


def matrix_names(given: Any) -> list[str] | None:
    """The labels of a pandas frame or a scikit-bio matrix."""
    labels = given.index if hasattr(given, "columns") else getattr(given, "ids", None)
    return None if labels is None else list(map(str, labels))


def _checked_matrix(given: Any) -> Array:
    given = given.data if hasattr(given, "ids") else given
    try:
        matrix = np.asarray(given.get() if hasattr(given, "__cuda_array_interface__") else given)
    except (TypeError, ValueError):
        matrix = np.empty(0, object)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or matrix.dtype.kind not in "iuf":
        raise InputError(
            "treespace takes trees, or a square matrix of numbers; scipy.spatial.distance."
            "squareform makes one of a condensed matrix"
        )
    if not len(matrix):
        raise InputError("the matrix is empty")
    require_memory(32 * matrix.size, "scaling the matrix", ["give the trees in its place"])
    for fault, is_wrong in (
        ("is not a finite number", lambda: ~np.isfinite(matrix)),
        ("is negative", lambda: matrix < 0),
        ("is on the diagonal, and is not 0", lambda: np.diag(matrix.diagonal() != 0)),
        ("differs from its mirror image", lambda: ~np.isclose(matrix, matrix.T, 1e-5, 0)),
    ):
        if len(cells := np.argwhere(is_wrong())):
            raise InputError(f"this is no distance matrix: the cell {cells[0].tolist()} {fault}")
    return matrix


def space_of_matrix(given: object, seed: int) -> Space:
    """Euclidean distances are scaled as they are. Counts, and any others, go by their root."""
    matrix = _checked_matrix(given)
    space = LandmarkSpace(
        matrix, np.ones(len(matrix)), np.arange(len(matrix)), _some(len(matrix), SAMPLE, seed), 1
    )
    # The RF counts of a few trees can be Euclidean by chance, and should be mapped like the rest.
    space.power = 2 if (space.sample % 1).any() and is_euclidean(space.sample) else 1
    return space
