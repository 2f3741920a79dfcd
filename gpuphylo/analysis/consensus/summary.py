"""`consensus` and its result."""

import math
from typing import Any

import numpy as np

from gpuphylo.analysis.consensus.frequencies import (
    LABEL_STYLES,
    Frequencies,
    checked_threshold,
)
from gpuphylo.analysis.consensus.greedy import greedy_splits
from gpuphylo.analysis.consensus.tree_building import tree_of_splits
from gpuphylo.analysis.harmonise import (
    harmonise_taxa,
)
from gpuphylo.analysis.inputs import AnalysisOptions, Trees, rooting_for
from gpuphylo.analysis.result import Result, Table
from gpuphylo.engine.devices import Engine, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.options import choice
from gpuphylo.splits.clades import Clades, GrowingTree
from gpuphylo.splits.profile import SplitProfile, most_splits
from gpuphylo.trees.sides import side_names
from gpuphylo.trees.treeset import Tree, forest_of


class Consensus(Result, Tree):
    """The result of `consensus`: a `Tree` with support as its labels.

    Its table lists its splits, each by the taxa on one side.

    Attributes
    ----------
    splits : int
        The number of non-trivial splits.
    resolution : float
        `splits` as a share of the splits in a binary tree.
    rbic : float
        The relative bipartition information content. It is like `resolution`, but each split
        counts by its frequency.
    cic : float
        The cladistic information content: -log2 of the share of all binary trees that refine this
        tree.
    """

    _view = "tree.draw_tree"

    def __init__(self, tree: Tree, counts: Array, shares: Array) -> None:
        """`counts` and `shares` are the count and the frequency of each split, in postorder."""
        Tree.__init__(self, forest_of(tree))
        self._counts, self._shares = counts, shares

    def __reduce__(self) -> tuple[Any, ...]:
        # Stored pickles name this class, so it keeps its name, its module and these arguments.
        return Consensus, (Tree(forest_of(self)), self._counts, self._shares)

    @property
    def _most(self) -> int:
        return most_splits(len(self.taxa), self.rooted)

    @property
    def splits(self) -> int:
        return len(self._counts)

    @property
    def resolution(self) -> float:
        return self.splits / max(self._most, 1)

    @property
    def rbic(self) -> float:
        return math.fsum(self._shares) / max(self._most, 1)

    @property
    def cic(self) -> float:
        nodes = forest_of(self).node_table.nodes
        degrees = 1 - nodes[nodes < 0]
        degrees[-1] -= not self.rooted
        # Entry d is the log of the number of binary trees on d leaves, (2d - 5)!!.
        log_trees = np.cumsum(np.log2(np.maximum(2 * np.arange(len(self.taxa) + 2) - 5, 1)))
        return float(log_trees[len(self.taxa) + self.rooted] - log_trees[degrees].sum())

    @property
    def summary(self) -> str:
        return (
            f"The {self.name} consensus of {counted(len(self.taxa), 'taxon', 'taxa')} has "
            f"{self.splits:,} of {self._most:,} possible splits (RBIC {self.rbic:.3f})."
        )

    def to_columns(self) -> Table:
        node_table, order = forest_of(self).node_table, np.argsort(-self._counts, kind="stable")
        nodes = np.flatnonzero(node_table.nodes[:-1] < 0)[order]
        return {
            "split": side_names(node_table.nodes, self.taxa, nodes),
            "count": self._counts[order],
            "frequency": self._shares[order],
            "length": node_table.lengths[nodes]
            if node_table.lengths.size
            else np.full(len(nodes), np.nan),
        }


def _most_credible(profile: SplitProfile, frequencies: Frequencies) -> Array:
    """The splits of the first tree with the largest sum of log frequencies."""
    # In fixed point, a tree's sum does not depend on the order of its nodes.
    logs = np.log(np.maximum(frequencies.counts / frequencies.total, 1e-300))
    running = np.append(
        0, np.cumsum(np.round(logs * 2**32).astype(np.int64)[profile.incidence.values])
    )
    return profile.incidence.row(int(np.argmax(np.diff(running[profile.incidence.offsets]))))


def consensus_of(
    profile: SplitProfile,
    frequencies: Frequencies,
    engine: Engine,
    method: str = "majority",
    threshold: float = 0.5,
    labels: str = "percent",
) -> Consensus:
    is_above = frequencies.above(threshold)
    chosen = np.flatnonzero(is_above)
    if method == "mcc":
        chosen = _most_credible(profile, frequencies)
    clades = Clades(profile, None if method == "greedy" else chosen, engine.threads)
    if method == "greedy":
        others = np.flatnonzero(~is_above & (frequencies.counts > 0))
        chosen = greedy_splits(clades, chosen, frequencies.falling(others), engine)
    grown = GrowingTree(clades).add_compatible(chosen)
    tree, splits = tree_of_splits(profile, frequencies, grown, labels, method)
    counts = frequencies.counts[splits]
    return Consensus(Tree(tree), counts, counts / frequencies.total)


def consensus_threshold(method: str, threshold: float | None) -> float:
    if threshold is not None and method != "majority":
        raise InputError(f"--threshold goes with the majority consensus, not with {method}")
    return checked_threshold((1 if method == "strict" else 0.5) if threshold is None else threshold)


def consensus(
    trees: Trees,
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

    Tree weights count.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees.
    method : {"majority", "strict", "greedy", "mcc"}
        "majority" keeps the splits in more than half of the trees, and "strict" those in all.
        "greedy" goes on by falling frequency and keeps each split that fits; of equally frequent
        splits, that of the earlier tree goes first. "mcc" takes the splits of the tree with the
        largest product of split frequencies.
    threshold : float, optional
        For "majority": keep the splits in more than this share of the trees, from 0.5 to 1.
    labels : {"percent", "fraction", "count"}
        How support is written in the labels.
    rooted : bool
        Whether to use clades, not unrooted splits.
    missing : "common", optional
        Prune trees that differ in their taxa to those that all hold. Otherwise they are an error.
    device : str
        "auto", "cpu", "gpu", or cards by number, as in "gpu:0,1".
    threads : int, optional
        By default, one for each core that the process may use.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.

    Returns
    -------
    Consensus

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> consensus(parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")).to_newick()
    '(A,B,(C,D)67);'
    """
    choice("method", method, ("majority", "strict", "greedy", "mcc"))
    choice("labels", labels, LABEL_STYLES)
    threshold = consensus_threshold(method, threshold)
    rooted = rooting_for(rooted, trees)
    options = AnalysisOptions(rooted, missing, choose_engine(device, threads, progress))
    profile = options.profile(harmonise_taxa(options.load(trees), options))
    return consensus_of(profile, Frequencies.of(profile), options.engine, method, threshold, labels)
