"""`info`: what a set of trees holds."""

import collections
import itertools
import os
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import VALUES
from gpuphylo.io.batches import Batch
from gpuphylo.result import Table, TabularResult, table_of
from gpuphylo.runtime.messages import counted
from gpuphylo.trees.metadata import TreeFile


class FileInfo(NamedTuple):
    file: str
    trees: int
    taxa: int
    same_taxa: bool
    fewest_taxa: int
    most_taxa: int
    rooted_trees: int
    polytomous_trees: int
    lengths: bool
    labels: bool
    weights: bool

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickles get shared, and so name no folder."""
        return FileInfo, (os.path.basename(self.file), *self[1:])


@dataclass
class _Tally:
    taxa: set[int] = field(default_factory=set)
    sizes: set[int] = field(default_factory=set)
    weights: set[float] = field(default_factory=set)
    counts: collections.Counter[str] = field(default_factory=collections.Counter)

    def merge(self, other: "_Tally") -> None:
        for name, values in vars(other).items():
            getattr(self, name).update(values)

    def row(self, name: str) -> FileInfo:
        return FileInfo(
            file=name,
            trees=self.counts["trees"],
            taxa=len(self.taxa),
            same_taxa=min(self.sizes) == len(self.taxa),
            fewest_taxa=min(self.sizes),
            most_taxa=max(self.sizes),
            rooted_trees=self.counts["rooted"],
            polytomous_trees=self.counts["polytomous"],
            lengths=self.counts["lengths"] > 0,
            labels=self.counts["labels"] > 0,
            weights=len(self.weights) > 1,
        )


def _add(batch: Batch, by_file: dict[TreeFile, _Tally]) -> None:
    table, metadata = batch
    owners = metadata.records["file"]
    offsets = table.offsets.tolist()
    flags = {
        "trees": np.ones(len(table), bool),
        "rooted": metadata.rooted(table.root_degrees()),
        # Three children at the top are how an unrooted binary tree is written.
        "polytomous": table.count(table.nodes < -2) > (table.root_degrees() == 3),
    }
    if table.lengths.size:
        flags["lengths"] = table.count(~np.isnan(table.lengths)) > 0
    if table.labels.size:
        flags["labels"] = table.count(table.labels >= 0) > 0
    cuts = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(table)]
    counts = {
        name: np.add.reduceat(one, cuts[:-1], dtype=int).tolist() for name, one in flags.items()
    }
    sizes = table.leaf_counts().tolist()
    weights = metadata.records["weight"].tolist()
    for run, (start, stop) in enumerate(itertools.pairwise(cuts)):
        tally = by_file[metadata.files[owners[start]]]
        nodes = table.nodes[offsets[start] : offsets[stop]]
        leaves = nodes[nodes >= 0]
        tally.taxa.update(
            (np.flatnonzero(np.bincount(leaves)) if stop > start + 1 else leaves).tolist()
        )
        tally.sizes.update(sizes[start:stop])
        if len(tally.weights) < 2:
            tally.weights.update(weights[start:stop])
        tally.counts.update({name: own[run] for name, own in counts.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Info(TabularResult):
    """The result of `info`. Its table has a row for each file, and one for all of them.

    Attributes
    ----------
    files : tuple
        A named tuple for each file, with `file`, `trees`, `taxa`, `same_taxa`, `fewest_taxa`,
        `most_taxa`, `rooted_trees`, `polytomous_trees`, `lengths`, `labels` and `weights`.
    total : tuple
        The same for all the files together.
    taxa : tuple of str
        The names of all leaves, sorted.
    """

    files: tuple[FileInfo, ...]
    total: FileInfo
    taxa: tuple[str, ...]

    @property
    def summary(self) -> str:
        return f"{counted(self.total.trees, 'tree')} on {counted(len(self.taxa), 'taxon', 'taxa')}."

    def to_columns(self) -> Table:
        return table_of(
            [*self.files, self.total] if self.files[1:] else self.files, FileInfo._fields
        )


def info(
    trees: Trees,
    *,
    max_memory: int | str | None = None,
) -> Info:
    """Say what a set of trees holds, file by file.

    Parameters
    ----------

    Returns
    -------
    Info

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> info(parse_trees("((A,B),(C,D)); (A,B,C,D);")).total.rooted_trees
    1
    """
    with Options(max_memory=max_memory, holds_trees=False) as options:
        source = TreeSource.of(trees, options=options)
        by_file = collections.defaultdict[TreeFile, _Tally](_Tally)
        total = _Tally()
        for batch in source.stream.tables(VALUES):
            _add(batch, by_file)
    for tally in by_file.values():
        total.merge(tally)
    files = tuple(tally.row(file.name) for file, tally in by_file.items())
    return Info(
        files, total.row("all"), tuple(sorted(source.stream.taxon_names[k] for k in total.taxa))
    )
