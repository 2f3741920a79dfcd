"""The result of `consensus`, and the splits that each of its methods chooses."""

import math
from typing import Any

import numpy as np

from gpuphylo.analysis.consensus import divisions
from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.result import Table, TreeResult
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.splits.clades import Clades, GrowingTree, greedy_splits
from gpuphylo.splits.frequencies import (
    Frequencies,
    checked_threshold,
)
from gpuphylo.splits.profile import SplitProfile, most_splits
from gpuphylo.splits.tree_building import tree_of_splits
from gpuphylo.trees.sides import side_names
from gpuphylo.trees.treeset import Tree, forest_of


class Consensus(TreeResult, Tree):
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
    log_credibility : float
        The sum of the natural logs of its splits' frequencies.
    entropy : float or None
        For "ccd0" and "ccd1", the entropy of that distribution of trees, in nats.
    """

    _view = "tree.draw_consensus"

    def __init__(self, tree: Tree, counts: Array, shares: Array) -> None:
        """`counts` and `shares` are the count and the frequency of each split, in postorder."""
        Tree.__init__(self, forest_of(tree))
        self._counts = counts
        self._shares = shares
        self._summed_up = tree
        """The tree that the counts belong to. An outgroup moves the root of `self` only."""
        self.entropy: float | None = None
        self._numbers = "support among the trees"

    def __setstate__(self, state: dict[str, Any]) -> None:
        Tree.__init__(self, forest_of(state["shown"]))
        self.entropy = state["entropy"]
        self._numbers = state.get("numbers", self._numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        # Stored pickles name this class, so it keeps its name, its module and these arguments.
        state = {"entropy": self.entropy, "shown": Tree(forest_of(self)), "numbers": self._numbers}
        return Consensus, (self._summed_up, self._counts, self._shares), state

    @property
    def log_credibility(self) -> float:
        return math.fsum(np.log(self._shares)) if self._shares.all() else -math.inf

    @property
    def _most(self) -> int:
        return most_splits(len(self.taxa), self._summed_up.rooted)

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
        nodes = forest_of(self._summed_up).node_table.nodes
        rooted = self._summed_up.rooted
        degrees = 1 - nodes[nodes < 0]
        degrees[-1] -= not rooted
        # Entry d is the log of the number of binary trees on d leaves, (2d - 5)!!.
        log_trees = np.cumsum(np.log2(np.maximum(2 * np.arange(len(self.taxa) + 2) - 5, 1)))
        return float(log_trees[len(self.taxa) + rooted] - log_trees[degrees].sum())

    @property
    def summary(self) -> str:
        found = (
            f"The {self.name} consensus of {counted(len(self.taxa), 'taxon', 'taxa')} has "
            f"{self.splits:,} of {self._most:,} possible splits (RBIC {self.rbic:.3f})."
        )
        if self.name in ("mcc", *divisions.METHODS):
            found += f" Its log clade credibility is {self.log_credibility:.6f}."
        return found + ("" if self.entropy is None else f" The entropy is {self.entropy:.6f} nats.")

    def to_columns(self) -> Table:
        node_table = forest_of(self._summed_up).node_table
        order = np.argsort(-self._counts, kind="stable")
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
    scores = profile.sum_by_tree(np.round(logs * 2**32).astype(np.int64), 1)
    return profile.incidence.row(int(np.argmax(scores)))


def chosen_splits(
    profile: SplitProfile, frequencies: Frequencies, engine: Engine, method: str, threshold: float
) -> tuple[tuple[Array, Array], float | None]:
    """The tree's node codes and its splits, in postorder; and the entropy of a CCD."""
    is_above = frequencies.above(threshold)
    entropy = None
    chosen = np.flatnonzero(is_above)
    if method == "mcc":
        chosen = _most_credible(profile, frequencies)
    elif method in divisions.METHODS:
        chosen, entropy = divisions.best_tree(profile, frequencies, method, engine)
    clades = Clades(profile, None if method == "greedy" else chosen, engine.threads)
    if method == "greedy":
        others = frequencies.falling(np.flatnonzero(~is_above & (frequencies.counts > 0)))
        chosen = greedy_splits(clades, chosen, others, engine.progress)
    return GrowingTree(clades).add_compatible(chosen).postorder(), entropy


def consensus_of(
    profile: SplitProfile,
    frequencies: Frequencies,
    engine: Engine,
    method: str = "majority",
    threshold: float = 0.5,
) -> Consensus:
    """With percentages, and mean branch lengths."""
    nodes, splits = chosen_splits(profile, frequencies, engine, method, threshold)[0]
    tree = tree_of_splits(profile, frequencies, nodes, splits, "percent", method)
    counts = frequencies.counts[splits]
    return Consensus(Tree(tree), counts, counts / frequencies.total)


def consensus_threshold(method: str, threshold: float | None) -> float:
    if threshold is not None and method != "majority":
        raise InputError(f"--threshold goes with the majority consensus, not with {method}")
    return checked_threshold((1 if method == "strict" else 0.5) if threshold is None else threshold)
