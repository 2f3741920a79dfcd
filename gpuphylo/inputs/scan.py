"""`TreeScan`: trees that are read only when they are used."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO, NamedTuple

from gpuphylo.inputs.parts import Edit, Files
from gpuphylo.inputs.stream import EVERYTHING, TreeStream
from gpuphylo.runtime.messages import listed
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.trees import text
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import LABEL
from gpuphylo.trees.treeset import Tree, TreeSet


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

    def _stream(self) -> TreeStream:
        stream = TreeStream([self._files], thread_count(None), None)
        stream.announce(holds_trees=False)
        return stream

    def read(self) -> TreeSet:
        """Read all the trees into memory, as `read_trees` does.

        Returns
        -------
        TreeSet
        """
        return TreeSet(self._stream().forest(None))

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
            for forest in self._stream().batches(columns):
                sizes.append(len(forest))
                taxa.update(forest.taxa)
                yield forest.keeping(columns)

        threads = thread_count(self._files.threads)
        pieces = text.pieces(forests(), text.format_for(path, format), LABEL in columns, threads)
        text.write(path, pieces, self._files.paths, checks_suffix=format is None)
        collapsed = sum(getattr(edit, "collapsed", 0) for edit in self._files.edits)
        return WrittenTrees(sum(sizes), tuple(sorted(taxa)), collapsed)

    def __iter__(self) -> Iterator[Tree]:
        for forest in self._stream().batches(None):
            yield from TreeSet(forest)

    def __repr__(self) -> str:
        return f"<TreeScan of {listed([given.name for given in self._files.inputs])}>"


def files_of(scan: TreeScan) -> Files:
    return scan._files


def edited(stream: TreeStream, edit: Edit, lazy: bool) -> TreeSet | TreeScan:
    """The trees after an edit. If `lazy`, files are edited only as they are read."""
    if lazy and stream.files:
        files = stream.files[0]
        return TreeScan(replace(files, edits=(*files.edits, edit)))
    (forest,) = edit([stream.forest(EVERYTHING)])
    return TreeSet(forest)
