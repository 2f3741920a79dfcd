"""Trees that are read only when they are used, and the one way to stream them."""

import os
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.reader import Batch, Input, Reader
from gpuphylo.io.sources import source_path
from gpuphylo.runtime.files import is_special
from gpuphylo.runtime.messages import listed, printable
from gpuphylo.trees import ancestors
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import concatenate
from gpuphylo.trees.treeset import Tree, TreeSet


class TreeScan:
    """Tree files that are read each time they are used. Get one from `scan_trees`.

    Every function that takes a `TreeSet` takes a scan. Iterating over a scan gives one `Tree` at a
    time, and holds only a few in memory.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        topology_only: bool = False,
        threads: int | None = None,
        progress: bool | None = None,
        wait: Callable[[], bool] | None = None,
    ) -> None:
        self._inputs, self._topology_only, self._wait = inputs, topology_only, wait
        self._threads, self._progress, self._was_used = threads, progress, False

    def read(self) -> TreeSet:
        """Read all the trees into memory, as `read_trees` does.

        Returns
        -------
        TreeSet
        """
        return TreeSet(load(self, False, None, None, annotations=True))

    def __iter__(self) -> Iterator[Tree]:
        for forest in TreeStream([self], None, None, annotations=True).forests():
            yield from TreeSet(forest)

    def __repr__(self) -> str:
        return f"<TreeScan of {listed([given.name for given in self._inputs])}>"

    def _reader(self, threads: int | None, progress: bool | None, annotations: bool) -> Reader:
        """The arguments count only where the scan was not given its own."""
        progress = progress if self._progress is None else self._progress
        return Reader(self._threads or threads, progress, annotations and not self._topology_only)

    def _use(self) -> Sequence[Input]:
        for given in self._inputs if self._was_used else ():
            source = given.source
            if not isinstance(source, str | os.PathLike) or source == "-" or is_special(source):
                raise InputError(
                    f"{printable(given.name)} can be read only once, and this scan has read it. "
                    "Use read_trees to keep its trees."
                )
        self._was_used = True
        return self._inputs


def paths_of(scan: TreeScan) -> list[str]:
    """The files that no output may overwrite."""
    return [path for given in scan._inputs if (path := source_path(given.source))]


def load(
    scan: TreeScan,
    topology_only: bool,
    threads: int | None,
    progress: bool | None,
    annotations: bool = False,
) -> Forest:
    reader = scan._reader(threads, progress, annotations)
    return reader.read(scan._use(), topology_only or scan._topology_only)


class TreeStream:
    """One pass over scans and forests, in batches whose taxa are numbered alike."""

    def __init__(
        self,
        sources: Sequence[TreeScan | Forest],
        threads: int | None,
        progress: bool | None,
        annotations: bool = False,
    ) -> None:
        scans = [source for source in sources if isinstance(source, TreeScan)]
        self.reader = (
            scans[0]._reader(threads, progress, annotations) if scans else Reader(threads, progress)
        )
        self._sources = sources
        self.sizes = [0] * len(sources)
        """How many trees each source has given so far."""

    @property
    def taxon_names(self) -> list[str]:
        """By taxon number. The list grows during the pass, and may name taxa of dropped trees."""
        return self.reader.registry.names

    def _batches_of(self, source: TreeScan | Forest, topology_only: bool) -> Iterator[Batch]:
        if isinstance(source, TreeScan):
            topology_only |= source._topology_only
            for given in source._use():
                yield from self.reader.kept_trees(given, topology_only, True, source._wait)
            return
        table, numbers = source.node_table, self.reader.registry.register_names(source.taxa)
        if not np.array_equal(numbers, np.arange(len(numbers))):
            table = concatenate([table], [numbers], 1)
        yield Batch(table, source.metadata)

    def batches(self, topology_only: bool = True) -> Iterator[Batch]:
        """The trees in order.

        A name on a node with one child is a taxon if any later tree has it as a tip. So from the
        first such name that is in doubt, batches are held back until all files have been read. A
        file that is still being written has no end, and there the trees so far decide.
        """
        waiting: list[Batch] = []
        for index, source in enumerate(self._sources):
            can_wait = isinstance(source, Forest) or source._wait is None
            for batch in self._batches_of(source, topology_only):
                self.sizes[index] += len(batch.metadata)
                if waiting or (can_wait and len(ancestors.candidates(batch.node_table)[0])):
                    waiting.append(batch)
                else:
                    yield batch
        self.reader.registry.check_loose_names()
        for table, metadata in waiting:
            yield Batch(ancestors.among_taxa(table, self.taxon_names, metadata), metadata)

    def forests(self) -> Iterator[Forest]:
        """The trees in order, some at a time."""
        return (self.reader.assemble([batch]) for batch in self.batches(topology_only=False))
