"""The sections of a report on trees that share their taxa: bootstrap replicates or MCMC samples."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.bootstopping.stopping import StoppingRule, require_replicates
from gpuphylo.analysis.consensus.branch_support import support_of
from gpuphylo.analysis.consensus.methods import consensus
from gpuphylo.analysis.consensus.summary import consensus_of
from gpuphylo.analysis.convergence.chains import assess
from gpuphylo.analysis.convergence.parameters import ParameterSummary
from gpuphylo.analysis.editing.rooted_trees import require_root_on, rooted_on
from gpuphylo.analysis.reporting import distances
from gpuphylo.analysis.reporting.sample_kind import SampleKind
from gpuphylo.analysis.reporting.section import Figure, Section, made
from gpuphylo.analysis.rogues.result import NEGLIGIBLE_GAIN, SearchInput
from gpuphylo.analysis.rogues.search import SearchOptions, search
from gpuphylo.analysis.topologies import topologies_of
from gpuphylo.distance.comparer import Comparer
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.engine.devices import Resources
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.inputs.profiles import profile_of
from gpuphylo.inputs.source import TreeSource
from gpuphylo.runtime.messages import counted, listed
from gpuphylo.splits.frequencies import Frequencies
from gpuphylo.splits.profiling import build_profile
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of

_MOST_STEPS_SHOWN = 15
_MOST_TAXA_FOR_ROGUES = 5000
_MOST_LEAVES_FOR_ROGUES = 5_000_000
_MOST_ROGUES = 500
_MOST_BOOTSTOP_TESTS = 200
_MOST_TAXA_FOR_AGES = 20_000


class Sample(NamedTuple):
    forest: Forest
    best_tree: Forest | None
    kind: SampleKind
    counts_clades: bool
    """In its consensus, support and credible set. Distances and rogues go by `--rooted` alone."""
    is_dated: bool


class Sections:
    def __init__(
        self,
        sample: Sample,
        metric: MetricOptions,
        outgroup: TaxonNames | None,
        source: TreeSource,
        of_logs: ParameterSummary | None,
    ) -> None:
        self.forest = sample.forest
        self.kind = sample.kind
        self.seed = metric.seed
        self.outgroup = outgroup
        self.engine = source.engine
        self.profile = profile_of(source, self.forest)
        self.summed_up = self.profile
        if sample.counts_clades and not self.profile.rooted:
            self.summed_up = build_profile(self.forest, True, self.engine.threads)
        self.frequencies = Frequencies.of(self.summed_up)
        if sample.counts_clades and outgroup is not None:
            majority = consensus_of(self.summed_up, self.frequencies, self.engine)
            require_root_on(outgroup, sample.best_tree or forest_of(majority))
            self.outgroup = None
        self.tree = sample.best_tree and rooted_on(self.outgroup, sample.best_tree)
        self.comparer = Comparer.of(self.forest, metric, source, self.profile)
        self._has_time_tree = sample.is_dated and len(self.forest.taxa) <= _MOST_TAXA_FOR_AGES
        self._is_posterior = sample.kind.kind == "mcmc"
        self._of_logs = of_logs
        self._rogues: tuple[str, ...] = ()

    def all(self) -> dict[str, Section]:
        """The verdict on the sample comes first, since all else rests on it."""
        order = [
            "convergence",
            "parameters",
            "bootstop",
            "time_tree",
            "consensus",
            "support",
            "credible",
            "distances",
            "space",
            "rogues",
        ]
        # The trees highlight the rogues, so those are found first.
        sections = made({name: getattr(self, name) for name in ["rogues", *order[:-1]]})
        return {name: sections[name] for name in order if name in sections}

    @property
    def _drawing(self) -> dict[str, object]:
        numbers = "posterior probability (%)" if self._is_posterior else "bootstrap support (%)"
        return {"numbers": numbers, "highlight": self._rogues}

    def time_tree(self) -> Section | None:
        if not self._has_time_tree:
            return None
        method: Any = "mcc" if (self.forest.node_table.nodes < -2).any() else "hipstr"
        settings: dict[str, Any] = {
            "threads": self.engine.threads,
            "progress": self.engine.progress,
        }
        tree = consensus(
            TreeSet(self.forest), method=method, heights="ca", device="cpu", **settings
        )
        age = tree.annotations["height"][-1]
        shares = tree.to_columns()["frequency"]
        low, high = tree.annotations.get("height_95%_HPD", np.full((1, 2), np.nan))[-1]
        interval = "" if np.isnan(low) else f" (95 % HPD {low:.4g} to {high:.4g})"
        finding = (
            f"The root is {age:.4g} time units old{interval}. Of the {method.upper()} tree's "
            f"{len(shares):,} clades, {int((shares >= 0.95).sum()):,} have a posterior probability "
            "of at least 0.95."
        )
        return Section(finding, (Figure.of(tree, **self._drawing),), (method, tree.to_newick()))

    def consensus(self) -> Section | None:
        if self._has_time_tree:
            return None
        tree = consensus_of(self.summed_up, self.frequencies, self.engine)
        strong = (
            "have a posterior probability of at least 0.95"
            if self._is_posterior
            else "are in at least 95 % of the trees"
        )
        finding = (
            f"The majority consensus resolves {tree.splits:,} of {self.summed_up.most_splits:,} "
            f"possible inner branches; {int((tree.to_columns()['frequency'] >= 0.95).sum()):,} of "
            f"them {strong}."
        )
        shown = Tree(rooted_on(self.outgroup, forest_of(tree)))
        return Section(
            finding, (Figure("tree.draw_tree", shown, self._drawing),), shown.to_newick()
        )

    def support(self) -> Section | None:
        if self.tree is None:
            return None
        result = support_of(
            self.tree, self.summed_up, self.frequencies, ["fbp"], "percent", self.engine
        )
        shares = result.to_columns()["fbp"]
        strong = f"{int((shares > 0.75).sum()):,} have more than 75 % support"
        if self._is_posterior:
            strong = (
                f"{int((shares >= 0.95).sum()):,} have a posterior probability of at least 0.95"
            )
        finding = f"Of the given tree's {len(shares):,} inner branches, {strong}."
        return Section(finding, (Figure.of(result, **self._drawing),), result.to_newick())

    def credible(self) -> Section | None:
        if not self._is_posterior:
            return None
        result = topologies_of(self.summed_up, 0.95, self.engine.threads)
        return Section(result.summary, (Figure.of(result),))

    def distances(self) -> Section | None:
        return distances.distance_section(self.comparer)[0]

    def space(self) -> Section | None:
        return distances.space_section(self.comparer)

    def rogues(self) -> Section | None:
        forest = self.forest
        profile = self.profile
        taxa = len(self.forest.taxa)
        limits = ""
        if len(forest) < 2 or taxa < 5:
            return None
        if taxa > _MOST_TAXA_FOR_ROGUES:
            return Section(
                left_out=(
                    f"The search takes long on more than {_MOST_TAXA_FOR_ROGUES:,} taxa. Run "
                    "gpuphylo rogues for it."
                )
            )
        if len(forest) > (most := min(_MOST_LEAVES_FOR_ROGUES // taxa, 20_000)):
            forest = forest.topology().take(distances.sample_of(len(forest), most, self.seed))
            profile = build_profile(forest, profile.rooted, self.engine.threads)
            limits = f" That is in a random sample of {most:,} trees."
        given = SearchInput(forest, self.tree, profile, "majority", 0.5, Resources.of(self.engine))
        result = search(given, np.zeros(taxa, bool), SearchOptions(max_drop=_MOST_ROGUES))
        if not result.dropped:
            return Section(
                f"No rogue taxon: dropping any one taxon would not raise the support.{limits}"
            )
        if len(result.dropped) == _MOST_ROGUES:
            limits += f" The search stopped at {_MOST_ROGUES} taxa."
        strong = result._steps_that_matter
        self._rogues = result.dropped[:strong]
        finding = (
            f"No strong rogue: no taxon costs as much as {NEGLIGIBLE_GAIN:g} of a fully supported "
            "branch."
        )
        if strong:
            finding = (
                f"Dropping {counted(strong, 'rogue taxon', 'rogue taxa')} would raise the overall "
                "support "
                f"(RBIC) from {result.initial:.3f} to {result.steps[strong].rbic:.3f}; the first "
                f"to go is {listed(result.dropped[:1])}."
            )
        if others := len(result.dropped) - strong:
            more = f"{others:,} more" if strong else counted(others, "taxon", "taxa")
            finding += f" Dropping {more} gains little, and takes RBIC to {result.final:.3f}."
        shown = (result.steps[1 : _MOST_STEPS_SHOWN + 1], result.dropped[_MOST_STEPS_SHOWN:])
        return Section(finding + limits, (Figure.of(result),), shown)

    def bootstop(self) -> Section | None:
        if self._is_posterior:
            return None
        require_replicates(self.forest.metadata)
        rule = StoppingRule(seed=self.seed)
        steps = itertools.islice(rule.steps(self.profile, None, self.engine), _MOST_BOOTSTOP_TESTS)
        result = (
            rule.result(rule.until_stop(steps), self.profile.trees)
            if self.profile.trees >= rule.every
            else None
        )
        if result is None:
            return None
        verdict = "too few: support has not settled"
        if result.converged:
            verdict = f"enough: support settles after {result.replicates:,}"
        elif result.steps[-1].trees + rule.every <= result.trees:
            verdict = (
                "perhaps too few: support has not settled in the first "
                f"{result.steps[-1].trees:,}, where the test stopped"
            )
        subject = (
            "If these are bootstrap replicates, they are"
            if self.kind.evidence
            else "The replicates are"
        )
        return Section(
            f"{subject} {verdict}.", (Figure.of(result),), casts_doubt=not result.converged
        )

    def parameters(self) -> Section | None:
        if self._of_logs is None:
            return None
        rows = self._of_logs.parameters
        finding = f"The logs have {counted(len({row.parameter for row in rows}), 'parameter')}."
        return Section(finding, details=rows if self._of_logs._logs[1:] else rows[::2])

    def convergence(self) -> Section | None:
        metadata = self.forest.metadata
        # Several files that bear no sign of either kind may still be runs, as PhyloBayes's are.
        if not self._is_posterior and not (self.kind.evidence and len(metadata.by_run()) > 1):
            return None
        distances.affordable_pairs(self.comparer)
        result = assess(self.comparer, self.seed, self._of_logs)
        figures = (Figure.of(result),)
        return Section(result.verdict, figures, result.runs, result._on_burnin, result._is_doubtful)
