"""`diversity` and its result."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.distance.heat_map import HeatMapSink
from gpuphylo.analysis.distance.planning import Use, plan_rf_among
from gpuphylo.analysis.distance.summary import summarise
from gpuphylo.analysis.result import Result, Table, table_of
from gpuphylo.engine import scheduler
from gpuphylo.engine.devices import Resources
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import warn_of_weights
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import (
    harmonise_taxa,
)
from gpuphylo.io.score_tables import read_scores
from gpuphylo.io.sources import Source
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, warn
from gpuphylo.runtime.options import Missing, whole_number
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.repeats import Repeats, topology_hashes
from gpuphylo.trees.forest import Forest

_MOST_WINDOWS = 200


class Group(NamedTuple):
    """All but the first five are in percent."""

    name: str
    file: str
    step: int | None
    trees: int
    unique_topologies: int
    share_of_file: float
    mean_rf_rate: float
    rf_entropy: float
    score_entropy: float
    strict_resolution: float
    majority_resolution: float


def _entropy(counts: Iterable[int]) -> float:
    """In percent of what it would be if every object had a value of its own."""
    sizes = np.array(list(counts), float)
    if sizes.sum() < 2:
        return math.nan
    return float(
        100 * (sizes / sizes.sum() * np.log(sizes.sum() / sizes)).sum() / np.log(sizes.sum())
    )


class _Measurer(NamedTuple):
    profile: SplitProfile
    scores: Array | None
    resources: Resources

    def spread(self, trees: Array) -> tuple[float, float, float]:
        """The mean RF rate, and the entropies of the RF values and of the scores."""
        summary = summarise(
            plan_rf_among(self.profile, trees, self.resources.engine(), use=Use.REDUCTION)
        )
        of_scores: Any = (
            [] if self.scores is None else np.unique(self.scores[trees], return_counts=True)[1]
        )
        return (
            50 * summary.mean / max(self.profile.most_splits, 1),
            _entropy(summary.histogram.values()),
            _entropy(of_scores),
        )

    def resolutions(self, counts: Array, trees: int) -> tuple[float, float]:
        most = max(self.profile.most_splits, 1)
        return 100 * int((counts == trees).sum()) / most, 100 * int(
            (2 * counts > trees).sum()
        ) / most


@dataclass(frozen=True, eq=False, repr=False)
class Diversity(Result):
    """The result of `diversity`. Its table has a row for each group.

    Attributes
    ----------
    groups : tuple
        A named tuple for each file, or with scores for each file and step. It has `name`, `file`,
        `step`, `trees` and `unique_topologies`, and in percent `share_of_file`, `mean_rf_rate`,
        `rf_entropy`, `score_entropy`, `strict_resolution` and `majority_resolution`.
    scores : numpy.ndarray or None
        Each tree's score, as given or as computed.
    window : int
        The number of trees behind each point of the plot's entropy curves.
    """

    _view = "sets.draw_diversity"

    groups: tuple[Group, ...]
    scores: Array | None
    window: int
    _members: list[Array] = field(kw_only=True)
    _measurer: _Measurer = field(kw_only=True)

    def to_columns(self) -> Table:
        skipped = ("file", "step", "share_of_file", "score_entropy") if self.scores is None else ()
        return table_of(self.groups, [name for name in Group._fields if name not in skipped])

    @property
    def summary(self) -> str:
        rates = [group.mean_rf_rate for group in self.groups if group.trees > 1]
        span = (
            " to ".join(dict.fromkeys(f"{rate:.1f}" for rate in (min(rates), max(rates))))
            if rates
            else ""
        )
        within = (
            f"; two trees of a group differ in {span} % of their splits on average" if rates else ""
        )
        return (
            f"{counted(sum(g.trees for g in self.groups), 'tree')} in "
            f"{counted(len(self.groups), 'group')}{within}."
        )

    def _rf_rates(self) -> Array:
        """In percent, between all the trees, group by group; large sets get means of blocks."""
        profile, engine = self._measurer.profile, self._measurer.resources.engine()
        plan = plan_rf_among(profile, np.concatenate(self._members), engine, use=Use.REDUCTION)
        scheduler.run(plan.job, sink := HeatMapSink(plan), engine=engine, label="Heat map")
        return 50 * sink.result().means / max(profile.most_splits, 1)

    def _pair_resolutions(self) -> Array:
        """(groups, groups, 2): of the strict and the majority tree of two groups together."""
        groups = [(self._measurer.profile.counts_in(trees), len(trees)) for trees in self._members]
        together = self._measurer.resolutions
        return np.array([[together(a + b, m + n) for b, n in groups] for a, m in groups])

    def _windows(self) -> dict[str, Array]:
        """For each file, up to 200 evenly spaced windows: the last tree, and the two entropies."""
        curves = {}
        measurer = self._measurer._replace(
            resources=self._measurer.resources._replace(progress=False)
        )
        for name, trees in measurer.profile.metadata.by_run().items():
            size = min(self.window, len(trees))
            ends = np.arange(size, len(trees) + 1, size)
            ends = ends[:: -(-len(ends) // _MOST_WINDOWS)]
            curves[name] = np.array(
                [(end, *measurer.spread(trees[end - size : end])[1:]) for end in ends]
            )
        return curves


def _given_scores(scores: Any, trees: Forest) -> Array:
    if isinstance(scores, str | os.PathLike) or hasattr(scores, "read"):
        return read_scores(scores, tuple(trees.metadata.names()))
    try:
        values = np.array(scores, float)
    except (TypeError, ValueError):
        values = np.array(math.nan)
    if values.shape != (len(trees),) or not np.isfinite(values).all():
        raise InputError(
            f"scores must be a file, or {len(trees):,} finite numbers, one for each tree"
        )
    return values


def diversity(
    trees: Trees,
    *,
    scores: Source | Sequence[float] | Array | None = None,
    alignment: Source | None = None,
    steps: int = 2,
    window: int = 100,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Diversity:
    """How varied the trees of each file are. `a + b` keeps two sets apart, as two files.

    With scores, each file's trees are grouped by how many whole steps they lie above the best
    score of all.

    Parameters
    ----------
    scores : path, open file or sequence of float, optional
        A score for each tree, where lower is better.
    alignment : path or open file, optional
        A FASTA, PHYLIP or NEXUS alignment, on which the trees are scored by parsimony.
    steps : int
        Trees more than this many steps above the best are in no group.
    window : int
        The number of trees behind each point of the plot's entropy curves.

    Returns
    -------
    Diversity

    References
    ----------
    Sul, Matthews and Williams (2009). Using tree diversity to compare phylogenetic heuristics.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> diversity(parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")).groups[0].unique_topologies
    2
    """
    steps, window = whole_number("steps", steps, 0), whole_number("window", window, 3)
    if scores is not None and alignment is not None:
        raise InputError("give --scores or --alignment, not both")
    with Options(rooted, missing, device, threads, progress, max_memory) as options:
        source, engine = TreeSource.of(trees, options=options), options.engine
        forest = harmonise_taxa(source.forest(), options).topology()
        warn_of_weights(forest.metadata, "diversity")
        values = None if scores is None else _given_scores(scores, forest)
        if alignment is not None:
            from gpuphylo.analysis.diversity.parsimony import parsimony_scores

            values = parsimony_scores(forest, alignment, missing == "common", engine.threads)
        if values is not None and values.min() < 0:
            warn("some scores are negative, and lower counts as better; negate log-likelihoods.")
        profile = source.profile_of(forest)
        measurer, groups, members = _Measurer(profile, values, Resources.of(engine)), [], []
        topologies = Repeats.among(topology_hashes(profile.incidence, engine.threads)).of_tree
        behind = (
            np.zeros(len(forest)) if values is None else np.ceil(np.round(values - values.min(), 9))
        )
        for file, in_file in forest.metadata.by_run().items():
            for step in map(int, np.unique(behind[in_file][behind[in_file] <= steps])):
                chosen = in_file[behind[in_file] == step]
                label: tuple[str, str, int | None] = (
                    (file, file, None) if values is None else (f"{file}, step {step}", file, step)
                )
                share = 100 * len(chosen) / len(in_file)
                sizes = (len(chosen), len(np.unique(topologies[chosen])), share)
                resolutions = measurer.resolutions(profile.counts_in(chosen), len(chosen))
                groups.append(Group(*label, *sizes, *measurer.spread(chosen), *resolutions))
                members.append(chosen)
        return Diversity(tuple(groups), values, window, _members=members, _measurer=measurer)
