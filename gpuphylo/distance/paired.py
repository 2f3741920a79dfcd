"""`paired`: the distances of chosen pairs of trees."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuphylo.distance.graph import with_files
from gpuphylo.distance.metrics import listed
from gpuphylo.distance.metrics.dtypes import largest_value, result_dtype
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import options_for, source_of
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_rooting
from gpuphylo.inputs.profiles import profile_and_sizes, selection_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import on_common_taxa
from gpuphylo.io.tables.pairs import read_pairs
from gpuphylo.result import Result, Table
from gpuphylo.runtime import interop
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.messages import counted, note, warn
from gpuphylo.runtime.options import MetricName, Missing, Scale, Weights, whole_number
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.taxon_sets import FEWEST_TAXA, difference, taxa_of
from gpuphylo.trees.weights import weights_or_ones

_BYTES_PER_PAIR = 120


@dataclass(frozen=True, eq=False, repr=False)
class Paired(Result):
    """The result of `paired`. Its table and its arrays have a row for each pair.

    Its plot is the distance along the sequence or, with several lags, the mean against the lag.

    Attributes
    ----------
    distances : numpy.ndarray
        NaN for trees that share fewer than four taxa, with `missing="pairwise"`.
    pairs : numpy.ndarray
        (k, 2): the indices of `tree` and of `other`.
    taxa : numpy.ndarray
        The number of taxa on which the two were compared.
    fn, fp : numpy.ndarray or None
        For RF: the splits of `other` that `tree` lacks, and those of `tree` that `other` lacks.
    fn_rate, fp_rate : numpy.ndarray or None
        The same over all splits of `other`, and of `tree`. Of a star tree, the rate is 0.
    lags : numpy.ndarray or None
        Each pair's lag, if lags were given.
    metric : str
        The metric's name.
    intervals : numpy.ndarray or None
        (k, 2): for two tree sequences, the part of the genome on which a pair stands. It then
        weighs as much as that is long.
    mean : float
        The mean of the distances that are not NaN. A pair has the weight of its `tree`, or if those
        have no weights, of its `other`.
    """

    _view = "distributions.draw_paired"
    distances: Array
    pairs: Array
    taxa: Array
    fn: Array | None
    fp: Array | None
    fn_rate: Array | None
    fp_rate: Array | None
    lags: Array | None
    metric: str
    intervals: Array | None = field(default=None, kw_only=True)
    _label: str = field(kw_only=True)
    _metadata: TreeMetadata = field(kw_only=True)
    _others: int = field(kw_only=True)
    _weights: Array = field(kw_only=True)

    @property
    def mean(self) -> float:
        return self._mean_of(np.ones(len(self.distances), bool))

    def _mean_of(self, is_chosen: Array) -> float:
        weights = np.where(is_chosen & ~np.isnan(self.distances), self._weights, 0)
        return (
            float(np.average(np.nan_to_num(self.distances), weights=weights))
            if weights.any()
            else np.nan
        )

    @property
    def summary(self) -> str:
        pairs = counted(len(self.distances), "pair")
        if np.isnan(self.mean):
            return f"Of {pairs}, none has a distance."
        found = f"{self._label}: the mean of {pairs} is {self.mean:.6g}."
        if self.intervals is None:
            return found
        shared = np.diff(self.intervals).sum()
        return f"{found} They are paired by position, over a shared span of {shared:,.10g}."

    def to_columns(self) -> Table:
        columns = {"tree": self.pairs[:, 0], "other": self.pairs[:, 1], "taxa": self.taxa}
        columns["distance"] = self.distances
        more = {name: getattr(self, name) for name in ("fn", "fp", "fn_rate", "fp_rate")}
        more["lag"] = self.lags
        if self.intervals is not None:
            more |= {"left": self.intervals[:, 0], "right": self.intervals[:, 1]}
        columns |= {name: values for name, values in more.items() if values is not None}
        return with_files(columns, "other", self._metadata, self._others)


def _given_pairs(pairs: Any, sizes: list[int]) -> Array:
    if isinstance(pairs, str | os.PathLike):
        return read_pairs(pairs, sizes[0], sizes[-1])
    try:
        pairs = interop.on_host(pairs) if interop.is_on_gpu(pairs) else np.asarray(pairs)
    except ValueError:
        pairs = np.empty(0)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu" or not len(pairs):
        raise InputError("pairs must be whole numbers in the shape (k, 2), with at least one pair")
    ends = np.array([sizes[0], sizes[-1]])
    if (is_outside := (pairs < -ends) | (pairs >= ends)).any():
        row, side = np.argwhere(is_outside)[0]
        trees = counted(int(ends[side]), "tree")
        raise InputError(f"pairs[{row}]: the index {pairs[row, side]} is outside a set of {trees}")
    return pairs.astype(np.int64) % ends


def _chosen(sizes: list[int], lags: list[int] | None, pairs: Any, files: list[str]) -> Array:
    """Rows of an index into the first set, and one into the last."""
    if pairs is not None:
        return _given_pairs(pairs, sizes)
    if lags is None:
        if sizes[1] not in (1, sizes[0]):
            raise InputError(
                f"{files[0]} has {counted(sizes[0], 'tree')}, and {files[1]} has {sizes[1]:,}. To "
                "pair them in order, give equally many, or a single one in second place."
            )
        return np.column_stack((np.arange(sizes[0]), np.arange(sizes[0]) % sizes[1]))
    if max(lags) >= sizes[-1]:
        trees = counted(sizes[-1], "tree")
        raise InputError(f"{files[-1]}: a lag of {max(lags):,} leaves no pair among {trees}.")
    counts = [min(sizes[0], sizes[-1] - lag) for lag in lags]
    require_memory(_BYTES_PER_PAIR * sum(counts), f"{sum(counts):,} pairs", ["give fewer lags"])
    firsts = np.concatenate(list(map(np.arange, counts)))
    return np.column_stack((firsts, firsts + np.repeat(lags, counts)))


def _overlaps(metadata: TreeMetadata, sizes: list[int]) -> tuple[Array, Array] | None:
    """Of two tree sequences: the pairs of trees that meet on the genome, and where they do."""
    intervals = metadata.intervals()
    if intervals is None or sizes[1] == 1:
        return None
    sides = np.split(intervals, [sizes[0]])
    for side, first in zip(sides, (0, sizes[0]), strict=True):
        if (side[1:, 0] < side[:-1, 1]).any():
            file = metadata.take(np.array([first])).first_file
            raise InputError(
                f"{file}: these trees are not in the order of their positions, so they cannot be "
                "paired along the genome. Give one tree sequence on each side, or --pairs."
            )
    breakpoints = np.unique(intervals)
    lefts = breakpoints[:-1]
    trees = np.column_stack([np.searchsorted(side[:, 0], lefts, "right") - 1 for side in sides])
    is_covered = (trees >= 0).all(axis=1)
    for side, own in zip(sides, trees.T, strict=True):
        is_covered &= side[own, 1] > lefts
    if not is_covered.any():
        raise InputError(f"{metadata.first_file}: the two tree sequences share no position.")
    return trees[is_covered], np.column_stack((lefts, breakpoints[1:]))[is_covered]


def _require_same_taxa(forest: Forest, pairs: Array, shared: Array) -> None:
    if (differs := (forest.leaf_counts[pairs] != shared).any(axis=0)).any():
        one, other = pairs[:, differs.argmax()]
        names = ([forest.taxa[k] for k in taxa_of(forest, tree)] for tree in (one, other))
        raise InputError(
            f"{forest.metadata.describe(one)}: its taxa differ from those of "
            f"{forest.metadata.describe(other)}. {difference(*names)} Use --missing pairwise to "
            "compare each pair on the taxa that it shares."
        )


def _weights_of(metadata: TreeMetadata, pairs: Array) -> Array:
    first, second = weights_or_ones(metadata)[pairs]
    return first if np.ptp(first) or not np.ptp(second) else second


def _paired(
    source: TreeSource, distance: MetricOptions, lags: list[int] | None, given: Any, dtype: Any
) -> Paired:
    options = source.options
    dtype = result_dtype(dtype, distance.natural_dtype)
    if selection_of(source):
        profile, sizes = profile_and_sizes(source, distance.columns)
        forest = Forest(profile.node_table, profile.taxa, profile.metadata)
    else:
        forest, sizes = source.stream.unsorted_forest_and_sizes(distance.columns_to_read)
        forest = distance.with_support_labels(forest)
        check_rooting(options, forest)
        forest = on_common_taxa(forest, options) if options.may_prune else forest
    sizes = [sizes[0], sum(sizes[1:])] if sizes[1:] else sizes
    files = [forest.metadata.take(np.array([tree])).first_file for tree in (0, -1)]
    overlaps = None if lags or given is not None else _overlaps(forest.metadata, sizes)
    chosen = overlaps[0] if overlaps else _chosen(sizes, lags, given, files)
    pairs = np.ascontiguousarray((chosen + np.array([0, len(forest) - sizes[-1]])).T)
    taxa = listed.shared_taxa(forest, pairs)
    if not options.is_pairwise:
        _require_same_taxa(forest, pairs, taxa)
    elif too_few := int((taxa < FEWEST_TAXA).sum()):
        share = counted(too_few, "pair of trees shares", "pairs of trees share")
        warn(f"{share} fewer than four taxa; the distance is NaN.")
    distances, splits = listed.distances(forest, pairs, distance, source.engine)
    if (distances > largest_value(dtype)).any():
        raise InputError(f"dtype {dtype} is too narrow: a distance is {np.nanmax(distances):g}.")
    errors: list[Any] = [None] * 4
    if splits is not None:
        missed = splits[1::-1] - splits[2]
        rates = splits[1::-1].clip(1)
        counts = missed if options.is_pairwise else missed.astype(np.int64)
        errors = [*counts, *(missed / rates)]
    by_pair = None if lags is None else chosen[:, 1] - chosen[:, 0]
    fn, fp, fn_rate, fp_rate = errors
    return Paired(
        distances.astype(dtype),
        chosen,
        taxa,
        fn,
        fp,
        fn_rate,
        fp_rate,
        by_pair,
        distance.metric,
        _label=distance.label,
        _metadata=forest.metadata,
        _others=sizes[-1],
        intervals=overlaps[1] if overlaps else None,
        _weights=np.diff(overlaps[1]).ravel() if overlaps else _weights_of(forest.metadata, pairs),
    )


def paired(
    trees: Trees,
    other: Trees | None = None,
    *,
    against: Trees | None = None,
    lag: int | Sequence[int] | None = None,
    pairs: Any = None,
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    scale: Scale = "count",
    rooted: bool = False,
    missing: Missing = None,
    approx: float | None = None,
    seed: int = 0,
    dtype: Any = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
) -> Paired:
    """The distances of chosen pairs: tree i against tree i, trees some steps apart, or any list.

    Time and memory grow with the pairs. The two trees of a pair need the same taxa, unless
    `missing` says otherwise; different pairs do not.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees, such as estimates.
    lag : int or list of int, optional
        Compare tree i with tree i + lag, lag by lag.
    pairs : array of int or path, optional
        (k, 2) indices, of which the second is into `other` if that is given. A file is a table of
        two columns, which count from 1.
    other : TreeSet, Tree, TreeScan or Bipartitions, optional
        Their partners, such as the true trees. A single tree meets every tree.
    dtype : str or numpy.dtype, optional
        As for `distances`.
    approx : float, optional
        It changes nothing: chosen pairs are computed exactly.
    scheduler : str or distributed.Client, optional
        It changes nothing: chosen pairs are computed in this process.
    device : str
        A card can take CID, quartets and triplets of trees that all hold the same taxa.

    Returns
    -------
    Paired

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> trees = parse_trees("((A,B),C,(D,E)); ((A,B),C,D,E); ((A,C),B,(D,E));")
    >>> paired(trees, lag=1).distances.tolist(), paired(trees, trees[0]).fn.tolist()
    ([1, 3], [0, 1, 1])
    """
    distance = MetricOptions(
        metric, weights, scale, rooted, missing, approx, seed, lambda_, support_from
    )
    if lag is not None and pairs is not None:
        raise InputError("give --lag or --pairs, not both")
    if all(choice is None for choice in (other, against, lag, pairs)):
        raise InputError("say which trees to pair: give a second set (--against), --lag or --pairs")
    lags = None
    if lag is not None:
        given = list(lag) if isinstance(lag, list | tuple | range | np.ndarray) else [lag]
        lags = [whole_number("lag", one, 0) for one in given or [lag]]
    if approx is not None or scheduler is not None:
        note("Chosen pairs are computed exactly, and in this process.")
    distance = replace(distance, approx=None, rooted=rooted)
    with options_for(distance, device, threads, progress, max_memory) as options:
        source = source_of(trees, other, against, options)
        options = source.options
        return _paired(source, replace(distance, rooted=options.rooted), lags, pairs, dtype)
