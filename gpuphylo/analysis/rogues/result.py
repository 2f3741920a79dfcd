"""The result of a search for rogue taxa."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.consensus.frequencies import Frequencies
from gpuphylo.analysis.consensus.summary import Consensus, consensus_of
from gpuphylo.analysis.result import Result, Table, table_of
from gpuphylo.engine.devices import Resources
from gpuphylo.runtime.messages import counted
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.names import name_list
from gpuphylo.trees.treeset import TreeSet


class RogueStep(NamedTuple):
    taxa: tuple[str, ...]
    gain: float
    """The change of the objective, in splits that every tree holds."""
    rbic: float
    ric: float
    splits: int


class Setting(NamedTuple):
    """What a search ran on."""

    trees: TreeSet
    tree: TreeSet | None
    profile: SplitProfile
    consensus: str
    threshold: float
    resources: Resources


@dataclass(frozen=True, eq=False, repr=False)
class Rogues(Result):
    _view = "curves.draw_rogues"

    initial: float
    """RBIC with all the taxa."""
    final: float
    dropped: tuple[str, ...]
    steps: tuple[RogueStep, ...]
    """Step 0 is the start, and drops nothing."""
    method: str
    _setting: Setting = field(kw_only=True)

    @cached_property
    def pruned(self) -> TreeSet:
        """The trees without the dropped taxa."""
        trees, _, profile, _, _, resources = self._setting
        kept = ~intake.flags_of(self.dropped, trees, "dropped")
        return intake.keep_taxa(trees, kept, resources.threads, profile.rooted)

    @cached_property
    def _pruned_profile(self) -> SplitProfile:
        return build_profile(
            self.pruned, self._setting.profile.rooted, self._setting.resources.threads
        )

    def _consensus(self, profile: SplitProfile) -> Consensus:
        _, _, _, method, threshold, resources = self._setting
        engine = resources.engine()
        return consensus_of(
            profile, Frequencies.unweighted(profile), method, threshold, "percent", engine
        )

    @cached_property
    def before(self) -> Consensus:
        return self._consensus(self._setting.profile)

    @cached_property
    def after(self) -> Consensus:
        return self._consensus(self._pruned_profile)

    @cached_property
    def risen(self) -> int | None:
        """How many branches of the best tree rise past 75 % without the rogues; None with
        no tree.
        """
        tree, profile = self._setting.tree, self._setting.profile
        if tree is None:
            return None
        shares = []
        for own in (profile, self._pruned_profile):
            reference, by_node = ReferenceSplits(tree, own), np.zeros(len(tree._columns.nodes))
            by_node[reference.nodes] = reference.values(own.counts)[reference.of_node] / own.trees
            shares.append(by_node)
        # Branches that the drop joins into one have risen only if none of them was past 75 %.
        before, after = (np.unique(reference.of_node[s[reference.nodes] > 0.75]) for s in shares)
        return len(np.setdiff1d(after, before))

    def _table(self) -> Table:
        table = table_of(self.steps, RogueStep._fields)
        return {
            "step": range(len(self.steps)),
            **table,
            "taxa": list(map(name_list, table["taxa"])),
        }

    def _summary(self) -> str:
        if not self.dropped:
            return f"No rogue taxon found by {self.method}; RBIC is {self.initial:.6f}."
        risen = (
            ""
            if self.risen is None
            else f" {counted(self.risen, 'branch', 'branches')} of the best tree rose past 75 %."
        )
        return (
            f"Dropping {counted(len(self.dropped), 'taxon', 'taxa')} takes RBIC from "
            f"{self.initial:.6f} to "
            f"{self.final:.6f}, and the splits from {self.steps[0].splits:,} to "
            f"{self.steps[-1].splits:,}.{risen}"
        )
