"""`topologies`: the distinct topologies of a sample, and their credible set."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.convergence.burnin import require_settled
from gpuphylo.analysis.samples import as_sample, with_default_rooting
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import read_profile
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.result import Result, Table, table_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.options import Missing, real_number
from gpuphylo.splits.frequencies import SLACK
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.repeats import Repeats, topology_hashes
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, UNROOTED, TreeMetadata
from gpuphylo.trees.treeset import TreeSet
from gpuphylo.trees.weights import are_copies, copies_of, tree_weights

_MOST_UNSEEN = 0.05


class Topology(NamedTuple):
    rank: int
    count: int  # type: ignore[assignment]
    frequency: float
    cumulative: float
    tree: int
    newick: str


@dataclass(frozen=True, eq=False, repr=False)
class Topologies(Result):
    """The result of `topologies`. Its table has a row for each topology of the credible set.

    Attributes
    ----------
    topologies : int
        The number of distinct topologies.
    credible : int
        The number in the credible set: the fewest whose frequencies add up to `level`.
    level : float
        The share of the sample that the credible set must cover.
    counts : numpy.ndarray
        The number of trees with each topology, by falling frequency. Whole weights count as copies.
    frequencies : numpy.ndarray
        Their shares of the sample. Tree weights count.
    ranks : numpy.ndarray
        For each tree, the rank of its topology, from 1.
    credible_set : tuple
        A named tuple for each row of the table. `tree` is the index of the first tree that has the
        topology.
    credible_trees : TreeSet
        The topologies of the credible set, with no lengths or labels.
    """

    _view = "splits.draw_topologies"

    credible: int
    level: float
    counts: Array
    frequencies: Array
    ranks: Array
    _first_trees: Array = field(kw_only=True)
    _credible_forest: Forest = field(kw_only=True)
    _has_shares: bool = field(kw_only=True)
    """Whether the weights are fractions, which do not say how large the sample is."""

    @property
    def topologies(self) -> int:
        return int(np.count_nonzero(self.frequencies))

    @property
    def credible_trees(self) -> TreeSet:
        return TreeSet(self._credible_forest)

    @cached_property
    def credible_set(self) -> tuple[Topology, ...]:
        cumulative = np.minimum(np.cumsum(self.frequencies), 1)
        numbers = (self.counts, self.frequencies, cumulative, self._first_trees)
        texts = self.credible_trees.to_newick().split("\n")[:-1]
        rows = zip(*(column[: self.credible].tolist() for column in numbers), texts, strict=True)
        return tuple(Topology(rank, *row) for rank, row in enumerate(rows, 1))

    @property
    def summary(self) -> str:
        finding = (
            f"{counted(int(self.counts.sum()), 'tree has', 'trees have')} "
            f"{counted(self.topologies, 'distinct topology', 'distinct topologies')}. The "
            f"{100 * self.level:g} % credible set holds {self.credible:,}, and the most frequent "
            f"has a frequency of {self.frequencies[0]:.4g}."
        )
        # By Good and Turing's rule, the share seen once estimates the share never seen.
        seen_once = int(np.count_nonzero(self.counts == 1))
        trees = self.counts.sum()
        if self._has_shares or seen_once <= max(_MOST_UNSEEN * trees, 1):
            return finding
        return (
            f"{finding} As {seen_once:,} topologies occur only once, the "
            "sample misses many topologies, and the true credible set is likely to be larger."
        )

    def to_columns(self) -> Table:
        columns = table_of(self.credible_set, Topology._fields)
        return columns | {"tree": self._first_trees[: self.credible]}


def _bare_trees(profile: SplitProfile, trees: Array) -> Forest:
    metadata = TreeMetadata.numbered("the topologies", len(trees)).computed_from(profile.metadata)
    metadata.records["rooting"] = ROOTED if profile.rooted else UNROOTED
    return Forest(profile.node_table.topology().take(trees), profile.taxa, metadata)


def topologies_of(profile: SplitProfile, level: float, threads: int) -> Topologies:
    first_trees, of_tree = Repeats.among(topology_hashes(profile.incidence, threads))
    weights = tree_weights(profile.metadata)
    masses = np.bincount(of_tree, weights)
    shares = masses / masses.sum()
    order = np.lexsort((first_trees, masses == 0, -np.round(shares / SLACK)))
    covered = np.cumsum(masses[order]) / masses.sum()
    size = int(np.count_nonzero(masses) if level == 1 else np.argmax(covered >= level - SLACK) + 1)
    return Topologies(
        size,
        level,
        np.bincount(of_tree, copies_of(profile.metadata)).astype(np.int64)[order],
        shares[order],
        np.argsort(order)[of_tree] + 1,
        _first_trees=first_trees[order],
        _credible_forest=_bare_trees(profile, first_trees[order[:size]]),
        _has_shares=weights is not None and not are_copies(weights),
    )


def topologies(
    trees: Trees,
    *,
    credible: float = 0.95,
    rooted: bool | None = None,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Topologies:
    """Count the distinct topologies, and find the most frequent ones that cover most of a sample.

    Tree weights count. Of equally frequent topologies, the one that appears first ranks higher.

    Parameters
    ----------
    credible : float
        The share of the sample that the credible set must cover. With 1 it has every topology.
    device : str
        The counting always runs on the CPU.

    Returns
    -------
    Topologies

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> found = topologies(parse_trees("(A,B,(C,D)); (D,C,(B,A)); (A,C,(B,D));"), credible=0.6)
    >>> found.topologies, found.credible, found.credible_set[0].newick
    (2, 1, '(A,B,(C,D));')
    """
    try:
        level = real_number("credible", credible, 0, 1)
    except InputError as error:
        raise InputError(f"{error}. Write 95 % as 0.95.") from None
    with Options(
        bool(rooted), missing, device, threads, progress, max_memory, cpu_only="topologies"
    ) as options:
        source = as_sample(TreeSource.of(trees, options=options))
        profile = read_profile(with_default_rooting(source, rooted))
        require_settled(profile)
        return topologies_of(profile, level, options.threads)
