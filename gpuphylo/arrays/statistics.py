"""Splits as the rows of a table: their taxa, their frequencies and their mean lengths."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gpuphylo.result import Table
from gpuphylo.runtime.arrays import Array
from gpuphylo.splits.frequencies import Frequencies, mean_lengths
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.names import name_list
from gpuphylo.trees.weights import copies_of


def named(members: Iterable[Array], taxa: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Each array of taxon numbers as names."""
    return (tuple(taxa[taxon] for taxon in numbers.tolist()) for numbers in members)


def frequencies_by_run(profile: SplitProfile) -> dict[str, Array]:
    """The frequency of each split in each file or run of several trees. Empty for a lone run."""
    runs = profile.metadata.by_run()
    weights = profile.metadata.weights()
    by_run = {}
    for name, trees in runs.items() if len(runs) > 1 else ():
        if len(trees) == 1:
            continue
        in_run = np.zeros(profile.trees)
        in_run[trees] = 1 if weights is None else weights[trees]
        with np.errstate(invalid="ignore"):  # a run whose trees all weigh 0 has no frequencies
            by_run[name] = np.minimum(profile.sum_by_split(in_run, 1) / in_run.sum(), 1)
    return by_run


class SplitStatistics:
    """A value for each branch: the leaves' branches, the profile's splits, and two more.

    `EVERY_TREE` stands for the set of all taxa, and `NO_TREE` for a split that no tree has.
    """

    EVERY_TREE = -2
    NO_TREE = -1

    def __init__(self, profile: SplitProfile) -> None:
        self._profile = profile

    def _by_branch(self, by_split: Array, in_every_tree: float) -> Array:
        leaves = np.full(len(self._profile.taxa), in_every_tree, by_split.dtype)
        return np.concatenate((leaves, by_split, np.array([in_every_tree, 0], by_split.dtype)))

    def counts(self, branches: Array) -> Array:
        """Whole tree weights count as copies."""
        profile = self._profile
        if (copies := copies_of(profile.metadata)) is None:
            return self._by_branch(profile.counts.astype(np.int64), profile.trees)[branches]
        counts = profile.sum_by_split(copies.astype(float), 1).astype(np.int64)
        return self._by_branch(counts, copies.sum())[branches]

    def frequencies(self, branches: Array) -> Array:
        return self._by_branch(Frequencies.of(self._profile).shares, 1)[branches]

    def by_run(self, branches: Array) -> dict[str, Array]:
        by_run = frequencies_by_run(self._profile).items()
        return {run: self._by_branch(shares, 1)[branches] for run, shares in by_run}

    def lengths(self, branches: Array) -> Array:
        profile = self._profile
        lengths = np.full(len(branches), np.nan)
        if profile.has_lengths:
            is_branch = branches >= 0
            lengths[is_branch] = mean_lengths(
                profile, profile.metadata.weights(), branches[is_branch]
            )
        return lengths

    def table(self, sides: Iterable[tuple[str, ...]], sizes: Array, branches: Array) -> Table:
        return {
            "split": map(name_list, sides),
            "size": sizes,
            "count": self.counts(branches),
            "frequency": self.frequencies(branches),
            "length": self.lengths(branches),
        } | {f"frequency_{run}": shares for run, shares in self.by_run(branches).items()}
