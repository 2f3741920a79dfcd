"""How much of a tree set holds each split, with tree weights, and how that is printed."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.options import real_number
from gpuphylo.splits.profile import SplitProfile

LABEL_STYLES = ("percent", "fraction", "count")
_SLACK = 1e-11  # sums of weights such as 1/3 miss an exact half by rounding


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
    def unweighted(cls, profile: SplitProfile) -> "Frequencies":
        return cls(profile.counts.astype(np.int64), profile.trees, None)

    @classmethod
    def of(cls, profile: SplitProfile) -> "Frequencies":
        weights = profile.metadata.weights()
        if weights is None:
            return cls.unweighted(profile)
        if weights.max() > 1e150:
            raise InputError(
                f"{profile.metadata.first_file}: the tree weights are too large to add up"
            )
        entries = np.repeat(weights, profile.splits_per_tree)
        return cls(
            np.bincount(profile.incidence.values, entries, len(profile.counts)),
            float(weights.sum()),
            weights,
        )

    def above(self, threshold: float) -> Array:
        if self.weights is None:
            return self.counts > most_left_out(threshold, int(self.total))
        return self.counts > self.total * min(threshold + _SLACK, 1 - _SLACK)

    def falling(self, splits: Array) -> Array:
        """Sorted by falling frequency. Of equally frequent ones, the earlier tree's is first."""
        counts = self.counts[splits]
        key = counts if self.weights is None else np.round(counts / self.total / _SLACK)
        return splits[np.argsort(-key, kind="stable")]


def label_texts(counts: Array, total: Array | float, style: str) -> list[str]:
    """Whole percents round halves up; for counts of trees that is done in integers."""
    if style == "fraction":
        return [f"{share:.6f}" for share in (counts / total).tolist()]
    if style == "count":
        return [f"{count:.12g}" for count in counts.tolist()]
    if counts.dtype.kind == "f":
        return [str(int(100 * share + 0.5 + _SLACK)) for share in (counts / total).tolist()]
    return [str(percent) for percent in ((200 * counts + total) // (2 * total)).tolist()]
