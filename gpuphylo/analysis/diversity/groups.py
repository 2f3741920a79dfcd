"""`diversity` and its result."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.diversity._fitch import add_changes
from gpuphylo.distance.heat_map import HeatMapSink
from gpuphylo.distance.planning import Use, plan_rf_among
from gpuphylo.distance.summary import summarise
from gpuphylo.engine import scheduler
from gpuphylo.engine.devices import Resources
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import profile_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import (
    harmonise_taxa,
)
from gpuphylo.io.alignments import read_alignment
from gpuphylo.io.sources import Source, source_name
from gpuphylo.io.tables.scores import read_scores
from gpuphylo.result import Result, Table, table_of
from gpuphylo.runtime.arrays import Array, bounds, pack_flags
from gpuphylo.runtime.messages import counted, printable
from gpuphylo.runtime.options import Missing, real_number, whole_number
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.splits.frequencies import SLACK
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.repeats import Repeats, topology_hashes
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.taxon_sets import difference
from gpuphylo.trees.weights import are_copies, weights_or_ones

_SITES_PER_PASS = 4096


def parsimony_scores(trees: Forest, source: Source, may_have_more: bool, threads: int) -> Array:
    names, states = read_alignment(source, trees.taxa)
    row_of = {key: row for row, key in enumerate(name_keys(names))}
    keys = name_keys(trees.taxa)
    if not (set(keys) <= set(row_of) and (may_have_more or len(keys) == len(row_of))):
        raise InputError(
            f"{printable(source_name(source))}: its names differ from the trees' taxa. "
            f"{difference(names, trees.taxa)}"
        )
    states = states[[row_of[key] for key in keys]]
    states = states[:, np.bitwise_and.reduce(states) == 0]  # other sites need no change
    planes = int(states.max(initial=1)).bit_length()
    node_table = trees.node_table
    scores = np.zeros(len(trees), np.int64)
    for start in range(0, states.shape[1], _SITES_PER_PASS):
        part = states[:, start : start + _SITES_PER_PASS]
        leaves = np.stack(
            [~pack_flags(part >> np.uint64(state) & np.uint64(1) == 0) for state in range(planes)],
            axis=1,
        )

        def score(rows: slice, leaves: Array = leaves) -> None:
            scratch = (
                np.empty_like(leaves),
                np.empty(leaves.shape[2], np.uint64),
                np.empty((planes, 32), np.uint64),
            )
            add_changes(
                bounds(node_table.offsets, rows), node_table.nodes, leaves, *scratch, scores[rows]
            )

        list(ordered_map(score, batches(node_table.offsets, 1 << 16), threads))
    return scores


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


def _entropy(counts: Iterable[float]) -> float:
    """In percent of what it would be if every object had a value of its own."""
    sizes = np.array(list(counts), float)
    sizes = sizes[sizes > 0]
    if round(sizes.sum(), 6) < 2:
        return math.nan
    return float(
        100 * (sizes / sizes.sum() * np.log(sizes.sum() / sizes)).sum() / np.log(sizes.sum())
    )


class _Measurer(NamedTuple):
    profile: SplitProfile
    weights: Array
    score_classes: Array | None
    """For each tree, a number that it shares with the trees of equal score."""
    resources: Resources

    def spread(self, trees: Array) -> tuple[float, float, float]:
        """The mean RF rate, and the entropies of the RF values and of the scores."""
        summary = summarise(
            plan_rf_among(self.profile, trees, self.resources.engine(), use=Use.REDUCTION)
        )
        of_scores: Array = np.empty(0)
        if self.score_classes is not None:
            of_scores = np.bincount(self.score_classes[trees], self.weights[trees])
            of_scores = of_scores * (self.size(trees) / (of_scores.sum() or 1))
        return (
            50 * summary.mean / max(self.profile.most_splits, 1),
            _entropy((summary.histogram or {}).values()),
            _entropy(of_scores),
        )

    def size(self, trees: Array) -> int:
        return int(self.weights[trees].sum()) if are_copies(self.weights) else len(trees)

    def split_weights(self, trees: Array) -> tuple[Array, float]:
        """The weight of these trees that holds each split, and all their weight."""
        if (self.weights == 1).all():
            return self.profile.counts_in(trees), len(trees)
        chosen = np.zeros(len(self.weights))
        chosen[trees] = self.weights[trees]
        return self.profile.sum_by_split(chosen, self.resources.threads), chosen.sum()

    def resolutions(self, by_split: Array, total: float) -> tuple[float, float]:
        """Of the strict consensus, and of the majority consensus."""
        most = max(self.profile.most_splits, 1)
        strict = np.count_nonzero(by_split > total * (1 - SLACK))
        majority = np.count_nonzero(by_split > total * (0.5 + SLACK))
        return 100 * int(strict) / most, 100 * int(majority) / most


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
        profile = self._measurer.profile
        engine = self._measurer.resources.engine()
        plan = plan_rf_among(profile, np.concatenate(self._members), engine, use=Use.REDUCTION)
        scheduler.run(plan.job, sink := HeatMapSink(plan), engine=engine, label="Heat map")
        return 50 * sink.result().means / max(profile.most_splits, 1)

    def _pair_resolutions(self) -> Array:
        """(groups, groups, 2): of the strict and the majority tree of two groups together."""
        groups = list(map(self._measurer.split_weights, self._members))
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


def _given_scores(scores: Any, trees: Forest) -> tuple[Array, bool | None]:
    """Also whether higher is better, if a header says so."""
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
    return values, None


def _behind_best(scores: Array, higher_is_better: bool | None, is_counted: Array) -> Array:
    if higher_is_better is None and scores.min() < 0:
        raise InputError(
            "some scores are negative, as log-likelihoods are, and nothing says which are the "
            "best. Give --higher-is-better or --lower-is-better."
        )
    costs = -scores if higher_is_better else scores
    return costs - costs[is_counted].min()


def _score_classes(behind: Array, tolerance: float) -> Array:
    """Each class holds the scores within the tolerance of its best."""
    distinct, of_tree = np.unique(behind, return_inverse=True)
    classes = np.empty(len(distinct), np.int64)
    number = -1
    best = -math.inf
    for index, score in enumerate(distinct.tolist()):
        if round(score - best, 9) > tolerance:
            number = number + 1
            best = score
        classes[index] = number
    return classes[of_tree]


def diversity(
    trees: Trees,
    *,
    scores: Source | Sequence[float] | Array | None = None,
    alignment: Source | None = None,
    higher_is_better: bool = False,
    lower_is_better: bool = False,
    tolerance: float = 0.001,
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

    With scores, each file's trees are grouped by how many whole steps they lie from the best
    score of all. Tree weights count.

    Parameters
    ----------
    scores : path, open file or sequence of float, optional
        A score for each tree. Lower is better, unless a header such as `lnL` says otherwise.
    alignment : path or open file, optional
        A FASTA, PHYLIP or NEXUS alignment, on which the trees are scored by parsimony.
    higher_is_better, lower_is_better : bool
        Which scores are the best. Negative scores need one of these, or such a header.
    tolerance : float
        Scores within this of each other are equal.
    steps : int
        Trees more than this many steps from the best are in no group.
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
    steps = whole_number("steps", steps, 0)
    window = whole_number("window", window, 3)
    if scores is not None and alignment is not None:
        raise InputError("give --scores or --alignment, not both")
    tolerance = real_number("tolerance", tolerance, 0)
    if higher_is_better and (lower_is_better or scores is None):
        raise InputError("--higher-is-better goes with --scores, and not with --lower-is-better")
    with Options(rooted, missing, device, threads, progress, max_memory) as options:
        source = TreeSource.of(trees, options=options)
        options = source.options
        engine = source.engine
        forest = harmonise_taxa(source.forest(), options).topology()
        values, wants_high = (None, None) if scores is None else _given_scores(scores, forest)
        if higher_is_better or lower_is_better:
            wants_high = bool(higher_is_better)
        if alignment is not None:
            values = parsimony_scores(forest, alignment, missing == "common", engine.threads)
        weights = weights_or_ones(forest.metadata)
        behind = np.zeros(len(forest))
        classes = None
        if values is not None:
            gaps = _behind_best(values, wants_high, weights > 0)
            classes = _score_classes(gaps, tolerance)
            behind = np.ceil(np.round(gaps - tolerance, 9)).clip(0)
        profile = profile_of(source, forest)
        measurer = _Measurer(profile, weights, classes, Resources.of(engine))
        groups = []
        members = []
        topologies = Repeats.among(topology_hashes(profile.incidence, engine.threads)).of_tree
        for file, in_file in forest.metadata.by_run().items():
            in_file = in_file[weights[in_file] > 0]
            for step in map(int, np.unique(behind[in_file][behind[in_file] <= steps])):
                chosen = in_file[behind[in_file] == step]
                label: tuple[str, str, int | None] = (
                    (file, file, None) if values is None else (f"{file}, step {step}", file, step)
                )
                share = float(100 * weights[chosen].sum() / weights[in_file].sum())
                sizes = (measurer.size(chosen), len(np.unique(topologies[chosen])), share)
                resolutions = measurer.resolutions(*measurer.split_weights(chosen))
                groups.append(Group(*label, *sizes, *measurer.spread(chosen), *resolutions))
                members.append(chosen)
        return Diversity(tuple(groups), values, window, _members=members, _measurer=measurer)
