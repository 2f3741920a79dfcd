"""How much of a tree set holds each split, with tree weights, and how that is printed."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, warn
from gpuphylo.runtime.options import real_number
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.weights import tree_weights

SLACK = 1e-11  # sums of weights such as 1/3 miss an exact half by rounding


def checked_threshold(threshold: float) -> float:
    try:
        return real_number("threshold", threshold, 0.5, 1)
    except InputError as error:
        raise InputError(f"{error}. Write 75 % as 0.75; below one half, splits conflict.") from None


def most_left_out(threshold: float, trees: int) -> int:
    """A split is kept if more trees than this hold it. A threshold of 1 means all of them."""
    return min(math.floor(Fraction(str(threshold)) * trees), trees - 1)


class Frequencies(NamedTuple):
    counts: Array
    """For each split, the number of its trees or the sum of their weights."""
    total: float
    weights: Array | None

    @classmethod
    def of(cls, profile: SplitProfile) -> "Frequencies":
        if (weights := tree_weights(profile.metadata)) is None:
            return cls(profile.counts.astype(np.int64), profile.trees, None)
        entries = np.repeat(weights, profile.splits_per_tree)
        return cls(
            np.bincount(profile.incidence.values, entries, len(profile.counts)),
            float(weights.sum()),
            weights,
        )

    @property
    def shares(self) -> Array:
        return np.minimum(self.counts / self.total, 1)  # sums of weights can round above it

    def counts_of(self, splits: Array) -> Array:
        """The split -1 is in no tree."""
        is_seen = splits >= 0
        counts = np.zeros(splits.shape, self.counts.dtype)
        counts[is_seen] = self.counts[splits[is_seen]]
        return counts

    def above(self, threshold: float) -> Array:
        if self.weights is None:
            return self.counts > most_left_out(threshold, int(self.total))
        return self.counts > self.total * min(threshold + SLACK, 1 - SLACK)

    def falling(self, splits: Array) -> Array:
        """Sorted by falling frequency. Of equally frequent ones, the earlier tree's is first."""
        counts = self.counts[splits]
        key = counts if self.weights is None else np.round(counts / self.total / SLACK)
        return splits[np.argsort(-key, kind="stable")]


def mean_lengths(
    profile: SplitProfile, weights: Array | None, wanted: Array, threads: int = 1
) -> Array:
    """The mean length of each wanted branch, over the trees that give it a length.

    A leaf's branch has its taxon's number, and the splits' numbers follow those.
    """
    weights = np.ones(profile.trees) if weights is None else weights
    totals, lacking = profile.sum_lengths(weights, threads)
    with np.errstate(invalid="ignore"):
        means = totals[:, 0] / totals[:, 1]
    if lacking and not np.isnan(means).all():
        warn(f"{counted(lacking, 'branch has', 'branches have')} no length; means leave them out.")
    # Twelve digits are more than any program estimates, and hide the rounding of the sums.
    return np.array([float(f"{mean:.12g}") for mean in means[wanted].tolist()])


def label_texts(counts: Array, total: Array | float, style: str) -> list[str]:
    """Whole percents round halves up; for counts of trees that is done in integers."""
    if style == "none":
        return [""] * len(counts)
    if style == "fraction":
        return [f"{share:.6f}" for share in (counts / total).tolist()]
    if style == "count":
        return [f"{count:.12g}" for count in counts.tolist()]
    if counts.dtype.kind == "f":
        return [str(int(100 * share + 0.5 + SLACK)) for share in (counts / total).tolist()]
    return [str(percent) for percent in ((200 * counts + total) // (2 * total)).tolist()]
