"""`plausibility` and its result."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.plausibility import _scoring
from gpuphylo.analysis.result import Result, Table
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, bounds
from gpuphylo.runtime.messages import counted, listed, near_matches, printable, warn
from gpuphylo.runtime.options import choice
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.trees.induced import Ancestry
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.treeset import Tree, TreeSet, as_set

SCORES = ("one-sided", "symmetric")
_WORST = 10

Run = tuple[Array, Array, Array]
"""Some references' offsets and nodes, and each taxon's place in the large tree after a first -1."""


@dataclass(frozen=True, eq=False, repr=False)
class Plausibility(Result):
    _view = "distributions.draw_plausibility"
    _numbered = ("tree",)

    mean: float
    compared: int
    skipped: int
    """References with no split left."""
    scores: Array
    """For each reference: 0 agrees with the large tree, 1 shares nothing with it, NaN is skipped.
    """
    sizes: Array
    """For each reference, its taxa that the large tree has."""
    unknown_taxa: tuple[str, ...]
    _by_taxon: Table | None = field(kw_only=True)

    @property
    def worst(self) -> tuple[int, ...]:
        """The indices of the ten references with the highest scores."""
        return tuple(np.argsort(-self.scores, kind="stable")[: min(_WORST, self.compared)].tolist())

    @property
    def taxa_report(self) -> Any:
        """A DataFrame of the taxa by falling share of conflicts; None unless it was asked for."""
        import pandas

        return None if self._by_taxon is None else pandas.DataFrame(self._by_taxon)

    def _table(self) -> Table:
        trees = np.flatnonzero(~np.isnan(self.scores))
        return {"tree": trees, "taxa": self.sizes[trees], "score": self.scores[trees]}

    def _summary(self) -> str:
        worst = ", ".join(
            f"{tree + 1} ({self.scores[tree]:.3f})" for tree in self.worst[:3] if self.scores[tree]
        )
        skipped = (
            f"; {self.skipped:,} had no split and {'was' if self.skipped == 1 else 'were'} skipped"
            * bool(self.skipped)
        )
        return (
            f"The mean score of {counted(self.compared, 'reference')} is {self.mean:.6f}, where 0 "
            "is "
            f"full agreement{skipped}." + f" The worst are the trees {worst}." * bool(worst)
        )


def runs_of(columns: NodeTable, place_of: Array) -> Iterator[Run]:
    return (
        (bounds(columns.offsets, rows), columns.nodes, place_of)
        for rows in batches(columns.offsets)
    )


def places_of(ancestry: Ancestry, names: Sequence[str]) -> Array:
    return np.append(ancestry.place_of, np.int32(-1))[np.append(-1, ancestry.find(names))]


class Scorer:
    def __init__(self, large: TreeSet, score: str, taxa_report: bool, rooted: bool) -> None:
        self.large = large
        self.rooted = bool(rooted)
        self.is_symmetric = choice("score", score, SCORES) == "symmetric"
        self.ancestry = Ancestry(large._columns.topology(), large.taxa)
        self._by_place = np.zeros((len(large.taxa) * bool(taxa_report), 3), np.int64)
        self._counts: list[Array] = []

    def _score(self, run: Run) -> tuple[Array, Array]:
        counts, by_place = np.empty((len(run[0]) - 1, 4), np.int32), np.zeros_like(self._by_place)
        work = _scoring.scratch_for(int(np.diff(run[0]).max()))
        _scoring.score_references(*run, self.ancestry.maxima, self.rooted, work, counts, by_place)
        return counts, by_place

    def add(self, runs: Iterable[Run], threads: int, bar: Progress | None = None) -> None:
        for counts, by_place in ordered_map(self._score, runs, threads):
            self._counts.append(counts)
            self._by_place += by_place
            if bar:
                bar.advance(len(counts))

    def _taxon_table(self) -> Table:
        references, splits, blame = self._by_place[self.ancestry.place_of].T
        conflicts = blame / _scoring.ONE_CONFLICT
        share = np.where(splits > 0, conflicts / np.maximum(splits, 1), np.nan)
        order = np.argsort(-share, kind="stable")
        names = [self.large.taxa[taxon] for taxon in order.tolist()]
        return {
            "taxon": names,
            "references": references[order],
            "conflicts": conflicts[order].round(4),
            "share": share[order],
        }

    def result(self, unknown: Sequence[str], file: str) -> Plausibility:
        sizes, own, induced, shared = np.concatenate(self._counts).T
        large, unknown = self.large._origins.first_file, sorted(unknown)
        lacks = f"{counted(len(unknown), 'taxon', 'taxa')} of {printable(file)} ({listed(unknown)})"
        if not own.any():
            cause = (
                f"{large} lacks {lacks}.{near_matches(unknown, self.large.taxa)}" if unknown else ""
            )
            raise InputError(
                f"{printable(file)}: no reference can be compared, because none has a split on the "
                f"taxa of the large tree. {cause}".strip()
            )
        if unknown:
            warn(f"{large} lacks {lacks}; they were pruned from the references.")
        whole = own + induced if self.is_symmetric else own
        scores = np.where(
            own > 0, (whole - (1 + self.is_symmetric) * shared) / np.maximum(whole, 1), np.nan
        )
        compared = int(np.count_nonzero(own))
        return Plausibility(
            math.fsum(scores[own > 0].tolist()) / compared,
            compared,
            len(own) - compared,
            scores,
            sizes.copy(),
            tuple(unknown),
            _by_taxon=self._taxon_table() if len(self._by_place) else None,
        )


def plausibility(
    large: Tree | TreeSet,
    references: TreeSet | Tree,
    *,
    score: str = "one-sided",
    taxa_report: bool = False,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Plausibility:
    """Compare each reference with the subtree of `large` on the same taxa. Runs on the CPU.

    `"one-sided"` is the share of the reference's splits that the subtree lacks, as in RAxML;
    `"symmetric"` is their RF over both trees' splits. With `taxa_report`, each conflict goes to
    the taxon whose removal would end it and the most others in that reference, and a taxon's share
    is its conflicts over the splits of its references.

    >>> from gpuphylo import parse_trees
    >>> plausibility(parse_trees("((A,B),C,(D,(E,F)));"), parse_trees("((A,C),B,(E,F));")).mean
    0.5
    """
    count = intake.cpu_only(device, threads, "plausibility")
    trees = as_set(references, "references")
    large = intake.as_single(large, "the large tree", rooted)
    if missing is not None:
        trees = intake.on_same_taxa(trees, missing, rooted, count)
    intake.check_rooting(rooted, large, trees)
    intake.warn_of_weights(trees._origins, "plausibility")
    scorer = Scorer(large, score, taxa_report, rooted)
    place_of = places_of(scorer.ancestry, trees.taxa)
    with Progress("Plausibility", len(trees), " trees", progress) as bar:
        scorer.add(runs_of(trees._columns, place_of), count, bar)
    return scorer.result(
        [trees.taxa[taxon] for taxon in np.flatnonzero(place_of[1:] < 0)], trees._origins.first_file
    )
