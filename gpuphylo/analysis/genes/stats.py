"""`stats`: a row of statistics for each tree."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuphylo.analysis.genes import _shapes
from gpuphylo.analysis.genes.second_pass import FirstPass, digests_of
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_root_degrees
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.scan import TreeScan, edited
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import EVERYTHING, TreeStream
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, near_matches, warn
from gpuphylo.runtime.options import real_number, shown
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.trees.collapsing import Branches
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.heights import heights_in
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.support_scales import NO_SCALE, cutoffs_for, factors_to_one_scale
from gpuphylo.trees.support_values import SupportReader
from gpuphylo.trees.treeset import TreeSet

STATISTICS = (
    "taxa",
    "occupancy",
    "resolution",
    "length",
    "treeness",
    "height",
    "diameter",
    "root_to_tip_variance",
    "mean_support",
    "long_branch_sd",
    "cherries",
    "colless",
    "sackin",
    "gamma",
)
_NEED_A_ROOT = ("colless", "sackin", "gamma")


@dataclass(frozen=True, eq=False, repr=False)
class Stats(Result):
    """The result of `stats`. Its table has a row for each tree, and its plot the distributions.

    Attributes
    ----------
    columns : mapping
        An array for each statistic, with NaN where it is undefined.
    kept : numpy.ndarray
        Whether each tree is within all the bounds.
    trees : int
        The number of trees.
    kept_trees : TreeSet or TreeScan
        The trees that are kept. For a scan of files, it is a scan that reads them again.
    """

    _view = "genes.draw_stats"
    columns: Mapping[str, Array]
    kept: Array
    _bounds: list[tuple[str, float, bool]] = field(kw_only=True)
    """The column, the bound on that column's scale, and whether it is a minimum."""
    _failures: list[int] = field(kw_only=True)
    """How many trees fail each bound."""
    _first_pass: FirstPass = field(kw_only=True)
    _stream: TreeStream = field(kw_only=True)

    @property
    def trees(self) -> int:
        return len(self.kept)

    @property
    def kept_trees(self) -> TreeSet | TreeScan:
        if not self.kept.any():
            raise InputError(f"{self.summary} Loosen the bounds.")
        return edited(self._stream, self._keep, lazy=True)

    def _keep(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        for trees, forest in self._first_pass.same_trees(forests):
            if self.kept[trees].any():
                yield forest.take(np.flatnonzero(self.kept[trees]))

    @property
    def summary(self) -> str:
        taxa = self.columns["taxa"]
        span = " to ".join(f"{size:,}" for size in sorted({taxa.min(), taxa.max()}))
        found = f"{counted(self.trees, 'tree')} of {span} taxa."
        if not self._bounds:
            return found
        failures = ", ".join(
            f"{count:,} fail {name} {'≥' if is_least else '≤'} {bound:g}"
            for (name, bound, is_least), count in zip(self._bounds, self._failures, strict=True)
        )
        return f"{found} Kept {self.kept.sum():,}: {failures}."

    def to_columns(self) -> Table:
        metadata = self._first_pass.metadata
        head = {
            "tree": np.arange(self.trees),
            "name": metadata.names(),
            "file": metadata.file_names(),
        }
        return head | dict(self.columns) | {"kept": self.kept}


def _gammas(table: NodeTable, is_fit: Array) -> Array:
    """Pybus and Harvey's γ of the binary, ultrametric trees, from their sorted node heights."""
    out = np.full(len(table), np.nan)
    taxa = table.leaf_counts()
    for n in np.unique(taxa[is_fit & (taxa > 2)]).tolist():
        trees = np.flatnonzero(is_fit & (taxa == n))
        some = table.take(trees)
        ages = -np.sort(-heights_in(some)[some.nodes < 0].reshape(-1, n - 1))
        times = np.cumsum(np.arange(2, n + 1) * -np.diff(ages, append=0), axis=1)
        out[trees] = (times[:, :-1].mean(axis=1) / times[:, -1] - 0.5) * math.sqrt(12 * (n - 2))
    return out


def _shape_columns(table: NodeTable, rooted: bool) -> dict[str, Array]:
    out = np.full((len(table), len(_shapes.COLUMNS)), np.nan)
    most = np.diff(table.offsets).max()
    scratch = np.empty((3, most), np.int64), np.empty((_shapes.SCRATCH_ROWS, most))
    _shapes.measure_trees(table.offsets, table.nodes, table.lengths, rooted, *scratch, out)
    return dict(zip(_shapes.COLUMNS, out.T, strict=True))


def _columns_of(forest: Forest, rooted: bool, support: Array) -> dict[str, Array]:
    given = forest.node_table.keeping(["length"])
    taxa = forest.leaf_counts
    table = simplified(given, len(forest.taxa), rooted, 1)
    columns = _shape_columns(table, rooted)
    is_fit = (columns.pop("is_ultrametric") == 1) & np.isfinite(columns["colless"])
    columns["gamma"] = _gammas(table, is_fit & rooted)
    if not rooted:
        columns |= dict.fromkeys(_NEED_A_ROOT, np.full(len(forest), np.nan))
        if (given.root_degrees() < 3).any():  # taking the root away would cost a cherry
            as_written = simplified(given.topology(), len(forest.taxa), True, 1)
            columns["cherries"] = _shape_columns(as_written, True)["cherries"]
    splits = np.diff(table.offsets) - taxa - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        columns["resolution"] = splits / np.maximum(taxa - (2 if rooted else 3), 0)
    columns["mean_support"] = Branches(given).mean_by_tree(support, rooted)
    return columns | {"taxa": taxa, "cherries": columns["cherries"].astype(np.int64)}


def _checked_bounds(given: Any, is_least: bool, rooted: bool) -> Iterator[tuple[str, float, bool]]:
    option = "--min" if is_least else "--max"
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{option} takes a bound for each column, as in {{'taxa': 20}}")
    for name, bound in (given or {}).items():
        if name not in STATISTICS:
            close = near_matches([str(name)], STATISTICS)
            raise InputError(
                f"{option}: there is no column {shown(name)}.{close} "
                f"The columns are {', '.join(STATISTICS)}."
            )
        if name in _NEED_A_ROOT and not rooted:
            raise InputError(f"{option} {name} needs --rooted")
        yield name, real_number(f"{option} {name}", bound, -math.inf), is_least


def stats(
    trees: Trees,
    *,
    min: Mapping[str, float] | None = None,
    max: Mapping[str, float] | None = None,
    support_from: int | str | None = None,
    rooted: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Stats:
    """Statistics of each tree, by which genes can be ranked and filtered.

    The columns are `taxa`, `occupancy`, `resolution`, `length`, `treeness`, `height`, `diameter`,
    `root_to_tip_variance`, `mean_support`, `long_branch_sd`, `cherries`, `colless`, `sackin` and
    `gamma`. Files are read a batch at a time. A bound on `mean_support` may be 0.7 or 70, whichever
    scale a tree has. If the trees have both scales, that column is in percent.

    Parameters
    ----------
    min : mapping, optional
        The least value of some columns that a kept tree may have. NaN fails every bound.
    max : mapping, optional
        Likewise the greatest.
    support_from : int or str, optional
        The part of labels such as `88.5/97` to use, from 1, or the key of an annotation.
    rooted : bool
        Measure heights from the root, and not from the midpoint. The last three columns need it.

    Returns
    -------
    Stats

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> found = stats(parse_trees("((A:1,B:1):2,C:1,D:3); (A:1,B:1,C:1);"), min={"taxa": 4})
    >>> found.columns["treeness"].tolist(), found.kept.tolist()
    ([0.25, 0.0], [True, False])
    """
    unread: InputError | None = None
    with Options(rooted, None, "cpu", threads, progress, max_memory, holds_trees=False) as options:
        reader = SupportReader(support_from, threads=options.threads)
        source = TreeSource.of(trees, options=options).repeatable(checks=False)
        options = source.options
        bounds = [
            *_checked_bounds(min, True, options.rooted),
            *_checked_bounds(max, False, options.rooted),
        ]
        parts = []
        metadata = []
        degrees = []
        taxa = set[str]()
        digests = digests_of(source)

        def with_support() -> Iterator[tuple[Forest, Array, Array]]:
            """The first trees decide which annotation holds support, so this goes in order."""
            nonlocal unread
            for forest in source.batches(EVERYTHING):
                try:
                    support = reader.read(forest)
                except InputError as error:
                    if support_from is not None or any(
                        name == "mean_support" for name, _, _ in bounds
                    ):
                        raise
                    support = np.full(len(forest.node_table.nodes), np.nan)
                    unread = unread or error
                yield forest, support, reader.shown_scales(forest, support)

        def measured(batch: tuple[Forest, Array, Array]) -> tuple[Forest, dict[str, Array]]:
            forest, support, scales = batch
            return forest, _columns_of(forest, options.rooted, support) | {"scale": scales}

        for forest, part in ordered_map(measured, with_support(), options.threads):
            parts.append(part)
            metadata.append(forest.metadata)
            degrees.append(forest.node_table.root_degrees())
            taxa.update(forest.taxa)
    reader.report()
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["occupancy"] = columns["taxa"] / len(taxa)
    if unread:
        columns["mean_support"].fill(np.nan)
        warn(f"mean_support is left empty. {unread}")
    first_pass = FirstPass(TreeMetadata.of_batches(metadata), columns["taxa"], digests)
    check_root_degrees(options, first_pass.metadata, np.concatenate(degrees))
    kept = np.ones(len(columns["taxa"]), bool)
    failures = []
    shown_bounds = []
    scales = reader.seen_scales.completed(columns["scale"], first_pass.metadata)
    factors = factors_to_one_scale(scales)
    for name, bound, is_least in bounds:
        by_tree = np.full(len(kept), bound)
        if name == "mean_support":
            by_tree = cutoffs_for(bound, scales, first_pass.metadata)
            bound = next(iter((by_tree * factors)[scales > NO_SCALE].tolist()), bound)
        passes = columns[name] >= by_tree if is_least else columns[name] <= by_tree
        kept &= passes
        failures.append(int((~passes).sum()))
        shown_bounds.append((name, bound, is_least))
    columns["mean_support"] *= factors
    return Stats(
        {name: columns[name] for name in STATISTICS},
        kept,
        _bounds=shown_bounds,
        _failures=failures,
        _first_pass=first_pass,
        _stream=source.stream,
    )
