"""The result of a search for rogue taxa."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.consensus.summary import Consensus, consensus_of
from gpuphylo.engine.devices import Resources
from gpuphylo.errors import InputError
from gpuphylo.inputs.source import TreeSource
from gpuphylo.inputs.stream import EVERYTHING
from gpuphylo.result import Result, Table, table_of
from gpuphylo.runtime.messages import counted, silenced, warn
from gpuphylo.splits.frequencies import Frequencies
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.profiling import build_profile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_keys, name_list
from gpuphylo.trees.pruning import keep_taxa
from gpuphylo.trees.treeset import TreeSet

NEGLIGIBLE_GAIN = 0.25
"""In fully supported branches."""


class RogueStep(NamedTuple):
    taxa: tuple[str, ...]
    gain: float
    """The change of the objective, in splits that every tree holds."""
    rbic: float
    ric: float
    splits: int


class SearchInput(NamedTuple):
    """The trees of a search, and the consensus or best tree whose support it raises."""

    forest: Forest
    tree: Forest | None
    profile: SplitProfile
    consensus: str
    threshold: float
    resources: Resources
    source: TreeSource | None = None
    """For the trees' annotations, which are read only if the pruned trees are asked for."""

    def __reduce__(self) -> tuple[Any, ...]:
        return SearchInput, self[:-1]


@dataclass(frozen=True, eq=False, repr=False)
class Rogues(Result):
    """The result of `find_rogues`. Its table has a row for each step.

    Attributes
    ----------
    initial : float
        The RBIC with all the taxa.
    final : float
        The RBIC without the dropped taxa.
    dropped : tuple of str
        The rogue taxa, in the order of dropping.
    steps : tuple
        A named tuple for each step: the `taxa` dropped, the `gain` in whole splits, and the `rbic`,
        `ric` and number of `splits` after it. Step 0 is the start, and drops nothing.
    method : str
        The method of the search.
    pruned : TreeSet
        The trees without the dropped taxa.
    before : Consensus
        The consensus of the trees as given.
    after : Consensus
        The consensus of `pruned`.
    risen : int or None
        How many branches of the best tree rise past 75 % support; None if no tree was given.
    """

    _view = "curves.draw_rogues"

    initial: float
    final: float
    dropped: tuple[str, ...]
    steps: tuple[RogueStep, ...]
    method: str
    _given: SearchInput = field(kw_only=True)

    @property
    def _steps_that_matter(self) -> int:
        """The steps up to the last whose gain is not negligible."""
        return max(
            (k for k, step in enumerate(self.steps) if step.gain >= NEGLIGIBLE_GAIN), default=0
        )

    def _without_rogues(self, forest: Forest) -> Forest:
        given = self._given
        left = set(name_keys(given.forest.taxa)) - set(name_keys(self.dropped))
        kept = np.array([key in left for key in name_keys(forest.taxa)])
        return keep_taxa(forest, kept, given.profile.rooted, given.resources.threads)

    @cached_property
    def pruned(self) -> TreeSet:
        forest = self._given.forest
        source = self._given.source
        try:
            with silenced():
                forest = source.forest(EVERYTHING) if source else forest
        except InputError as error:
            warn(f"the pruned trees have no annotations, since those cannot be read now: {error}")
        return TreeSet(self._without_rogues(forest))

    @cached_property
    def _pruned_profile(self) -> SplitProfile:
        given = self._given
        forest = self._without_rogues(given.forest)
        return build_profile(forest, given.profile.rooted, given.resources.threads)

    def _consensus(self, profile: SplitProfile) -> Consensus:
        _, _, _, method, threshold, resources, _ = self._given
        frequencies = Frequencies.of(profile)
        return consensus_of(profile, frequencies, resources.engine(), method, threshold)

    @cached_property
    def before(self) -> Consensus:
        return self._consensus(self._given.profile)

    @cached_property
    def after(self) -> Consensus:
        return self._consensus(self._pruned_profile)

    @cached_property
    def risen(self) -> int | None:
        if (tree := self._given.tree) is None:
            return None
        shares = []
        for profile in (self._given.profile, self._pruned_profile):
            reference = ReferenceSplits(tree, profile)
            by_node = np.zeros(len(tree.node_table.nodes))
            by_split = reference.values(Frequencies.of(profile).shares)
            by_node[reference.nodes] = by_split[reference.of_node]
            shares.append(by_node)
        # Branches that the drop joins into one have risen only if none of them was past 75 %.
        before, after = (np.unique(reference.of_node[s[reference.nodes] > 0.75]) for s in shares)
        return len(np.setdiff1d(after, before))

    def to_columns(self) -> Table:
        table = table_of(self.steps, RogueStep._fields)
        return {
            "step": range(len(self.steps)),
            **table,
            "taxa": list(map(name_list, table["taxa"])),
        }

    @property
    def summary(self) -> str:
        if not self.dropped:
            return f"No rogue taxon found by {self.method}; RBIC is {self.initial:.6f}."
        risen = (
            ""
            if self.risen is None
            else f" {counted(self.risen, 'branch', 'branches')} of the best tree rose past 75 %."
        )
        return (
            f"Dropping {counted(len(self.dropped), 'taxon', 'taxa')} takes RBIC from "
            f"{self.initial:.6f} to {self.final:.6f}, and the splits from {self.steps[0].splits:,} "
            f"to {self.steps[-1].splits:,}.{risen}"
        )
