"""Tree weights have one meaning: a tree of weight 3 counts as three copies of it.

Fractions, such as the probabilities of a .trprobs file, are shares of a sample of unknown size.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.metadata import TreeMetadata

_LARGEST_SAMPLE_TO_TRY = 10**7  # a float has too few digits to show a larger denominator


def tree_weights(metadata: TreeMetadata) -> Array | None:
    """Weights that can be added up, or None if each tree counts once."""
    weights = metadata.weights()
    if weights is not None and weights.max() > 1e150:
        raise InputError(f"{metadata.first_file}: the tree weights are too large to add up")
    return weights


def weights_or_ones(metadata: TreeMetadata) -> Array:
    weights = tree_weights(metadata)
    return np.ones(len(metadata)) if weights is None else weights


def are_copies(weights: Array) -> bool:
    return not (weights % 1).any() and weights.sum() < 2**53


def copies_of(metadata: TreeMetadata) -> Array | None:
    """How many trees each one stands for, if its weight says that."""
    weights = tree_weights(metadata)
    return weights.astype(np.int64) if weights is not None and are_copies(weights) else None


class WholeWeights(NamedTuple):
    """For kernels that count in integers."""

    counts: Array
    are_copies: bool
    """False if they are only in proportion to the weights."""


def least_sample(weights: Array, most: int) -> Array | None:
    """The least whole numbers in proportion to the weights, if they total `most` or less."""
    shares = weights / weights.sum()
    size = 1
    while size <= most:
        counts = shares * size
        is_fraction = ~np.isclose(counts, np.rint(counts), rtol=1e-12, atol=0)
        if not is_fraction.any():
            return np.rint(counts).astype(np.int64)
        fraction = Fraction(counts[is_fraction.argmax()]).limit_denominator(most // size)
        size *= max(fraction.denominator, 2)
    return None


def whole_weights(weights: Array, most: int) -> WholeWeights:
    """Their total is at most `most`. They are rounded only if nothing else keeps to that."""
    total = weights.sum()
    if are_copies(weights) and total <= most:
        return WholeWeights(weights.astype(np.int64), True)
    if (counts := least_sample(weights, min(most, _LARGEST_SAMPLE_TO_TRY))) is not None:
        return WholeWeights(counts, False)
    # Rounding the running total keeps the errors of many light trees from adding up.
    ends = np.rint(np.cumsum(weights) / total * most).astype(np.int64)
    return WholeWeights(np.diff(ends, prepend=0), False)


def even_draws(weights: Array, count: int) -> Array:
    """Trees at even steps through the weights, so that a heavy tree is drawn several times."""
    ends = np.cumsum(weights)
    return np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
