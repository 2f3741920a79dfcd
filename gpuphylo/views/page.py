"""`report`: one HTML page that holds its own pictures and asks nothing of the network."""

import base64
import os
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from gpuphylo import __version__
from gpuphylo.analysis import intake
from gpuphylo.analysis.bootstopping.stopping import Rule
from gpuphylo.analysis.chains import assess, note_burnin
from gpuphylo.analysis.consensus.branch_support import support_of
from gpuphylo.analysis.consensus.frequencies import Frequencies
from gpuphylo.analysis.consensus.summary import consensus_of
from gpuphylo.analysis.distance.heat_map import overview
from gpuphylo.analysis.distance.planning import DistancePlan, compare, compare_profile
from gpuphylo.analysis.distance.summary import summarise
from gpuphylo.analysis.rogues.result import Setting
from gpuphylo.analysis.rogues.search import search
from gpuphylo.analysis.sample_kind import SampleKind, sample_kind
from gpuphylo.analysis.tree_space import map_trees
from gpuphylo.engine.devices import Engine, Resources, choose_engine
from gpuphylo.engine.tiles import Pairs
from gpuphylo.errors import InputError
from gpuphylo.metrics.options import MetricOptions
from gpuphylo.runtime.files import PathName, output_stream
from gpuphylo.runtime.messages import counted, listed, note, printable
from gpuphylo.runtime.options import random_seed
from gpuphylo.runtime.output_check import Output, check_outputs
from gpuphylo.splits.profile import build_profile
from gpuphylo.trees.taxon_sets import overlap_of
from gpuphylo.trees.treeset import Tree, TreeSet, as_set
from gpuphylo.views.figures import render

_TITLES = {
    "consensus": "Consensus tree",
    "support": "Support on the given tree",
    "distances": "Distances between the trees",
    "space": "Tree space",
    "rogues": "Rogue taxa",
    "bootstop": "Are there enough replicates?",
    "convergence": "Have the runs converged?",
}
_MOST_STEPS_SHOWN = 15


class Section(NamedTuple):
    """The template holds each section's explanation. One with no finding has a `reason`."""

    finding: str = ""
    pictures: tuple[str, ...] = ()
    details: Any = None
    reason: str = ""


@dataclass(frozen=True)
class Report:
    path: str | None
    findings: tuple[str, ...]
    html: str
    kind: str = "bootstrap"
    """What the trees were taken for: `bootstrap` replicates or `mcmc` samples."""

    def __repr__(self) -> str:
        return f"<Report: {' '.join(self.findings)}>"

    def _repr_html_(self) -> str:
        import html

        return (
            f'<iframe sandbox srcdoc="{html.escape(self.html)}" width="100%" height="700"></iframe>'
        )


def _picture(result: Any, view: str = "") -> str:
    return base64.b64encode(render(view or result._view, result, "png")).decode()


def _distances(comparison: DistancePlan, engine: Engine) -> Section:
    summary = summarise(comparison, engine)
    if summary.medoid is None:
        return Section(reason="No two trees can be compared.")
    share = (
        f", or {50 * summary.mean / max(comparison.most_splits, 1):.0f} % of the most possible"
        * (comparison.profile is not None)
    )
    finding = f"Two trees differ by {summary.mean:.1f} splits on average{share}."
    pictures = (
        _picture(summary),
        _picture(overview(comparison, engine), "distributions.draw_heat_map"),
    )
    return Section(
        finding, pictures, os.path.basename(comparison.metadata.describe(summary.medoid))
    )


class _Sections:
    """The sections that need one set of taxa. They share one profile."""

    def __init__(
        self,
        trees: TreeSet,
        tree: TreeSet | None,
        rooted: bool,
        seed: int,
        kind: SampleKind,
        engine: Engine,
    ) -> None:
        self.trees, self.tree, self.seed, self.engine = trees, tree, seed, engine
        self.profile = build_profile(trees, rooted, engine.threads)
        self.frequencies = Frequencies.of(self.profile, trees._origins)
        self.kind = kind

    def consensus(self) -> Section:
        tree = consensus_of(self.profile, self.frequencies, "majority", 0.5, "percent", self.engine)
        finding = (
            f"The majority consensus resolves {tree.splits:,} of {self.profile.most_splits:,} "
            "possible inner "
            f"branches; {int((tree._shares >= 0.95).sum()):,} of them are in at least 95 % of the "
            "trees."
        )
        return Section(finding, (_picture(tree),), tree.to_newick())

    def support(self) -> Section:
        assert self.tree is not None
        result = support_of(
            self.tree, self.profile, self.frequencies, ["fbp"], "percent", self.engine
        )
        shares = result._values["fbp"]
        finding = (
            f"Of the given tree's {len(shares):,} inner branches, {int((shares > 0.75).sum()):,} "
            "have more than 75 % support."
        )
        return Section(finding, (_picture(result),), result.to_newick())

    def distances(self) -> Section:
        measure, pairs = MetricOptions(rooted=self.profile.rooted), Pairs(len(self.trees))
        return _distances(
            compare_profile(self.profile, self.trees._origins, pairs, measure, None, self.engine),
            self.engine,
        )

    def space(self) -> Section:
        if len(self.trees) < 3:
            return Section(reason="A map needs at least three trees.")
        result = map_trees(self.trees, self.profile, 2, None, self.seed, self.engine)
        finding = (
            f"The trees fall into {result.clusters} separate clusters (silhouette "
            f"{result.silhouette:.2f}), which one consensus may hide."
        )
        if result.clusters == 1:
            finding = "The trees form one cluster, with no separate islands."
        return Section(
            f"{finding} {result._on_cohesion}".strip(),
            (_picture(result),),
            result._caution,
        )

    def rogues(self) -> Section:
        if len(self.trees) < 2 or len(self.trees.taxa) < 5:
            return Section(reason="Finding rogues needs at least two trees and five taxa.")
        setting = Setting(
            self.trees, self.tree, self.profile, "majority", 0.5, Resources.of(self.engine)
        )
        result = search(setting, np.zeros(len(self.trees.taxa), bool))
        if not result.dropped:
            return Section("No rogue taxon: dropping any one taxon would not raise the support.")
        finding = (
            f"Dropping {counted(len(result.dropped), 'rogue taxon', 'rogue taxa')} would raise the "
            "overall support (RBIC) from "
            f"{result.initial:.3f} to {result.final:.3f}; the first to go is "
            f"{listed(result.dropped[:1])}."
        )
        if sum(step.gain for step in result.steps) < 1:
            finding = f"No strong rogue. {finding} That is worth less than one branch."
        return Section(
            finding,
            (_picture(result),),
            (result.steps[1 : _MOST_STEPS_SHOWN + 1], result.dropped[_MOST_STEPS_SHOWN:]),
        )

    def bootstop(self) -> Section:
        if self.kind.kind == "mcmc":
            return Section(reason="The test is for independent replicates, not for MCMC samples.")
        result = Rule(seed=self.seed).run(self.profile, None, self.engine)
        if not result.steps:
            return Section(reason="The test needs at least 50 replicates.")
        finding = (
            "If these are bootstrap replicates, they are enough: support settles after "
            f"{result.replicates or 0:,}."
        )
        return Section(
            finding
            if result.converged
            else "If these are bootstrap replicates, they are too few: support has not settled.",
            (_picture(result),),
        )

    def convergence(self) -> Section:
        metadata = self.trees._origins
        # Several files that bear no sign of either kind may still be runs, as PhyloBayes's are.
        may_be_runs = self.kind.evidence and len(metadata.by_run()) > 1
        if self.kind.kind == "bootstrap" and not may_be_runs:
            return Section(reason="The test is for MCMC runs, not for bootstrap replicates.")
        note_burnin(metadata)
        result = assess(self.profile, metadata, self.seed, self.engine)
        return Section(result.verdict, (_picture(result),), metadata.has_first_samples())


def _attempt(make: Callable[[], Section]) -> Section:
    try:
        return make()
    except InputError as error:  # one section that does not fit in memory leaves the others
        return Section(reason=str(error))


def build_report(
    trees: object,
    path: PathName | None,
    tree: object,
    rooted: bool,
    missing: str | None,
    seed: int,
    engine: Engine,
    command: str,
    kind: str,
) -> Report:
    from jinja2 import Environment, StrictUndefined

    given, keys = as_set(trees), [key for key in _TITLES if key != "support" or tree is not None]
    assumed = sample_kind(given._origins, kind)
    if missing == "pairwise" and not given.same_taxa:
        used = given
        reason = "This needs one set of taxa, and the trees differ in theirs. "
        reason += overlap_of([given._columns]).remedy(can_pair=False)
        sections = dict.fromkeys(keys, Section(reason=reason))
        measure = MetricOptions(rooted=rooted, missing=missing)
        sections["distances"] = _distances(
            compare(given, Pairs(len(given)), measure, None, engine), engine
        )
    else:
        common = None if missing == "pairwise" else missing
        best, used = intake.settled_with_optional_tree(
            tree, given, common, rooted, engine.threads, can_pair=True
        )
        note(assumed.statement)
        intake.warn_of_weights(used._origins, "the report, beyond its consensus and support,")
        maker = _Sections(used, best, rooted, seed, assumed, engine)
        sections = {key: _attempt(getattr(maker, key)) for key in keys}
    numbers = given._origins.records["number"]
    files = [
        (name, len(own), numbers[own[0]], numbers[own[-1]])
        for name, own in given._origins.by_run().items()
    ]
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"printable": printable, "grouped": "{:,}".format}
    page = environment.from_string(
        resources.files(__package__).joinpath("report.html").read_text("utf-8")
    ).render(
        sections=sections,
        titles=_TITLES,
        files=files,
        trees=len(used),
        taxa=len(used.taxa),
        all_taxa=len(given.taxa),
        rooted=rooted,
        assumption=assumed.statement if used.same_taxa else "",
        command=command,
        version=__version__,
    )
    if path is not None:
        with output_stream(path) as stream:
            stream.write(page.encode())
    findings = tuple(section.finding for section in sections.values() if section.finding)
    return Report(None if path is None else os.fspath(path), findings, page, assumed.kind)


def report(
    trees: TreeSet,
    path: PathName | None = None,
    *,
    tree: Tree | TreeSet | None = None,
    kind: str = "auto",
    seed: int = 0,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Report:
    """One self-contained HTML page on `trees`, written to `path` if that is given.

    It has the findings, the consensus, distances, tree space, rogues, and bootstopping or
    convergence; with `tree`, also that tree's support.

    >>> from gpuphylo import simulate
    >>> report(simulate(taxa=10, trees=20, nni=0)).findings[2]
    'The trees form one cluster, with no separate islands.'
    """
    if path is not None:
        sets = [as_set(trees)] if tree is None else [as_set(trees), as_set(tree, "the tree")]
        check_outputs([Output(path, "page")], [p for one in sets for p in one._origins.inputs])
    options = {"seed": random_seed(seed), "rooted": bool(rooted), "missing": missing}
    options["kind"] = None if kind == "auto" else kind
    keywords = ", tree=tree" * (tree is not None) + "".join(
        f", {k}={v!r}" for k, v in options.items() if v
    )
    command = f"gpuphylo.report(trees, {path and os.fspath(path)!r}{keywords})"
    return build_report(
        trees,
        path,
        tree,
        bool(rooted),
        missing,
        seed,
        choose_engine(device, threads, progress),
        command,
        kind,
    )
