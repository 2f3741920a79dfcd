"""The analyses behind a report, and their findings in plain sentences."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.bootstopping.stopping import StoppingRule
from gpuphylo.analysis.chains import assess, note_burnin
from gpuphylo.analysis.consensus.branch_support import support_of
from gpuphylo.analysis.consensus.frequencies import Frequencies
from gpuphylo.analysis.consensus.summary import consensus_of
from gpuphylo.analysis.distance.comparer import Comparer
from gpuphylo.analysis.distance.heat_map import HeatMapSink
from gpuphylo.analysis.distance.summary import SummarySink
from gpuphylo.analysis.inputs import AnalysisOptions
from gpuphylo.analysis.result import Result
from gpuphylo.analysis.rogues.result import SearchInput
from gpuphylo.analysis.rogues.search import SearchOptions, search
from gpuphylo.analysis.sample_kind import SampleKind
from gpuphylo.analysis.tree_space.mapping import map_trees
from gpuphylo.engine import scheduler
from gpuphylo.engine.devices import Resources
from gpuphylo.errors import InputError
from gpuphylo.metrics.options import MetricOptions
from gpuphylo.runtime.messages import counted, listed
from gpuphylo.runtime.randomness import permutations
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.taxon_sets import overlap_of

_SECTIONS = ("consensus", "support", "distances", "space", "rogues", "bootstop", "convergence")
_MOST_STEPS_SHOWN = 15
_MOST_TREES_BY_OTHER_METRICS = 1000


class Section(NamedTuple):
    finding: str = ""
    figures: tuple[tuple[str, Any], ...] = ()
    """The name of each figure's view, and what it draws."""
    details: Any = None
    reason: str = ""
    """Why there is no finding, if there is none."""


def _figure(result: Result) -> tuple[tuple[str, Any]]:
    return ((result._view, result),)


def _section_names(has_tree: bool) -> list[str]:
    return [name for name in _SECTIONS if name != "support" or has_tree]


def _distances(comparer: Comparer) -> Section:
    size, options, sampling = len(comparer.forest), comparer.options, ""
    if options.metric == "rf" or size <= _MOST_TREES_BY_OTHER_METRICS:
        plan = comparer.among_all()
    else:
        sample = permutations(size, 1, options.seed)[0, :_MOST_TREES_BY_OTHER_METRICS]
        plan = comparer.among(np.sort(sample))
        sampling = f" That is in a random sample of {len(sample):,} trees."
    totals, heat_map = SummarySink(plan), HeatMapSink(plan)
    scheduler.run(plan.job, totals, heat_map, engine=plan.engine, label="Distances")
    if (summary := totals.result()).medoid is None:
        return Section(reason="No two trees can be compared.")
    share = f", or {100 * summary.mean / max(plan.computation.bound, 1):.0f} % of the most possible"
    share *= plan.options.missing != "pairwise"
    finding = f"Two trees differ by {summary.mean:.1f} splits on average{share}."
    if options.metric != "rf":
        finding = f"By {options.short_label}, two trees are {summary.mean:,.4g} apart on average."
    return Section(
        finding + sampling,
        (*_figure(summary), ("distributions.draw_heat_map", heat_map.result())),
        os.path.basename(plan.metadata.describe(summary.medoid)),
    )


def pairwise_sections(
    forest: Forest, has_tree: bool, metric: MetricOptions, options: AnalysisOptions
) -> dict[str, Section]:
    """Of trees that differ in their taxa, only the distances can be had."""
    reason = "This needs one set of taxa, and the trees differ in theirs. "
    reason += overlap_of([forest.node_table]).remedy(can_pair=False)
    sections = dict.fromkeys(_section_names(has_tree), Section(reason=reason))
    return sections | {"distances": _distances(Comparer.of(forest, metric, options.engine))}


class Sections:
    """The sections on trees with one set of taxa. They share one split profile."""

    def __init__(
        self,
        forest: Forest,
        tree: Forest | None,
        kind: SampleKind,
        metric: MetricOptions,
        options: AnalysisOptions,
    ) -> None:
        self.forest, self.tree, self.kind, self.seed = forest, tree, kind, metric.seed
        self.engine, self.profile = options.engine, options.profile(forest)
        self.frequencies = Frequencies.of(self.profile)
        self.comparer = Comparer.of(forest, metric, self.engine, self.profile)

    def all(self) -> dict[str, Section]:
        return {
            name: _attempt(getattr(self, name)) for name in _section_names(self.tree is not None)
        }

    def consensus(self) -> Section:
        tree = consensus_of(self.profile, self.frequencies, self.engine)
        finding = (
            f"The majority consensus resolves {tree.splits:,} of {self.profile.most_splits:,} "
            f"possible inner branches; {int((tree.to_columns()['frequency'] >= 0.95).sum()):,} of "
            "them are in at least 95 % of the trees."
        )
        return Section(finding, _figure(tree), tree.to_newick())

    def support(self) -> Section:
        assert self.tree is not None
        result = support_of(
            self.tree, self.profile, self.frequencies, ["fbp"], "percent", self.engine
        )
        shares = result.to_columns()["fbp"]
        finding = (
            f"Of the given tree's {len(shares):,} inner branches, {int((shares > 0.75).sum()):,} "
            "have more than 75 % support."
        )
        return Section(finding, _figure(result), result.to_newick())

    def distances(self) -> Section:
        return _distances(self.comparer)

    def space(self) -> Section:
        if len(self.forest) < 3:
            return Section(reason="A map needs at least three trees.")
        result = map_trees(self.comparer, 2, None, self.seed)
        finding = "The trees form one cluster, with no separate islands."
        if result.clusters > 1:
            finding = (
                f"The trees fall into {result.clusters} separate clusters (silhouette "
                f"{result.silhouette:.2f}), which one consensus may hide."
            )
        return Section(f"{finding} {result._on_cohesion}".strip(), _figure(result), result._caution)

    def rogues(self) -> Section:
        if len(self.forest) < 2 or len(self.forest.taxa) < 5:
            return Section(reason="Finding rogues needs at least two trees and five taxa.")
        resources = Resources.of(self.engine)
        given = SearchInput(self.forest, self.tree, self.profile, "majority", 0.5, resources)
        result = search(given, np.zeros(len(self.forest.taxa), bool), SearchOptions())
        if not result.dropped:
            return Section("No rogue taxon: dropping any one taxon would not raise the support.")
        finding = (
            f"Dropping {counted(len(result.dropped), 'rogue taxon', 'rogue taxa')} would raise the "
            f"overall support (RBIC) from {result.initial:.3f} to {result.final:.3f}; the first to "
            f"go is {listed(result.dropped[:1])}."
        )
        if sum(step.gain for step in result.steps) < 1:
            finding = f"No strong rogue. {finding} That is worth less than one branch."
        shown = (result.steps[1 : _MOST_STEPS_SHOWN + 1], result.dropped[_MOST_STEPS_SHOWN:])
        return Section(finding, _figure(result), shown)

    def bootstop(self) -> Section:
        if self.kind.kind == "mcmc":
            return Section(reason="The test is for independent replicates, not for MCMC samples.")
        result = StoppingRule(seed=self.seed).run(self.profile, None, self.engine)
        if not result.steps:
            return Section(reason="The test needs at least 50 replicates.")
        verdict = "too few: support has not settled"
        if result.converged:
            verdict = f"enough: support settles after {result.replicates:,}"
        return Section(f"If these are bootstrap replicates, they are {verdict}.", _figure(result))

    def convergence(self) -> Section:
        metadata = self.forest.metadata
        # Several files that bear no sign of either kind may still be runs, as PhyloBayes's are.
        may_be_runs = self.kind.evidence and len(metadata.by_run()) > 1
        if self.kind.kind == "bootstrap" and not may_be_runs:
            return Section(reason="The test is for MCMC runs, not for bootstrap replicates.")
        note_burnin(metadata)
        result = assess(self.comparer, self.seed)
        return Section(result.verdict, _figure(result), metadata.has_first_samples())


def _attempt(make: Callable[[], Section]) -> Section:
    try:
        return make()
    except InputError as error:  # a section that does not fit in memory must not cost the others
        return Section(reason=str(error))
