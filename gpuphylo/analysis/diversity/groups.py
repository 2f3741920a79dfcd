"""`diversity` and its result."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.distance.heat_map import HeatMap, overview
from gpuphylo.analysis.distance.subsets import compare_rows
from gpuphylo.analysis.distance.summary import summarise
from gpuphylo.analysis.result import Result, Table, table_of
from gpuphylo.engine.devices import Resources, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.io.score_tables import read_scores
from gpuphylo.io.sources import Source
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, warn
from gpuphylo.runtime.options import whole_number
from gpuphylo.runtime.randomness import random_words
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.treeset import TreeSet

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
    metadata: TreeMetadata
    scores: Array | None
    resources: Resources

    def spread(self, trees: Array) -> tuple[float, float, float]:
        """The mean RF rate, and the entropies of the RF values and of the scores."""
        engine = self.resources.engine()
        summary = summarise(
            compare_rows(self.profile, self.metadata, trees, engine.threads), engine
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
    _view = "sets.draw_diversity"

    groups: tuple[Group, ...]
    scores: Array | None
    """Each tree's score, as given or computed."""
    window: int
    _members: list[Array] = field(kw_only=True)
    _measurer: _Measurer = field(kw_only=True)

    def _table(self) -> Table:
        skipped = ("file", "step", "share_of_file", "score_entropy") if self.scores is None else ()
        return table_of(self.groups, [name for name in Group._fields if name not in skipped])

    def _summary(self) -> str:
        rates = [group.mean_rf_rate for group in self.groups if group.trees > 1]
        span = (
            " to ".join(dict.fromkeys(f"{rate:.1f}" for rate in (min(rates), max(rates))))
            if rates
            else ""
        )
        within = f"; two trees of a group differ in {span} % of their splits on average" * bool(
            rates
        )
        return (
            f"{counted(sum(g.trees for g in self.groups), 'tree')} in "
            f"{counted(len(self.groups), 'group')}{within}."
        )

    def _heat_map(self) -> HeatMap:
        profile, metadata, _, resources = self._measurer
        engine = resources.engine()
        return overview(
            compare_rows(profile, metadata, np.concatenate(self._members), engine.threads), engine
        )

    def _pair_resolutions(self) -> Array:
        """(groups, groups, 2): of the strict and the majority tree of two groups together."""
        own = [(self._measurer.profile.counts_in(trees), len(trees)) for trees in self._members]
        return np.array(
            [[self._measurer.resolutions(a + b, m + n) for b, n in own] for a, m in own]
        )

    def _windows(self) -> dict[str, Array]:
        """For each file, rows of a window's last tree and its two entropies; at most 200,
        evenly.
        """
        curves = {}
        measurer = self._measurer._replace(
            resources=self._measurer.resources._replace(progress=False)
        )
        for name, trees in measurer.metadata.by_run().items():
            size = min(self.window, len(trees))
            ends = np.arange(size, len(trees) + 1, size)
            ends = ends[:: -(-len(ends) // _MOST_WINDOWS)]
            curves[name] = np.array(
                [(end, *measurer.spread(trees[end - size : end])[1:]) for end in ends]
            )
        return curves


def _given_scores(scores: Any, trees: TreeSet) -> Array:
    if isinstance(scores, str | os.PathLike) or hasattr(scores, "read"):
        return read_scores(scores, trees.names)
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
    trees: TreeSet,
    *,
    scores: Source | Sequence[float] | Array | None = None,
    alignment: Source | None = None,
    steps: int = 2,
    window: int = 100,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Diversity:
    """How varied the trees of each file are; `a + b` keeps two sets apart as two files.

    With `scores`, or parsimony scores on `alignment`, lower is better, and each file's trees are
    grouped by how many whole steps, up to `steps`, they lie above the best of all. The plot's
    entropy curves use `window` trees at a time.

    >>> from gpuphylo import parse_trees
    >>> diversity(parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")).groups[0].unique_topologies
    2
    """
    steps, window = whole_number("steps", steps, 0), whole_number("window", window, 3)
    if scores is not None and alignment is not None:
        raise InputError("give --scores or --alignment, not both")
    engine = choose_engine(device, threads, progress)
    trees = intake.settled(trees, missing, rooted, engine.threads)
    intake.warn_of_weights(trees._origins, "diversity")
    values = None if scores is None else _given_scores(scores, trees)
    if alignment is not None:
        from gpuphylo.analysis.diversity.parsimony import parsimony_scores

        values = parsimony_scores(trees, alignment, missing == "common", engine.threads)
    if values is not None and values.min() < 0:
        warn("some scores are negative, and lower counts as better; negate log-likelihoods first.")
    profile = build_profile(trees._topology(), bool(rooted), engine.threads)
    measurer, groups, members = (
        _Measurer(profile, trees._origins, values, Resources.of(engine)),
        [],
        [],
    )
    topologies = profile.sum_by_tree(random_words((len(profile.counts),), 0), engine.threads)
    behind = np.zeros(len(trees)) if values is None else np.ceil(np.round(values - values.min(), 9))
    for file, own in trees._origins.by_run().items():
        for step in map(int, np.unique(behind[own][behind[own] <= steps])):
            chosen = own[behind[own] == step]
            label: tuple[str, str, int | None] = (
                (file, file, None) if values is None else (f"{file}, step {step}", file, step)
            )
            sizes = (len(chosen), len(np.unique(topologies[chosen])), 100 * len(chosen) / len(own))
            resolutions = measurer.resolutions(profile.counts_in(chosen), len(chosen))
            groups.append(Group(*label, *sizes, *measurer.spread(chosen), *resolutions))
            members.append(chosen)
    return Diversity(tuple(groups), values, window, _members=members, _measurer=measurer)
