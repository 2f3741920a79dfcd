"""`info`: what a set of trees holds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.result import Table, TabularResult, table_of
from gpuphylo.inputs.source import Trees, as_forest
from gpuphylo.runtime.messages import counted
from gpuphylo.trees.forest import Forest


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

    @classmethod
    def of(cls, name: str, forest: Forest) -> "FileInfo":
        table = forest.node_table
        # Three children at the top are how an unrooted binary tree is written.
        has_polytomy = table.count(table.nodes < -2) > (table.root_degrees() == 3)
        return cls(
            file=name,
            trees=len(forest),
            taxa=len(forest.taxa),
            same_taxa=forest.same_taxa,
            fewest_taxa=int(forest.leaf_counts.min()),
            most_taxa=int(forest.leaf_counts.max()),
            rooted_trees=int(forest.is_rooted.sum()),
            polytomous_trees=int(has_polytomy.sum()),
            lengths=bool((~np.isnan(table.lengths)).any()),
            labels=bool((table.labels >= 0).any()),
            weights=forest.metadata.weights() is not None,
        )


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


def info(trees: Trees) -> Info:
    """Say what a set of trees holds, file by file.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees.

    Returns
    -------
    Info

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> info(parse_trees("((A,B),(C,D)); (A,B,C,D);")).total.rooted_trees
    1
    """
    forest = as_forest(trees, None)
    total, owners = FileInfo.of("all", forest), forest.metadata.records["file"]
    names = {index: forest.metadata.files[index].name for index in np.unique(owners).tolist()}
    files = [
        FileInfo.of(name, forest.take(np.flatnonzero(owners == index)))
        if len(names) > 1
        else total._replace(file=name)
        for index, name in names.items()
    ]
    return Info(tuple(files), total, forest.taxa)
