"""`TreeStream`: passes over sets of trees, a batch at a time or all at once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from gpuphylo.inputs.parts import Files, HeldTrees, Part
from gpuphylo.io.batches import Batch, Columns, with_columns
from gpuphylo.io.forecast import memory_for
from gpuphylo.io.reader import Reader
from gpuphylo.runtime.memory import begin_job
from gpuphylo.runtime.messages import silenced, silently
from gpuphylo.runtime.parallel import batches
from gpuphylo.runtime.pool import lasting_threads
from gpuphylo.trees import ancestors
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import LABEL, LENGTH, concatenate

VALUES = (LENGTH, LABEL)
"""The columns that cost nothing to read. Annotations do."""
EVERYTHING = None

_NODES_PER_BATCH = 1 << 16


def _in_place_of_files(forest: Forest, _: Iterable[Forest]) -> Iterator[Forest]:
    yield forest


class TreeStream:
    """One or more sets of trees, end to end. Files are read only when trees are asked for."""

    def __init__(self, parts: Sequence[Part], threads: int, progress: bool | None) -> None:
        self.parts = parts
        self.held = [part for part in parts if isinstance(part, HeldTrees)]
        self.files = [part for part in parts if isinstance(part, Files)]
        self._threads = threads
        self._progress = progress
        self._unedited: dict[Files, TreeStream] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A result may hold its stream. Pickles get shared, so they hold trees and no paths."""
        parts = list(self.parts)
        for index, part in enumerate(parts):
            if isinstance(part, Files):
                with silenced():
                    forest = self.over(part).forest(EVERYTHING)
                parts[index] = Files((), edits=(partial(_in_place_of_files, forest),))
        return type(self), (parts, self._threads, None)

    def over(self, *parts: Part) -> Self:
        """Other trees, read in the same way."""
        return type(self)(parts, self._threads, self._progress)

    def announce(self, holds_trees: bool) -> None:
        """Lets a refusal for lack of memory say how much the whole job would need."""
        inputs = [given for files in self.files for given in files.inputs]
        begin_job(partial(memory_for, inputs, holds_trees, self._threads))

    @cached_property
    def reader(self) -> Reader:
        """An analysis sets the threads and the progress bar only where a scan has not."""
        threads = self._threads
        progress = self._progress
        for files in self.files[:1]:
            threads = files.threads or threads
            progress = progress if files.progress is None else files.progress
        return Reader(threads, progress)

    @property
    def bytes_to_read(self) -> int:
        return sum(given.size for files in self.files for given in files.inputs)

    @property
    def expected_nodes(self) -> int:
        """A generous guess at the number of nodes in all files, from the trees read so far."""
        inputs = [given for files in self.files for given in files.inputs]
        kept_bytes = sum(given.size / given.sampling.thin for given in inputs)
        return int(1.25 * kept_bytes * self.reader.nodes_per_byte)

    @property
    def paths_to_read(self) -> list[str]:
        return [path for files in self.files for path in files.paths]

    @property
    def taxon_names(self) -> list[str]:
        """By their numbers in `tables`. The list grows, and may name taxa of dropped trees."""
        return self.reader.registry.names

    def repeatable(self, checks: bool) -> Self:
        """The same trees, for several passes. Files are checked then, and a pipe is held."""
        parts = [
            part
            if isinstance(part, HeldTrees) or all(given.size for given in part.inputs)
            else HeldTrees(self.over(part).forest(EVERYTHING))
            for part in self.parts
        ]
        stream = self.over(*parts)
        stream.reader.checks_later_passes = checks
        return stream

    def _as_batch(self, forest: Forest, columns: Columns) -> Batch:
        numbers = self.reader.registry.register_names(forest.taxa)
        table = with_columns(forest.node_table, columns)
        if not np.array_equal(numbers, np.arange(len(numbers))):
            table = concatenate([table], [numbers], 1)
        return Batch(table, forest.metadata)

    def _edited(self, files: Files, columns: Columns) -> Iterator[Forest]:
        """An edit may need any column, and may rename taxa, so it gets a reader of its own."""
        is_repeat = files in self._unedited
        if not is_repeat:
            self._unedited[files] = self.over(replace(files, edits=()))
            self._unedited[files].reader.checks_later_passes = self.reader.checks_later_passes
        forests = self._unedited[files].batches(columns if files.has_only_renaming else EVERYTHING)
        for edit in files.edits:
            forests = edit(forests)
        return silently(forests) if is_repeat else forests

    def _tables_of(self, part: Part, columns: Columns) -> Iterator[Batch]:
        if isinstance(part, HeldTrees):
            return iter([self._as_batch(part.forest, columns)])
        if part.edits:
            return (self._as_batch(forest, columns) for forest in self._edited(part, columns))
        return part.batches(self.reader, columns, spare_memory=True)

    def tables(self, columns: Columns = (), sizes: list[int] | None = None) -> Iterator[Batch]:
        """One pass over the trees, whose taxa are numbered as in `taxon_names`.

        The number of trees in each set is appended to `sizes`.

        A name on a node with one child is a taxon if any later tree has it as a tip. So from the
        first such name that is in doubt, batches are held back until all files have been read. A
        file that is still being written has no end, and there the trees so far decide.
        """
        can_wait = not (self.reader.has_read_all or any(files.wait for files in self.files))
        waiting: list[Batch] = []
        for part in self.parts:
            trees = 0
            for batch in self._tables_of(part, columns):
                trees += len(batch.metadata)
                if waiting or len(ancestors.candidates(batch.node_table)[0]):
                    waiting.append(batch)
                else:
                    yield batch
                if waiting and not can_wait:
                    yield from silently(self._with_ancestors([waiting.pop()]))
            if sizes is not None:
                sizes.append(trees)
        self.reader.finish_pass()
        yield from self._with_ancestors(waiting)

    def _with_ancestors(self, held_back: Iterable[Batch]) -> Iterator[Batch]:
        for table, metadata in held_back:
            yield Batch(ancestors.among_taxa(table, self.taxon_names, metadata), metadata)

    def gathered(
        self, columns: Columns, sizes: list[int] | None = None, *, first_alone: bool = False
    ) -> Iterator[list[Batch]]:
        """As `tables`, but small files come several at a time, unless one is being written.

        With `first_alone`, the first batch does not wait for others, however small it is.
        """
        usual = 0 if any(files.wait for files in self.files) else _NODES_PER_BATCH
        least = 0 if first_alone else usual
        group = []
        nodes = 0
        for batch in self.tables(columns, sizes):
            group.append(batch)
            nodes += len(batch.node_table.nodes)
            if nodes >= least:
                yield group
                least = usual
                group = []
                nodes = 0
        if group:
            yield group

    def batches(self, columns: Columns = ()) -> Iterator[Forest]:
        """One pass over the trees, some at a time, each batch on the taxa that it holds."""
        if len(self.parts) == 1 and self.files and self.files[0].edits:
            return self._edited(self.files[0], columns)
        if self.files:
            return map(self.reader.assemble, self.gathered(columns))
        whole = self.forest(columns)
        runs = batches(whole.node_table.offsets, _NODES_PER_BATCH)
        return (whole.take(np.arange(run.start, run.stop)) for run in runs)

    def _forest_of(self, part: Part, columns: Columns) -> Forest:
        if isinstance(part, HeldTrees):
            return part.forest.keeping(with_columns(part.forest.node_table, columns).columns)
        self.reader.holds_trees = True
        if part.edits:
            tables = list(self._tables_of(part, columns))
        else:
            tables = list(part.batches(self.reader, columns, spare_memory=False))
        self.reader.finish_pass()
        return self.reader.assemble(tables)

    @lasting_threads()
    def forest_and_sizes(self, columns: Columns = ()) -> tuple[Forest, list[int]]:
        """All the trees at once, as they were given, and the number of trees in each set."""
        if len(self.parts) == 1:
            forest = self._forest_of(self.parts[0], columns)
            return forest, [len(forest)]
        forests = [self.over(part).forest(columns) for part in self.parts]
        return join(forests, self._threads), [len(forest) for forest in forests]

    def forest(self, columns: Columns = ()) -> Forest:
        return self.forest_and_sizes(columns)[0]

    def unsorted_forest_and_sizes(self, columns: Columns) -> tuple[Forest, list[int]]:
        """The same with the taxa in any order, which is quicker where there are very many."""
        if len(self.parts) == 1 and not self.files:
            return self.forest_and_sizes(columns)
        sizes: list[int] = []
        tables, metadata = zip(*self.tables(columns, sizes), strict=True)
        numbers = np.arange(len(self.taxon_names), dtype=np.int32)
        table = concatenate(tables, [numbers] * len(tables), self._threads)
        forest = Forest(table, tuple(self.taxon_names), TreeMetadata.of_batches(metadata))
        return forest if forest.same_taxa else forest.without_absent_taxa(), sizes

    def starts(self, count: int) -> Iterator[Forest]:
        """Up to `count` trees of each file or set, with all their columns, and with no burn-in."""
        for part in self.parts:
            if isinstance(part, HeldTrees):
                yield part.forest.take(np.arange(min(count, len(part.forest))))
            elif part.has_only_renaming:
                # Names as they are read would stay in the way of those that renaming gives.
                reader = Reader(1, False) if part.edits else self.reader
                found = (reader.first_trees(given, count) for given in part.inputs)
                yield from (reader.assemble([batch]) for batch in found if batch)
            else:
                taken = 0
                for forest in self.over(part).batches(EVERYTHING):
                    yield forest.take(np.arange(min(count - taken, len(forest))))
                    taken += len(forest)
                    if taken >= count:
                        break
