"""Trees whose topologies are held, while their lengths and annotations are read anew each time."""

from collections.abc import Iterator

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.scan import TreeScan, load
from gpuphylo.io.reader import Reader
from gpuphylo.runtime.messages import printable, unnoted
from gpuphylo.runtime.parallel import batches
from gpuphylo.trees import ancestors
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.node_table import NodeTable, concatenate

_NODES_A_BATCH = 1 << 16


class Passes:
    """A pipe can be read only once, so its trees are held whole, like those that are in memory."""

    def __init__(self, source: TreeScan | Forest, threads: int, progress: bool | None) -> None:
        self._scan, self._threads = None, threads
        if isinstance(source, TreeScan):
            is_files = all(given.size for given in source._inputs) and not source._topology_only
            self._scan = source if is_files else None
            source = load(source, is_files, threads, progress, annotations=not is_files)
        self.forest = source
        """The trees, perhaps with nothing but their topologies."""

    def whole(self) -> Forest:
        """The trees with their lengths and labels, all in memory."""
        with unnoted():
            return load(self._scan, False, self._threads, None) if self._scan else self.forest

    def has_lengths(self) -> bool:
        """Judging by the first trees."""
        return not np.isnan(next(self.batches())[1].lengths).all()

    def batches(self) -> Iterator[tuple[slice, NodeTable]]:
        """One pass: consecutive trees of `forest` with all that their files say of them."""
        if self._scan:
            yield from self._read_again(self._scan)
            return
        table = self.forest.node_table
        for trees in batches(table.offsets, _NODES_A_BATCH):
            yield trees, table.take(np.arange(trees.start, trees.stop))

    def _read_again(self, scan: TreeScan) -> Iterator[tuple[slice, NodeTable]]:
        """It takes the same trees by their numbers, even if a running chain has added more."""
        forest, reader, done = self.forest, Reader(self._threads, False), 0
        records, held = forest.metadata.records, forest.node_table
        number_of, numbers = {key: k for k, key in enumerate(name_keys(forest.taxa))}, list[int]()
        for file, given in enumerate(scan._inputs):
            wanted, first = records["number"][records["file"] == file], done
            for table, metadata in reader.quietly(given):
                found = metadata.records["number"]
                kept = wanted[slice(*np.searchsorted(wanted, [found[0], found[-1] + 1]))] - found[0]
                if not len(kept):
                    continue
                new_names = reader.registry.names[len(numbers) :]
                numbers += (
                    [number_of.get(key, 0) for key in name_keys(new_names)] if new_names else []
                )
                table = concatenate([table.take(kept)], [np.array(numbers, np.int32)], 1)
                with unnoted():
                    table = ancestors.among_taxa(table, forest.taxa, metadata)
                trees = slice(done, done + len(kept))
                before = held.nodes[held.offsets[trees.start] : held.offsets[trees.stop]]
                if not np.array_equal(table.nodes, before):
                    break
                yield trees, table
                if (done := trees.stop) == first + len(wanted):
                    break
            if done < first + len(wanted):
                raise InputError(f"{printable(given.name)} has changed while it was being read")
