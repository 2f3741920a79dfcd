"""`TreeScan`: trees that are read only when they are used."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING, NamedTuple, TypeAlias

from gpuphylo.errors import InputError
from gpuphylo.inputs.renaming import named_by_file
from gpuphylo.io import small_files
from gpuphylo.io.reader import Batch, Columns, Input, Reader
from gpuphylo.io.sources import source_path
from gpuphylo.runtime.files import is_special
from gpuphylo.runtime.messages import listed, printable
from gpuphylo.trees import text
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import LABEL
from gpuphylo.trees.treeset import Tree, TreeSet

if TYPE_CHECKING:
    from gpuphylo.inputs.source import TreeSource

Edit: TypeAlias = Callable[[Iterable[Forest]], Iterator[Forest]]
"""Gives the edited trees of one pass. What there is to say of them is said after the last."""


@dataclass(frozen=True, eq=False)
class Files:
    """What a scan holds."""

    inputs: Sequence[Input]
    topology_only: bool = False
    threads: int | None = None
    progress: bool | None = None
    wait: Callable[[], bool] | None = None
    """For a file that is still being written: pauses, and says whether to read on."""
    edits: tuple[Edit, ...] = ()
    name_by_file: bool = False
    _used: list[bool] = field(default_factory=list)

    @property
    def paths(self) -> list[str]:
        return [path for given in self.inputs if (path := source_path(given.source))]

    @property
    def has_only_renaming(self) -> bool:
        """Other edits depend on lengths, labels and annotations, whatever is wanted of them."""
        return all(getattr(edit, "is_renaming", False) for edit in self.edits)

    def batches(self, reader: Reader, columns: Columns, spare_memory: bool) -> Iterator[Batch]:
        for source, name, _ in self.inputs if self._used else ():
            if not isinstance(source, str | os.PathLike) or source == "-" or is_special(source):
                raise InputError(
                    f"{printable(name)} can be read only once, and this scan has read it. "
                    "Use read_trees to keep its trees."
                )
        self._used[:] = [True]
        batches = self._read(reader, () if self.topology_only else columns, spare_memory)
        if self.topology_only:
            batches = map(_marked_as_bare, batches)
        return named_by_file(batches) if self.name_by_file and not self.wait else batches

    def _read(self, reader: Reader, columns: Columns, spare_memory: bool) -> Iterator[Batch]:
        for group in small_files.grouped(self.inputs):
            if group.text and (batch := reader.joined_files(group, columns)):
                yield batch
                continue
            for given in group.inputs:
                spares = spare_memory or given.sampling.thin > 1
                yield from reader.kept_trees(given, columns, spares, self.wait)


def _marked_as_bare(batch: Batch) -> Batch:
    for file in batch.metadata.files:
        file.other_contents = file.other_contents or "whatever topology_only has left out"
    return batch


class WrittenTrees(NamedTuple):
    trees: int
    taxa: tuple[str, ...]
    collapsed: int


class TreeScan:
    """Tree files that are read each time they are used. Get one from `scan_trees`.

    Every function that takes a `TreeSet` takes a scan. Iterating over a scan gives one `Tree` at a
    time, and holds only a few in memory. With `lazy=True`, `root`, `collapse` and `prune` give a
    scan that edits its trees as they are read.
    """

    def __init__(self, files: Files) -> None:
        self._files = files

    def _source(self) -> "TreeSource":
        from gpuphylo.inputs.source import Options, TreeSource

        return TreeSource.of(self, options=Options(holds_trees=False))

    def read(self) -> TreeSet:
        """Read all the trees into memory, as `read_trees` does.

        Returns
        -------
        TreeSet
        """
        return TreeSet(self._source().forest(None))

    def write(
        self,
        path: str | os.PathLike[str] | IO[bytes],
        *,
        format: str | None = None,
        strip: str | Sequence[str] | None = None,
    ) -> WrittenTrees:
        """Save as Newick or NEXUS, in memory that does not grow with the trees.

        Parameters
        ----------
        path : path or binary file
            A name that ends in `.gz` is compressed. It must be none of the scan's own files.
        format : {"newick", "annotated", "nexus"}, optional
            By default NEXUS for `.nex`, `.nexus`, `.nxs`, `.trees` and `.t`; Newick with any
            annotations for `.tre` and `.tree`; and otherwise plain Newick.
        strip : str or list of str, optional
            Leave out any of "labels", "lengths" and "annotations".

        Returns
        -------
        named tuple
            The number of `trees`, their `taxa`, and the number of branches that were `collapsed`.
        """
        sizes = []
        taxa = set[str]()
        columns = text.columns_without(strip)

        def forests() -> Iterator[Forest]:
            for forest in self._source().batches(columns):
                sizes.append(len(forest))
                taxa.update(forest.taxa)
                yield forest.keeping(columns)

        pieces = text.pieces(forests(), text.format_for(path, format), LABEL in columns)
        text.write(path, pieces, self._files.paths, checks_suffix=format is None)
        collapsed = sum(getattr(edit, "collapsed", 0) for edit in self._files.edits)
        return WrittenTrees(sum(sizes), tuple(sorted(taxa)), collapsed)

    def __iter__(self) -> Iterator[Tree]:
        for forest in self._source().batches(None):
            yield from TreeSet(forest)

    def __repr__(self) -> str:
        return f"<TreeScan of {listed([given.name for given in self._files.inputs])}>"


def files_of(scan: TreeScan) -> Files:
    return scan._files
