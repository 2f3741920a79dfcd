"""`report` and its result."""

import html
import os
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from gpuphylo.analysis.concordance.individuals import with_taxon_column
from gpuphylo.analysis.convergence.beside_trees import Logs, parameters_beside, paths_of
from gpuphylo.analysis.convergence.burnin import needed_burnin, unchecked_runs
from gpuphylo.analysis.convergence.parameters import Parameter
from gpuphylo.analysis.editing.rooted_trees import check_outgroup, rooted_on
from gpuphylo.analysis.reporting.gene_sections import GeneSections
from gpuphylo.analysis.reporting.sample_kind import SampleKind, sample_kind
from gpuphylo.analysis.reporting.sections import Sample, Sections
from gpuphylo.analysis.samples import (
    as_sample,
    can_take_clades,
    holds_time_trees,
)
from gpuphylo.distance.comparer import Comparer
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_rooting
from gpuphylo.inputs.names import TaxonNames, taxon_flags
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import best_tree
from gpuphylo.inputs.renaming import NewNames
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import VALUES
from gpuphylo.inputs.taxa import harmonise_with_tree
from gpuphylo.io.tables.mappings import Column
from gpuphylo.runtime.files import PathName, distinct_endings, output_stream
from gpuphylo.runtime.messages import counted, note
from gpuphylo.runtime.options import MetricName, Missing, SampleKindName, Weights, choice
from gpuphylo.runtime.output_check import Output, check_outputs
from gpuphylo.splits.profiling import build_profile
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.taxon_sets import FEWEST_TAXA, trees_per_taxon


def _about_genes(genes: Forest) -> str:
    if genes.same_taxa:
        return "The trees are taken as gene trees."
    can_prune = (trees_per_taxon(genes) == len(genes)).sum() >= FEWEST_TAXA
    return (
        "The trees differ in their taxa, so they are taken as gene trees, and each pair is "
        "compared on the taxa that it shares."
        + (
            " To prune them all to the same taxa instead, give --missing common."
            if can_prune
            else ""
        )
    )


@dataclass(frozen=True)
class Report:
    """The result of `report`. A notebook shows the page.

    Attributes
    ----------
    path : str or None
        Where the page was written.
    findings : tuple of str
        The main finding of each section, with the verdict on the sample first.
    parameters : tuple
        The rows of `parameter_summary`, if logs were given.
    html : str
        The page.
    kind : str
        What the trees were taken for: "bootstrap" replicates, "mcmc" samples, or "genes".
    """

    path: str | None
    findings: tuple[str, ...]
    html: str
    kind: str = "bootstrap"
    parameters: tuple[Parameter, ...] = ()

    @property
    def summary(self) -> str:
        """The findings, as one paragraph."""
        return " ".join(self.findings)

    def __repr__(self) -> str:
        return f"<Report: {self.summary}>"

    def _repr_html_(self) -> str:
        page = html.escape(self.html)
        return f'<iframe sandbox srcdoc="{page}" width="100%" height="700"></iframe>'


def _without_folders(trees: Forest) -> Forest:
    """Pages get shared, so they name only as much of a path as tells the files apart."""
    files = trees.metadata.files
    names = distinct_endings([file.name for file in files])
    renamed = tuple(
        replace(file, name=name, origins=list(map(os.path.basename, file.origins)))
        for file, name in zip(files, names, strict=True)
    )
    return replace(trees, metadata=replace(trees.metadata, files=renamed))


def _after_burnin(trees: Forest, rooted: bool, threads: int) -> tuple[Forest, str]:
    """Chains that were given with no burn-in lose the one that they need. Also what was done."""
    runs = unchecked_runs(trees.metadata)
    if not (runs and trees.same_taxa):
        return trees, ""
    burnin = needed_burnin(build_profile(trees.topology(), rooted, threads))[1]
    if not burnin:
        return trees, ""
    is_in_chain = trees.metadata.generations() >= 0
    for members in runs.values():  # those of PhyloBayes have no generations
        is_in_chain[members] = True
    is_burnin = is_in_chain & (trees.metadata.records["sample"] <= burnin)
    done = (
        f" No burn-in was given, so the first {counted(burnin, 'tree')} of each run, after which "
        "the traces settle, went as burn-in; --burnin sets another."
    )
    return trees.take(np.flatnonzero(~is_burnin)), done


def _python_call(path: PathName | None, has_tree: bool, **options: object) -> str:
    defaults = (None, 0, "auto", "rf", "length")
    keywords = [f"{name}={value!r}" for name, value in options.items() if value not in defaults]
    keywords += ["rooted=False"] if options["rooted"] is False else []
    arguments = [
        "trees",
        repr(path and os.path.basename(path)),
        *(["tree=tree"] if has_tree else []),
        *keywords,
    ]
    return f"gpuphylo.report({', '.join(arguments)})"


def report(
    trees: Trees,
    path: PathName | None = None,
    *,
    tree: Trees | None = None,
    species: NewNames | None = None,
    taxon_column: Column = None,
    log: Logs = None,
    outgroup: TaxonNames | None = None,
    kind: SampleKindName = "auto",
    command: str | None = None,
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    approx: float | None = None,
    seed: int = 0,
    rooted: bool | None = None,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Report:
    """Make one self-contained HTML page on a set of trees.

    For replicates or MCMC samples, it leads with a test of bootstopping or of convergence. Then
    come the consensus or the time tree, the distances, tree space and the rogue taxa. Trees that
    differ in their taxa are taken as gene trees, and get occupancy, rates, outliers and tree space.
    A section that would take long uses a sample or is left out, and the page says so.

    Parameters
    ----------
    path : path, optional
        Where to write the page.
    tree : Tree, or a TreeSet or TreeScan of one topology, optional
        A best tree. The page then shows its support, and finds the rogues that lower it. For gene
        trees it is the species tree, and the page shows their concordance with it.
    outgroup : str, iterable of str or pathlib.Path, optional
        Root the trees that are drawn on these taxa, as `root` does.
    log : path or sequence of paths, optional
        Each run's parameter log, as in `convergence`.
    kind : {"auto", "bootstrap", "mcmc"}
        What the trees are. "auto" judges by their files, and the page says what it has assumed.
    command : str, optional
        What the page gives as the way to repeat it. By default it is this call.
    metric : str
        Any metric of `distances`, for the distances, tree space and the ESS.
    approx : float, optional
        Estimate the distances, as in `distances`.
    missing : {"common", "pairwise"}, optional
        For trees that differ in their taxa. "common" prunes them to the taxa that all hold.
        "pairwise", which is the default, compares each pair on the taxa that it shares.

    Returns
    -------
    Report

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> report(simulate(taxa=10, trees=20, nni=0)).findings[2]
    'The trees form one cluster, with no separate islands.'
    """
    from gpuphylo.views.page import render_page

    choice("kind", kind, get_args(SampleKindName))
    if species is not None and tree is None:
        raise InputError("--species needs the species tree; give it with --tree")
    species = with_taxon_column(species, taxon_column)
    distance = MetricOptions(
        metric, weights, "count", bool(rooted), missing, approx, seed, lambda_, support_from
    )
    pruning = None if missing == "pairwise" else missing
    options = Options(
        distance.rooted,
        pruning,
        device,
        threads,
        progress,
        max_memory,
        can_pair=True,
        can_root=False,
        rooted_for=distance.rooted_for,
    )
    with options:
        source = as_sample(TreeSource.of(trees, options=options))
        options = source.options
        distance = replace(distance, rooted=options.rooted)
        if path is not None:
            of_tree = [] if tree is None else source.beside(tree, "tree").paths
            check_outputs([Output(path, "page")], [*source.paths, *of_tree, *paths_of(log)])
        best = best_tree(source, tree)
        given = _without_folders(source.forest((*VALUES, *distance.columns_to_read)))
        best = best and _without_folders(best)
        are_dated = rooted is not False and holds_time_trees(source) and can_take_clades(best)
        counts_clades = options.rooted or (are_dated and bool(given.is_rooted.all()))
        given, on_burnin = _after_burnin(given, counts_clades, options.threads)
        assumed = sample_kind(given.metadata, kind)
        if of_logs := parameters_beside(given.metadata, log):
            if (
                kind == "bootstrap"
                or species is not None
                or not (given.same_taxa or missing == "common")
            ):
                raise InputError("--log goes with MCMC samples, and not with replicates or genes")
            if assumed.kind != "mcmc":
                assumed = SampleKind("mcmc", "they come with parameter logs")
        if (outgroup := check_outgroup(outgroup, options.rooted)) is not None:
            taxon_flags(outgroup, best or given, "--outgroup")
        if are_genes := species is not None or (missing != "common" and not given.same_taxa):
            check_rooting(options, used := given)
            note(assumption := _about_genes(given))
            distance = replace(distance, missing="pairwise").as_rates_if_pairwise()
            comparer = Comparer.of(given, distance, source)
            sections = GeneSections(comparer, best and rooted_on(outgroup, best), species).all()
        else:
            best, used = harmonise_with_tree(best, given, options)
            note(assumption := assumed.statement + on_burnin)
            sample = Sample(used, best, assumed, counts_clades, are_dated and counts_clades)
            sections = Sections(sample, distance, outgroup, source, of_logs).all()
        if distance.approx is not None:
            assumption += f" Distances are estimates, with ε = {distance.approx:g}."
        numbers = given.metadata.records["number"]
        page = render_page(
            used.taxa,
            sections=sections,
            files=[
                (name, len(members), numbers[members[0]], numbers[members[-1]])
                for name, members in given.metadata.by_run().items()
            ],
            trees=len(used),
            taxa=len(used.taxa),
            all_taxa=len(given.taxa),
            rooted=options.rooted,
            counts_clades=counts_clades and not are_genes,
            metric=distance,
            assumption=assumption,
            is_posterior=assumed.kind == "mcmc",
            has_rogues=any(
                f.options.get("highlight") for s in sections.values() for f in s.figures
            ),
            command=command
            or _python_call(
                path,
                tree is not None,
                seed=seed,
                rooted=rooted,
                missing=missing,
                outgroup=outgroup,
                kind=kind,
                log=list(map(os.path.basename, paths_of(log))) or None,
                metric=metric,
                weights=weights,
                support_from=support_from,
                lambda_=lambda_,
                approx=approx,
            ),
        )
        if path is not None:
            with output_stream(path) as stream:
                stream.write(page.encode())
        findings = tuple(section.finding for section in sections.values() if section.finding)
        for name, section in sections.items():
            if section.left_out:
                note(f"The section on {name} is left out. {section.left_out}")
        taken_as = "genes" if are_genes else assumed.kind
        return Report(
            None if path is None else os.fspath(path),
            findings,
            page,
            taken_as,
            of_logs.parameters if of_logs else (),
        )
