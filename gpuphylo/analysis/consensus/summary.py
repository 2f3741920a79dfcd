"""`consensus` and its result."""

import math
from typing import Any

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.consensus.frequencies import (
    LABEL_STYLES,
    Frequencies,
    checked_threshold,
    label_texts,
)
from gpuphylo.analysis.consensus.greedy import greedy_splits
from gpuphylo.analysis.result import Result, Table
from gpuphylo.engine.devices import Engine, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, row_of
from gpuphylo.runtime.messages import counted, warn
from gpuphylo.runtime.options import choice
from gpuphylo.splits.clades import Clades, GrowingTree
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.trees.metadata import ROOTED, UNROOTED, TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.sides import side_names
from gpuphylo.trees.treeset import Tree, TreeSet


class Consensus(Result, Tree):
    """A `Tree` with support as its labels. `to_frame()` lists its splits, by one side each."""

    _view = "tree.draw_tree"

    def __init__(self, tree: Tree, held: Array, shares: Array) -> None:
        """`held` and `shares` are the count and the frequency of each split, in postorder."""
        Tree.__init__(self, tree._columns, tree.taxa, tree._origins)
        self._held, self._shares = held, shares

    def __reduce__(self) -> tuple[Any, ...]:
        # Stored pickles name this class, so it keeps its name, its module and these arguments.
        return Consensus, (Tree(self._columns, self._taxa, self._origins), self._held, self._shares)

    @property
    def _most(self) -> int:
        return max(len(self.taxa) - (2 if self.rooted else 3), 0)

    @property
    def splits(self) -> int:
        """The number of non-trivial splits."""
        return len(self._held)

    @property
    def resolution(self) -> float:
        """`splits` over those of a binary tree."""
        return self.splits / max(self._most, 1)

    @property
    def rbic(self) -> float:
        """Relative bipartition information content: as `resolution`, with each split's
        frequency.
        """
        return math.fsum(self._shares) / max(self._most, 1)

    @property
    def cic(self) -> float:
        """Cladistic information content: -log2 of the share of binary trees that refine
        this one.
        """
        degrees = 1 - self._columns.nodes[self._columns.nodes < 0]
        degrees[-1] -= not self.rooted
        # Entry d is the log of the number of binary trees on d leaves, (2d - 5)!!.
        log_trees = np.cumsum(np.log2(np.maximum(2 * np.arange(len(self.taxa) + 2) - 5, 1)))
        return float(log_trees[len(self.taxa) + self.rooted] - log_trees[degrees].sum())

    def _summary(self) -> str:
        return (
            f"The {self.name} consensus of {counted(len(self.taxa), 'taxon', 'taxa')} has "
            f"{self.splits:,} of {self._most:,} possible splits (RBIC {self.rbic:.3f})."
        )

    def _table(self) -> Table:
        columns, order = self._columns, np.argsort(-self._held, kind="stable")
        nodes = np.flatnonzero(columns.nodes[:-1] < 0)[order]
        return {
            "split": side_names(columns.nodes, self.taxa, nodes),
            "count": self._held[order],
            "frequency": self._shares[order],
            "length": columns.lengths[nodes]
            if columns.lengths.size
            else np.full(len(nodes), np.nan),
        }


def _most_credible(profile: SplitProfile, frequencies: Frequencies) -> Array:
    """The splits of the first tree with the largest sum of log frequencies."""
    # In fixed point, a tree's sum does not depend on the order of its nodes.
    logs = np.log(np.maximum(frequencies.held / frequencies.total, 1e-300))
    running = np.append(
        0, np.cumsum(np.round(logs * 2**32).astype(np.int64)[profile.incidence.values])
    )
    return profile.incidence.row(int(np.argmax(np.diff(running[profile.incidence.offsets]))))


def _mean_lengths(profile: SplitProfile, weights: Array | None) -> Array:
    """For each taxon and then each split, over the trees that give its branch a length."""
    columns, taxa = profile.columns, len(profile.taxa)
    total = taxa + len(profile.counts)
    branches = columns.nodes.astype(np.intp)
    branches[columns.offsets[1:] - 1] = total  # roots have no branch
    branches[branches < 0] = profile.incidence.values + taxa
    given = ~np.isnan(columns.lengths)
    share = given * (1.0 if weights is None else np.repeat(weights, np.diff(columns.offsets)))
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.bincount(branches, np.where(given, columns.lengths, 0) * share)
        means = sums / np.bincount(branches, share)
    if not np.isfinite(sums[:total]).all():
        longest = row_of(columns.offsets, int(np.nanargmax(np.abs(columns.lengths))))
        raise InputError(
            f"{profile.metadata.describe(longest)}: its branch lengths, added up for their mean, "
            "come to more than a number can hold. Check the lengths."
        )
    lacking = ~given & (branches < total)
    if lacking.any() and not np.isnan(means[:total]).all():
        warn(
            f"{counted(int(lacking.sum()), 'branch has', 'branches have')} no length; means leave "
            "them out."
        )
    return means


def consensus_of(
    profile: SplitProfile,
    frequencies: Frequencies,
    method: str,
    threshold: float,
    labels: str,
    engine: Engine,
) -> Consensus:
    is_above = frequencies.above(threshold)
    chosen = np.flatnonzero(is_above)
    if method == "mcc":
        chosen = _most_credible(profile, frequencies)
    clades = Clades(profile, None if method == "greedy" else chosen, engine.threads)
    if method == "greedy":
        others = np.flatnonzero(~is_above & (frequencies.held > 0))
        chosen = greedy_splits(clades, chosen, frequencies.falling(others), engine)
    nodes, splits = GrowingTree(clades).add_compatible(chosen).postorder()
    inner, lengths = np.flatnonzero(nodes[:-1] < 0), np.empty(0)
    if profile.columns.lengths.size:
        branches = nodes[:-1].copy()
        branches[inner] = splits + len(profile.taxa)
        means = _mean_lengths(profile, frequencies.weights)[branches]
        # Twelve digits are more than any program estimates, and hide the rounding of the sums.
        lengths = np.array([float(f"{mean:.12g}") for mean in means.tolist()] + [np.nan])
    held, total = frequencies.held[splits], frequencies.total
    columns = NodeTable(np.array([0, len(nodes)]), nodes, lengths)
    columns = columns.with_labels(inner, label_texts(held, total, labels))
    metadata = TreeMetadata.numbered("the consensus", 1).computed_from(profile.metadata)
    metadata.records["name"] = method
    metadata.records["rooting"] = ROOTED if profile.rooted else UNROOTED
    return Consensus(Tree(columns, profile.taxa, metadata), held, held / total)


def consensus_threshold(method: str, threshold: float | None) -> float:
    if threshold is not None and method != "majority":
        raise InputError(f"--threshold goes with the majority consensus, not with {method}")
    return checked_threshold((1 if method == "strict" else 0.5) if threshold is None else threshold)


def consensus(
    trees: TreeSet | Tree,
    *,
    method: str = "majority",
    threshold: float | None = None,
    labels: str = "percent",
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Consensus:
    """One tree that sums up `trees`, with support as labels and mean branch lengths.

    `"majority"` keeps the splits in more than half of the trees, or in more than `threshold`;
    `"strict"` those in all. `"greedy"` goes on by falling frequency and keeps each split that
    fits; of equally frequent ones, that of the earlier tree goes first. `"mcc"` takes the splits
    of the tree with the largest product of frequencies. Tree weights count.

    >>> from gpuphylo import parse_trees
    >>> consensus(parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")).to_newick()
    '(A,B,(C,D)67);'
    """
    choice("method", method, ("majority", "strict", "greedy", "mcc"))
    choice("labels", labels, LABEL_STYLES)
    threshold = consensus_threshold(method, threshold)
    engine = choose_engine(device, threads, progress)
    trees = intake.settled(trees, missing, rooted, engine.threads)
    profile = build_profile(trees, bool(rooted), engine.threads)
    return consensus_of(
        profile, Frequencies.of(profile, trees._origins), method, threshold, labels, engine
    )
