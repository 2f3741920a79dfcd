"""RF among a few trees in memory, for which planning tiles would take longer than comparing."""

import numpy as np

from cpu_fallback.scale import SCALES
from gpuphylo.distance.metrics._listed_rf import listed_rf
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.inputs.cautions import check_rooting
from gpuphylo.inputs.options import Options
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.splits.profiling import split_fingerprints
from gpuphylo.splits.table import numbers_of
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of

MOST_STEPS = 200_000  # pairs times taxa


def few_forests(trees: object, other: object) -> list[Forest]:
    """Of one set or two, if they are small, in memory and on the same taxa. Otherwise none."""
    given = [trees] if other is None else [trees, other]
    forests = [forest_of(one) for one in given if isinstance(one, Tree | TreeSet)]
    if len(forests) < len(given):
        return []
    rows = forests[0]
    columns = forests[-1]
    is_small = 0 < len(rows) * len(columns) * len(rows.taxa) <= MOST_STEPS
    are_alike = is_small and rows.taxa == columns.taxa and all(one.same_taxa for one in forests)
    return forests if are_alike else []


def rf_matrix(forests: list[Forest], distance: MetricOptions, options: Options) -> Array:
    check_rooting(options, *forests)
    sets = [split_fingerprints(forest, bool(options.rooted), 1) for forest in forests]
    offsets = offsets_of(np.concatenate([one.offsets[1:] - one.offsets[:-1] for one in sets]))
    splits = numbers_of(np.concatenate([one.values for one in sets]))
    trees = len(offsets) - 1
    matrix = np.empty((len(forests[0]), len(forests[-1])))
    others = np.empty(matrix.shape, np.int64)
    others[:] = np.arange(trees - len(forests[-1]), trees)
    in_row_tree = np.zeros(len(splits), np.uint8)
    listed_rf(offsets, splits, 0, others, SCALES[distance.scale], in_row_tree, matrix)
    return matrix.astype(distance.natural_dtype, copy=False)
