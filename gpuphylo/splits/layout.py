"""The profile rearranged for all-pairs kernels: frequent splits as a matrix, rare ones as lists."""

from dataclasses import dataclass

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, as_unsigned, bounds, offsets_of
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.splits import _lists
from gpuphylo.splits.profile import SplitProfile

NO_WEIGHTS = np.empty(0)


def transposed(
    lists: RaggedArray, counts: Array, weights: Array = NO_WEIGHTS
) -> tuple[RaggedArray, Array]:
    """For each value, which occurs `counts` times, the rows that hold it in ascending order."""
    offsets = offsets_of(counts)
    rows, moved = np.empty(offsets[-1], np.int32), np.empty_like(weights)
    cursors = offsets[:-1].copy()
    _lists.transpose_lists(*lists, as_unsigned(weights), cursors, rows, as_unsigned(moved))
    return RaggedArray(offsets, rows), moved


def minority_counts(counts: Array, trees: int) -> Array:
    """How many trees hold each split, or lack it if those are fewer."""
    return np.minimum(counts, trees - counts)


@dataclass(frozen=True, eq=False)
class RfLayout:
    """RF(i, j) = sizes[i] + sizes[j] - 2 * (dense and rare columns that both trees list).

    A split in most trees is replaced by its absence, which changes no distance and keeps the
    lists short. A column that only one tree lists can never be shared, and only adds to its size.
    """

    sizes: Array
    dense: RaggedArray
    dense_width: int
    rare: RaggedArray
    postings: RaggedArray


def rf_layout(incidence: RaggedArray, counts: Array, least_dense: int, threads: int) -> RfLayout:
    """Columns that at least `least_dense` trees list are dense."""
    trees = len(incidence.offsets) - 1
    shared = np.flatnonzero(counts > 1)  # in unrelated trees, a small part of all splits
    minority = minority_counts(counts[shared], trees)
    is_dense = minority >= max(least_dense, 2)
    is_rare = ~is_dense & (minority > 1)
    order = np.concatenate((shared[is_dense], shared[is_rare]))
    codes = np.full(len(counts), -1, np.int32)
    codes[order] = np.arange(len(order))
    flipped = shared[counts[shared] > trees // 2]
    flipped_codes = codes[flipped]
    codes[flipped] = -2 - np.arange(len(flipped))
    width, sizes = int(is_dense.sum()), np.empty((trees, 3), np.int32)

    def reduce(rows: slice) -> tuple[Array, Array]:
        offsets = bounds(incidence.offsets, rows)
        room = offsets[-1] - offsets[0] + len(offsets) * len(flipped) + 1
        dense, rare = np.empty(room, np.int32), np.empty(room, np.int32)
        is_seen, batch_sizes = np.zeros(len(flipped) + _lists.FLAGS_AT_ONCE, np.uint8), sizes[rows]
        _lists.reduce_rows(
            offsets,
            incidence.values,
            codes,
            flipped_codes,
            width,
            is_seen,
            dense,
            rare,
            batch_sizes,
        )
        return dense[: batch_sizes[:, 0].sum()].copy(), rare[: batch_sizes[:, 1].sum()].copy()

    parts = zip(*map_rows(reduce, incidence.offsets, threads), strict=True)
    dense, rare = (
        RaggedArray(offsets_of(sizes[:, k]), np.concatenate(p)) for k, p in enumerate(parts)
    )
    return RfLayout(sizes[:, 2].copy(), dense, width, rare, transposed(rare, minority[is_rare])[0])


@dataclass(frozen=True, eq=False)
class WeightedLayout:
    dense: Array
    """(trees, columns): the weights of leaf branches and of frequent splits."""
    rare: RaggedArray
    """Each tree's other splits, ascending."""
    rare_weights: Array
    totals: Array
    """Each tree's sum of rare weights, or of their squares."""
    postings: RaggedArray
    posting_weights: Array

    def largest_distance(self, squared: bool) -> float:
        """A bound, by way of the star tree with no lengths."""
        sizes = np.empty(len(self.dense))
        _lists.sum_rows(
            np.arange(len(sizes) + 1) * self.dense.shape[1], self.dense.ravel(), squared, sizes
        )
        total = float((sizes + self.totals).max())
        return 2 * (total**0.5 if squared else total)


# A dense column costs one SIMD step for every pair of trees. A list costs about thirty times that,
# but only for the pairs that share the split. The costs are equal when a sixth of the trees do.
_DENSE_SHARE = 1 / 6


def weighted_layout(
    profile: SplitProfile, weights: Array, leaves: bool, squared: bool, factor: float, threads: int
) -> WeightedLayout:
    """`weights` has a value or NaN for each node of the profile's trees; `factor` scales them."""
    columns, incidence, trees = profile.node_table, profile.incidence, profile.trees
    is_dense = profile.counts > max(trees * _DENSE_SHARE, 1)
    width, leaf_columns = int(is_dense.sum()), len(profile.taxa) * leaves
    codes = np.empty(len(is_dense), np.int32)
    codes[is_dense], codes[~is_dense] = np.arange(width), np.arange(width, len(codes))
    dense, sizes = np.zeros((trees, leaf_columns + width)), np.empty(trees, np.int32)

    def spread(rows: slice) -> tuple[Array, Array]:
        splits = incidence.values[incidence.offsets[rows.start] : incidence.offsets[rows.stop]]
        rare, rare_weights = np.empty(len(splits), np.int32), np.empty(len(splits))
        _lists.spread_weights(
            *(bounds(columns.offsets, rows), columns.nodes, weights, splits, codes, leaf_columns),
            *(factor, dense[rows], rare, rare_weights, sizes[rows]),
        )
        return rare[: sizes[rows].sum()], rare_weights[: sizes[rows].sum()]

    parts = zip(*map_rows(spread, columns.offsets, threads), strict=True)
    unsorted, unsorted_weights = (np.concatenate(part) for part in parts)
    lists = RaggedArray(offsets_of(sizes), unsorted)
    postings, posting_weights = transposed(lists, profile.counts[~is_dense], unsorted_weights)
    rare, rare_weights = transposed(postings, sizes, posting_weights)
    totals = np.empty(trees)
    _lists.sum_rows(rare.offsets, rare_weights, squared, totals)
    return WeightedLayout(dense, rare, rare_weights, totals, postings, posting_weights)
