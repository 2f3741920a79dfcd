"""The profile rearranged for all-pairs kernels: frequent splits as a matrix, rare ones as lists."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import (
    Array,
    RaggedArray,
    as_unsigned,
    bounds,
    joined_offsets,
    offsets_of,
)
from gpuphylo.runtime.parallel import filled, map_parts, map_rows
from gpuphylo.splits import _lists
from gpuphylo.splits.profile import SplitProfile

NO_WEIGHTS = np.empty(0)
_FEW_TREES = 32
_SPLITS_PER_CALL = 1 << 18


def transposed(
    lists: RaggedArray, counts: Array, weights: Array = NO_WEIGHTS
) -> tuple[RaggedArray, Array]:
    """For each value, which occurs `counts` times, the rows that hold it in ascending order."""
    offsets = offsets_of(counts)
    rows = np.empty(offsets[-1], np.int32)
    moved = np.empty_like(weights)
    cursors = offsets[:-1].copy()
    _lists.transpose_lists(*lists, 0, as_unsigned(weights), cursors, rows, as_unsigned(moved))
    return RaggedArray(offsets, rows), moved


def minority_counts(counts: Array, trees: int) -> Array:
    """How many trees hold each split, or lack it if those are fewer."""
    return np.minimum(counts, trees - counts)


class FrequentSplits(NamedTuple):
    """Those that at least `least` trees hold, out of `total`. In unrelated trees they are few."""

    splits: Array
    counts: Array
    least: int
    total: int

    @classmethod
    def of(cls, counts: Array, least: int, threads: int) -> "FrequentSplits":
        def find(part: slice) -> tuple[Array, Array]:
            own = np.flatnonzero(counts[part] >= least)
            return own + part.start, counts[part].take(own)

        splits, own_counts = zip(*map_parts(find, len(counts), threads), strict=True)
        return cls(np.concatenate(splits), np.concatenate(own_counts), least, len(counts))


class ColumnLists(NamedTuple):
    """Of some trees."""

    sizes: Array
    dense: RaggedArray
    rare: RaggedArray


def _column_lists(
    offsets: Array, splits: Array, codes: Array, flipped_codes: Array, dense_width: int
) -> ColumnLists:
    flipped = len(flipped_codes)
    room = offsets[-1] - offsets[0] + len(offsets) * flipped + 1
    dense = np.empty(room, np.int32)
    rare = np.empty(room, np.int32)
    sizes = np.empty((len(offsets) - 1, 3), np.int32)
    _lists.reduce_rows(
        offsets,
        splits,
        codes,
        flipped_codes,
        dense_width,
        np.zeros(flipped + _lists.FLAGS_AT_ONCE, np.uint8),
        dense,
        rare,
        sizes,
    )
    dense_offsets = offsets_of(sizes[:, 0])
    rare_offsets = offsets_of(sizes[:, 1])
    return ColumnLists(
        sizes[:, 2].copy(),
        RaggedArray(dense_offsets, dense[: dense_offsets[-1]].copy()),
        RaggedArray(rare_offsets, rare[: rare_offsets[-1]].copy()),
    )


class RfColumns:
    """RF(i, j) = sizes[i] + sizes[j] - 2 * (dense and rare columns that both trees list).

    A split in most trees is replaced by its absence, which changes no distance and keeps the
    lists short. A column that only one tree lists can never be shared, and only adds to its size.
    """

    def __init__(
        self, incidence: RaggedArray, frequent: FrequentSplits, least_dense: int, threads: int
    ) -> None:
        """Columns that `least_dense` trees list are dense."""
        self._incidence = incidence
        self.trees = len(incidence.offsets) - 1
        splits, counts, least, total = frequent
        minority = minority_counts(counts, self.trees)
        is_common = minority >= min(max(least_dense, 2), _FEW_TREES)
        common = np.flatnonzero(is_common)
        others = np.flatnonzero((minority >= least) & ~is_common)
        # The commonest columns come first, so that they lie together in the cache.
        rarity = (self.trees - minority[common]).astype(np.min_scalar_type(self.trees))
        order = np.concatenate((common[np.argsort(rarity, kind="stable")], others))
        self.dense_width = int((minority[common] >= least_dense).sum())
        self.rare_counts = minority[order[self.dense_width :]]
        codes = np.full(len(splits), -1, np.int32)
        codes[order] = np.arange(len(order))
        flipped = np.flatnonzero(counts > self.trees // 2)
        self._flipped_codes = codes[flipped]
        codes[flipped] = -2 - np.arange(len(flipped))
        self._codes = filled(total + 1, np.int32(-1), threads)  # the last is for unknown splits
        self._codes[splits] = codes

    def lists(self, rows: slice, threads: int) -> ColumnLists:
        offsets = bounds(self._incidence.offsets, rows)
        splits = self._incidence.values
        if threads == 1:
            return self._lists(offsets, splits)

        def of_part(part: slice) -> ColumnLists:
            return self._lists(bounds(offsets, part), splits)

        parts = map_rows(of_part, offsets, threads, _SPLITS_PER_CALL)
        sizes, dense, rare = zip(*parts, strict=True)
        return ColumnLists(np.concatenate(sizes), _end_to_end(dense), _end_to_end(rare))

    def lists_of(self, splits: RaggedArray) -> ColumnLists:
        """Of other trees, in which a split that these trees lack is -1."""
        unknown = np.int32(len(self._codes) - 1)
        return self._lists(splits.offsets, np.where(splits.values < 0, unknown, splits.values))

    def _lists(self, offsets: Array, splits: Array) -> ColumnLists:
        return _column_lists(offsets, splits, self._codes, self._flipped_codes, self.dense_width)

    def postings(self, rare: Iterable[RaggedArray], step: int) -> tuple[RaggedArray, Array]:
        """Each rare column's trees, from the lists of consecutive groups of trees; and an index.

        Row k of the index says where tree `k * step` would stand in each of the longest postings.
        It spares a search through all of them. `step` must be a multiple of the groups' size.
        """
        offsets = offsets_of(self.rare_counts)
        steps = -(-self.trees // step)
        indexed = int((self.rare_counts >= max(_FEW_TREES, steps)).sum()) if steps > 1 else 0
        trees = np.empty(offsets[-1], np.int32)
        index = np.zeros((steps + 1, indexed), np.int32)
        cursors = offsets[:-1].copy()
        done = 0
        nothing = as_unsigned(NO_WEIGHTS.copy())
        for lists in rare:
            _lists.transpose_lists(*lists, done, nothing, cursors, trees, nothing)
            done += len(lists.offsets) - 1
            if done % step == 0 or done == self.trees:
                index[-(-done // step)] = cursors[:indexed] - offsets[:indexed]
        return RaggedArray(offsets, trees), index


class MajorityDifferences:
    """Each tree as its splits beyond the majority's, and as `~s` those of them that it lacks."""

    def __init__(self, profile: SplitProfile) -> None:
        self._incidence = profile.incidence
        self._splits = len(profile.counts)
        self.majority = np.flatnonzero(profile.counts > profile.trees // 2).astype(np.int32)
        self._codes = np.arange(self._splits, dtype=np.int32)
        self._codes[self.majority] = -2 - np.arange(len(self.majority))
        self._flipped_codes = self.majority + np.int32(self._splits)

    def of(self, rows: slice) -> RaggedArray:
        offsets = bounds(self._incidence.offsets, rows)
        every_column = 2 * self._splits
        codes = (self._codes, self._flipped_codes, every_column)
        offsets, values = _column_lists(offsets, self._incidence.values, *codes).dense
        return RaggedArray(
            offsets, np.where(values < self._splits, values, ~(values - self._splits))
        )


def _end_to_end(parts: Sequence[RaggedArray]) -> RaggedArray:
    offsets, values = zip(*parts, strict=True)
    return RaggedArray(joined_offsets(list(offsets)), np.concatenate(values))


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
    columns = profile.node_table
    incidence = profile.incidence
    trees = profile.trees
    is_dense = profile.counts > max(trees * _DENSE_SHARE, 1)
    width = int(is_dense.sum())
    leaf_columns = len(profile.taxa) * leaves
    codes = np.empty(len(is_dense), np.int32)
    codes[is_dense], codes[~is_dense] = np.arange(width), np.arange(width, len(codes))
    dense = np.zeros((trees, leaf_columns + width))
    sizes = np.empty(trees, np.int32)

    def spread(rows: slice) -> tuple[Array, Array]:
        splits = incidence.values[incidence.offsets[rows.start] : incidence.offsets[rows.stop]]
        rare = np.empty(len(splits), np.int32)
        rare_weights = np.empty(len(splits))
        _lists.spread_weights(
            bounds(columns.offsets, rows),
            columns.nodes,
            weights,
            splits,
            codes,
            leaf_columns,
            factor,
            dense[rows],
            rare,
            rare_weights,
            sizes[rows],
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
