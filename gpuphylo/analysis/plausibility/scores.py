"""`plausibility` and its result."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, get_args

import numpy as np

from gpuphylo.analysis.plausibility import _scoring
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_root_degrees
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import only_tree
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import (
    on_common_taxa,
)
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array, bounds
from gpuphylo.runtime.messages import counted, listed, near_matches, tree_at, warn
from gpuphylo.runtime.options import Missing, PlausibilityScore, choice
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.induced import Ancestry
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.treeset import TreeSet
from gpuphylo.trees.weights import weights_or_ones

_WORST = 10


class _References(NamedTuple):
    """Some of the reference trees, as the kernel takes them."""

    offsets: Array
    nodes: Array
    position_of: Array
    """Entry t + 1 is taxon t's position in the large tree, or -1. Entry 0 is -1."""


@dataclass(frozen=True, eq=False, repr=False)
class Plausibility(Result):
    """The result of `plausibility`. Its table has a row for each reference that was compared.

    Attributes
    ----------
    mean : float
        The mean score of those references. Tree weights count.
    compared : int
        Their number.
    skipped : int
        The number of references that have no split on the taxa of the large tree.
    scores : numpy.ndarray
        For each reference, from 0 for full agreement to 1 for no split in common; NaN if skipped.
    sizes : numpy.ndarray
        For each reference, how many of its taxa the large tree has.
    unknown_taxa : tuple of str
        The references' taxa that the large tree lacks.
    worst : tuple of int
        The indices of the ten references with the highest scores.
    taxa_report : pandas.DataFrame or None
        The taxa by falling share of conflicts, if that was asked for.
    """

    _view = "distributions.draw_plausibility"

    mean: float
    compared: int
    skipped: int
    scores: Array
    sizes: Array
    unknown_taxa: tuple[str, ...]
    _by_taxon: Table | None = field(kw_only=True)
    _metadata: TreeMetadata = field(kw_only=True)

    @property
    def worst(self) -> tuple[int, ...]:
        return tuple(np.argsort(-self.scores, kind="stable")[: min(_WORST, self.compared)].tolist())

    @property
    def taxa_report(self) -> Any:
        import pandas

        return None if self._by_taxon is None else pandas.DataFrame(self._by_taxon)

    def to_columns(self) -> Table:
        trees = np.flatnonzero(~np.isnan(self.scores))
        return {
            "tree": trees,
            "taxa": self.sizes[trees],
            "score": self.scores[trees],
            "file": self._metadata.take(trees).file_names(),
        }

    @property
    def summary(self) -> str:
        worst = ", ".join(
            f"{tree_at(tree)} ({self.scores[tree]:.3f})"
            for tree in self.worst[:3]
            if self.scores[tree]
        )
        verb = "was" if self.skipped == 1 else "were"
        skipped = f"; {self.skipped:,} had no split and {verb} skipped" if self.skipped else ""
        return (
            f"The mean score of {counted(self.compared, 'reference')} is {self.mean:.6f}, where 0 "
            f"is full agreement{skipped}.{f' The worst are {worst}.' if worst else ''}"
        )


class _Scorer:
    def __init__(self, large: Forest, score: str, taxa_report: bool, rooted: bool) -> None:
        self.large = large
        self.rooted = bool(rooted)
        self.is_symmetric = choice("score", score, get_args(PlausibilityScore)) == "symmetric"
        self.ancestry = Ancestry(large.node_table.topology(), large.taxa)
        self._by_position = np.zeros((len(large.taxa) * bool(taxa_report), 3))
        self._counts: list[Array] = []
        self._unknown: set[int] = set()
        self.metadata: list[TreeMetadata] = []
        self.root_degrees: list[Array] = []

    def _references(self, source: TreeSource) -> Iterator[tuple[_References, float]]:
        position_of = np.array([-1], np.int32)
        in_large = np.append(self.ancestry.position_of, -1)
        for table, metadata in source.stream.tables():
            if new_names := source.stream.taxon_names[len(position_of) - 1 :]:
                new_positions = in_large[self.ancestry.find(new_names)].astype(np.int32)
                position_of = np.append(position_of, new_positions)
            if position_of[1:].min() < 0:
                leaves = table.nodes[table.nodes >= 0]
                self._unknown.update(np.unique(leaves[position_of[leaves + 1] < 0]).tolist())
            self.metadata.append(metadata)
            self.root_degrees.append(table.root_degrees())
            weights = metadata.records["weight"]
            runs = batches(table.offsets)
            if len(self._by_position) and np.ptp(weights):  # a call tallies trees of one weight
                ends = [*(np.flatnonzero(np.diff(weights)) + 1).tolist(), len(weights)]
                runs = list(map(slice, [0, *ends], ends))
            for rows in runs:
                references = _References(bounds(table.offsets, rows), table.nodes, position_of)
                yield references, float(weights[rows.start])

    def _score(self, weighted: tuple[_References, float]) -> tuple[Array, Array]:
        references, weight = weighted
        counts = np.empty((len(references.offsets) - 1, 4), np.int32)
        by_position = np.zeros(self._by_position.shape, np.int64)
        scratch = _scoring.scratch_for(int(np.diff(references.offsets).max()))
        _scoring.score_references(
            *references, self.ancestry.lca_table, self.rooted, scratch, counts, by_position
        )
        return counts, by_position * weight

    def add(self, source: TreeSource, bar: Progress) -> None:
        """Score the references as they are read. None of them is kept."""
        threads = source.options.threads
        for counts, by_position in ordered_map(self._score, self._references(source), threads):
            self._counts.append(counts)
            self._by_position += by_position
            bar.advance(len(counts))

    def _taxon_table(self) -> Table:
        references, splits, blame = self._by_position[self.ancestry.position_of].T
        conflicts = blame / _scoring.ONE_CONFLICT
        share = np.where(splits > 0, conflicts / np.where(splits > 0, splits, 1), np.nan)
        order = np.argsort(-share, kind="stable")
        names = [self.large.taxa[taxon] for taxon in order.tolist()]
        return {
            "taxon": names,
            "references": references[order]
            if (references % 1).any()
            else references[order].astype(int),
            "conflicts": conflicts[order].round(4),
            "share": share[order],
        }

    def result(self, taxon_names: Sequence[str]) -> Plausibility:
        sizes, reference_splits, induced, shared = np.concatenate(self._counts).T
        large = self.large.metadata.first_file
        file = self.metadata[0].first_file
        unknown = sorted(taxon_names[taxon] for taxon in self._unknown)
        lacks = f"{counted(len(unknown), 'taxon', 'taxa')} of {file} ({listed(unknown)})"
        if not reference_splits.any():
            cause = (
                f"{large} lacks {lacks}.{near_matches(unknown, self.large.taxa)}" if unknown else ""
            )
            raise InputError(
                f"{file}: no reference can be compared, because none has a split on the "
                f"taxa of the large tree. {cause}".strip()
            )
        if unknown:
            warn(f"{large} lacks {lacks}; they were pruned from the references.")
        whole = reference_splits + induced if self.is_symmetric else reference_splits
        scores = np.where(
            reference_splits > 0,
            (whole - (1 + self.is_symmetric) * shared) / np.maximum(whole, 1),
            np.nan,
        )
        compared = int(np.count_nonzero(reference_splits))
        metadata = TreeMetadata.of_batches(self.metadata)
        weights = weights_or_ones(metadata)[reference_splits > 0]
        total = math.fsum((scores[reference_splits > 0] * weights).tolist())
        return Plausibility(
            total / float(weights.sum()) if weights.any() else math.nan,
            compared,
            len(reference_splits) - compared,
            scores,
            sizes.copy(),
            tuple(unknown),
            _by_taxon=self._taxon_table() if len(self._by_position) else None,
            _metadata=metadata,
        )


def plausibility(
    large: Trees,
    references: Trees,
    *,
    score: PlausibilityScore = "one-sided",
    taxa_report: bool = False,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Plausibility:
    """Compare each reference with the subtree of `large` on the same taxa. Runs on the CPU.

    The time for a reference hardly depends on the size of the large tree. The references of a
    `TreeScan` are scored as they are read, and are not kept.

    Parameters
    ----------
    large : Tree, or a TreeSet or TreeScan of one topology
        The tree to judge.
    references : TreeSet, Tree, TreeScan or Bipartitions
        Small, trusted trees. Taxa that the large tree lacks are pruned from them, with a warning.
    score : {"one-sided", "symmetric"}
        "one-sided" is the share of a reference's splits that the subtree lacks, as in RAxML.
        "symmetric" is their RF over the splits of both.
    taxa_report : bool
        Whether to charge each conflict to the taxon whose removal would end it.
    missing : "common", optional
        First prune the references to the taxa that all of them hold.
    device : str
        Asking for a GPU brings a warning.

    Returns
    -------
    Plausibility

    References
    ----------
    Dao, Flouri and Stamatakis. Automated plausibility analysis of large phylogenies.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> plausibility(parse_trees("((A,B),C,(D,(E,F)));"), parse_trees("((A,C),B,(E,F));")).mean
    0.5
    """
    choice("score", score, get_args(PlausibilityScore))
    options = Options(
        rooted, missing, device, threads, progress, max_memory, cpu_only="plausibility"
    )
    with options:
        source = TreeSource.of(references, options=options, roles=["references"])
        options = source.options
        tree = only_tree(source.beside(large, "the large tree"), "the large tree", ())
        if missing is not None:
            source = source.beside(TreeSet(on_common_taxa(source.forest(), options)), "references")
        scorer = _Scorer(tree, score, taxa_report, options.rooted)
        # A scan shows its own progress.
        with Progress("Plausibility", None, " trees", not source.stream.files and progress) as bar:
            scorer.add(source, bar)
    metadata = TreeMetadata.of_batches([tree.metadata, *scorer.metadata])
    root_degrees = np.concatenate([tree.node_table.root_degrees(), *scorer.root_degrees])
    check_root_degrees(options, metadata, root_degrees)
    return scorer.result(source.stream.taxon_names)
