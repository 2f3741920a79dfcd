"""The report's sections on distances. Where all pairs would take long, they use a sample."""

import math
import os

import numpy as np

from gpuphylo.analysis.reporting.section import Figure, Section
from gpuphylo.analysis.tree_space import spaces
from gpuphylo.analysis.tree_space.mapping import map_trees
from gpuphylo.distance.comparer import Comparer
from gpuphylo.distance.heat_map import HeatMapSink
from gpuphylo.distance.planning import Use
from gpuphylo.distance.summary import DistanceSummary, SummarySink
from gpuphylo.engine import scheduler
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.randomness import permutations

CORE_NANOSECONDS = 4e10
"""What one section may spend on distances. It is an estimate, so all machines give one page."""


def sample_of(trees: int, count: int, seed: int) -> Array:
    return np.sort(permutations(trees, 1, seed)[0, :count])


def affordable_pairs(comparer: Comparer) -> int:
    if (pairs := int(CORE_NANOSECONDS / comparer.nanoseconds_per_pair)) < 3:
        raise InputError(
            f"By {comparer.options.short_label}, trees this large take too long. Use --metric rf."
        )
    return pairs


def distance_section(comparer: Comparer) -> tuple[Section | None, DistanceSummary]:
    """Also gives the summary, for sections that go on from it."""
    size = len(comparer.forest)
    options = comparer.options
    sampling = ""
    most = affordable_pairs(comparer)
    is_affordable = math.comb(size, 2) <= most
    plan = comparer.among_all(Use.REDUCTION) if is_affordable or comparer.is_exact_rf else None
    if plan is None or (not is_affordable and plan.job.pairs.count > most):
        sample = sample_of(size, math.isqrt(2 * most), options.seed)
        plan = comparer.among(sample, use=Use.REDUCTION)
        sampling = f" That is in a random sample of {len(sample):,} trees."
    totals = SummarySink(plan)
    heat_map = HeatMapSink(plan)
    scheduler.run(plan.job, totals, heat_map, engine=plan.engine, label="Distances")
    if (summary := totals.result()).medoid is None:
        return None, summary
    finding = f"By {options.short_label}, two trees are {summary.mean:,.4g} apart on average."
    if comparer.is_exact_rf:
        share = 100 * summary.mean / max(plan.job.bound, 1)
        finding = (
            f"Two trees differ by {summary.mean:,.1f} splits on average, or {share:.0f} % of the "
            "most possible."
        )
    elif options.metric == "rf" and options.scale == "rate":
        finding = (
            f"On the taxa that they share, two trees differ in {100 * summary.mean:.0f} % of their "
            "splits on average."
        )
    figures = (Figure.of(summary), Figure("distributions.draw_heat_map", heat_map.result(), {}))
    return Section(
        finding + sampling, figures, os.path.basename(plan.metadata.describe(summary.medoid))
    ), summary


def space_section(comparer: Comparer) -> Section | None:
    size = len(comparer.forest)
    options = comparer.options
    sampling = ""
    if size < 3:
        return None
    if not comparer.is_exact_rf:  # whose map needs no matrix
        pairs = affordable_pairs(comparer)
        most = max(
            min(math.isqrt(2 * pairs), spaces.MOST_WITHOUT_LANDMARKS), pairs // spaces.LANDMARKS, 3
        )
        if size > most:
            comparer = comparer.of_trees(sample_of(size, most, options.seed))
            sampling = f"That is in a random sample of {most:,} trees."
    result = map_trees(comparer, 2, None, options.seed)
    finding = "The trees form one cluster, with no separate islands."
    if result.clusters > 1:
        finding = (
            f"The trees fall into {result.clusters} separate clusters (silhouette "
            f"{result.silhouette:.2f}), which one consensus may hide."
        )
    caution = result._caution and f"{result._caution} Do not read groups or gaps from it."
    return Section(
        " ".join(filter(None, (finding, result._on_cohesion, sampling))),
        (Figure.of(result),),
        caution=caution,
    )
