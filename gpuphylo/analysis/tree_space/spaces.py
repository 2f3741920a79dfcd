"""Which distances a map is made from: those of a metric, or the user's own matrix."""

from typing import Any

import numpy as np

from gpuphylo.analysis.distance.comparer import Comparer
from gpuphylo.analysis.distance.matrix import in_memory
from gpuphylo.analysis.tree_space.scaling import LandmarkSpace, RfSpace, Space, is_euclidean
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.messages import counted, warn
from gpuphylo.runtime.randomness import permutations

SAMPLE = 2000
MOST_WITHOUT_LANDMARKS, LANDMARKS = 1000, 500


def _some(size: int, count: int, seed: int) -> Array:
    return np.sort(permutations(size, 1, seed)[0, :count])


def _fill_undefined(distances: Array, landmarks: Array, file: str) -> None:
    """A pair with too few shared taxa gets the mean distance, which pulls it no way."""
    distances[landmarks, np.arange(len(landmarks))] = 0
    if not (is_undefined := np.isnan(distances)).any():
        return
    defined = distances.size - int(is_undefined.sum()) - len(landmarks)
    if not defined:
        raise InputError(f"{file}: no two trees share four taxa, so there is nothing to map")
    distances[is_undefined] = np.nansum(distances, dtype=float) / defined
    pairs = int(is_undefined.sum()) - int(is_undefined[landmarks].sum()) // 2
    warn(
        f"{file}: {counted(pairs, 'pair')} of trees share fewer than four taxa. On the map, each "
        "is given the mean distance of the other pairs."
    )


def space_of_trees(comparer: Comparer, seed: int) -> Space:
    size, engine = len(comparer.forest), comparer.engine
    if comparer.profile and comparer.is_exact_rf:
        sampled = _some(size, SAMPLE, seed)
        sample = in_memory(comparer.among(sampled).job, False, engine).astype(float)
        return RfSpace(comparer.profile, sampled, sample, engine)
    if size <= MOST_WITHOUT_LANDMARKS:
        landmarks, plan = np.arange(size), comparer.among_all()
    else:
        landmarks = _some(size, LANDMARKS, seed)
        require_memory(8 * size * LANDMARKS, "the distances to the landmarks", fewer_trees(size))
        plan = comparer.among(np.append(np.arange(size), landmarks), size, np.float64)
    distances = in_memory(plan.job, False, plan.engine)
    if comparer.profile is None:
        _fill_undefined(distances, landmarks, comparer.forest.metadata.first_file)
    is_vector = comparer.options.declaration.is_euclidean and comparer.profile is not None
    return LandmarkSpace(distances, landmarks, landmarks, 2 if is_vector else 1)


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
    space = LandmarkSpace(matrix, np.arange(len(matrix)), _some(len(matrix), SAMPLE, seed), 1)
    # The RF counts of a few trees can be Euclidean by chance, and should be mapped like the rest.
    space.power = 2 if (space.sample % 1).any() and is_euclidean(space.sample) else 1
    return space
