"""How often given taxa form a clade."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpuphylo.arrays.statistics import SplitStatistics
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames, read_names, taxon_flags
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, listed
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.table import fingerprint_of_side
from gpuphylo.trees.forest import Forest


@dataclass(frozen=True, eq=False, repr=False)
class CladeFrequencies(Result):
    """The result of `Bipartitions.query`. Its table has a row for each set of taxa asked about.

    Attributes
    ----------
    counts : numpy.ndarray
        The number of trees that have each split.
    frequencies : numpy.ndarray
        The share of the trees that have it. Tree weights count.
    trees : int
        The number of all trees.
    rooted : bool
        Whether the sets were taken as clades, not as sides of unrooted splits.
    """

    _view = "splits.draw_splits"

    counts: Array
    frequencies: Array
    trees: int
    rooted: bool
    _sides: list[tuple[str, ...]] = field(kw_only=True)
    _table: Table = field(kw_only=True)
    _by_run: dict[str, Array] = field(kw_only=True)

    def _frequencies_by_run(self) -> tuple[Array, dict[str, Array]]:
        return self.frequencies, self._by_run

    def _short_sides(self) -> Iterator[tuple[str, ...]]:
        return self.sides()

    def sides(self) -> Iterator[tuple[str, ...]]:
        """The sorted names in each set of taxa."""
        return iter(self._sides)

    @property
    def summary(self) -> str:
        kind = "clade" if self.rooted else "split"
        of_all = counted(self.trees, "tree")
        if len(self._sides) > 1:
            found = int(np.count_nonzero(self.counts))
            sets = f"{found:,} of the {len(self._sides):,} sets of taxa"
            return (
                f"In {of_all}, {sets} {'forms' if found == 1 else 'form'} a {kind} at least once."
            )
        if "decisive" in self._table:
            if not (decisive := int(self._table["decisive"][0])):
                return f"None of the {of_all} holds enough taxa to judge {listed(self._sides[0])}."
            of_all = f"the {counted(decisive, 'tree')} that can decide it"
        return (
            f"The set of {listed(self._sides[0])} is a {kind} in {self.counts[0]:,} of {of_all} "
            f"(frequency {self.frequencies[0]:.4g})."
        )

    def to_columns(self) -> Table:
        return dict(self._table)


def branch_of(profile: SplitProfile, is_member: Array) -> int:
    """The branch that sets these taxa apart, numbered as in `SplitStatistics`."""
    size = int(is_member.sum())
    taxa = len(profile.taxa)
    if size == taxa:
        return SplitStatistics.EVERY_TREE
    if size == 1 or (size == taxa - 1 and not profile.rooted):
        return int(np.argmax(is_member if size == 1 else ~is_member))
    fingerprint = fingerprint_of_side(profile.taxa, is_member, profile.rooted)
    split = int(profile.split_table.find(fingerprint)[0])
    return SplitStatistics.NO_TREE if split < 0 else taxa + split


def members_of(forest: Forest, taxa: TaxonNames) -> Array:
    if (
        not isinstance(taxa, str)
        and not hasattr(taxa, "__iter__")
        and not hasattr(taxa, "__fspath__")
    ):
        raise InputError(f"a clade is given by the names of its taxa, not as {type(taxa).__name__}")
    is_member = taxon_flags(read_names(taxa), forest, "--clade")
    if not is_member.any():
        raise InputError("--clade: no taxon was named")
    return is_member


def query(forest: Forest, profile: SplitProfile, clades: Sequence[TaxonNames]) -> CladeFrequencies:
    if not clades:
        raise InputError("name at least one set of taxa")
    members = [members_of(forest, taxa) for taxa in clades]
    branches = np.array([branch_of(profile, is_member) for is_member in members])
    sides = [tuple(itertools.compress(profile.taxa, is_member)) for is_member in members]
    statistics = SplitStatistics(profile)
    table = statistics.table(sides, np.array(list(map(len, sides))), branches)
    table["split"] = list(table["split"])
    return CladeFrequencies(
        table["count"],
        table["frequency"],
        int(statistics.counts(np.array([statistics.EVERY_TREE]))[0]),
        profile.rooted,
        _sides=sides,
        _table=table,
        _by_run=statistics.by_run(branches),
    )
