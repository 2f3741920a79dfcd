"""Files to batches of trees, and batches to a forest."""

import collections
import contextlib
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.batches import Batch, Columns, with_columns
from gpuphylo.io.generations import ABANDONED
from gpuphylo.io.memory_watch import MemoryWatch
from gpuphylo.io.sampling import Sampling
from gpuphylo.io.small_files import Group
from gpuphylo.io.sources import latin_1_warning, open_text
from gpuphylo.io.tally import Measures, Tally
from gpuphylo.io.tree_input import Input
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, printable, silently, warn
from gpuphylo.runtime.parallel import ordered_map, thread_count
from gpuphylo.runtime.progress import Progress
from gpuphylo.trees import ancestors
from gpuphylo.trees.forest import Forest, sorted_taxa
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import ANNOTATION, concatenate, concatenate_and_count

if TYPE_CHECKING:
    from gpuphylo.io.blocks import Block
    from gpuphylo.io.newick.block_columns import Parsed

_MOST_NODES_HELD_BACK = 1 << 22
_WORTH_THREADS = 64 << 10


class Reader:
    """Reads files as batches of trees whose taxa are numbered alike, in `registry`."""

    def __init__(self, threads: int | None, progress: bool | None) -> None:
        from gpuphylo.io.newick.parser import BlockParser
        from gpuphylo.io.newick.taxa import TaxonRegistry

        self.threads = thread_count(threads)
        self.progress = progress
        self.registry = TaxonRegistry()
        self._ranks = itertools.count()
        self._last_sorted = (list[str](), sorted_taxa([]))
        self._parsers = {wanted: BlockParser(self.registry, wanted) for wanted in (False, True)}
        self.checks_later_passes = False
        self.holds_trees = False
        self._first_passes: dict[int, Tally] = {}
        self._small_files: dict[int, int] = {}
        self.has_read_all = False
        self.nodes_per_byte = 0.0
        """Of the text that was parsed last."""

    def finish_pass(self) -> None:
        if not self.has_read_all:
            self.registry.check_loose_names()
        self.has_read_all = True

    def _all_trees(
        self, given: Input, tally: Tally, columns: Columns, wait: Callable[[], bool] | None = None
    ) -> Iterator[Batch]:
        """Every tree of one file."""
        from gpuphylo.io.chunks import Fault, ReadOptions, Unfinished
        from gpuphylo.io.formats import recognise

        def labelled(block: "Block") -> "Block":
            block.file = tally.file
            block.rank = next(self._ranks)
            tally.look_for_runs(block)
            watch.before_parsing(block)
            return block

        def parse(block: "Block") -> tuple["Parsed", Measures]:
            parsed = self._parsers[wants_annotations](block, self.holds_trees)
            return parsed, tally.measure(parsed.node_table, parsed.metadata)

        name = printable(given.name)
        warnings = []
        wants_annotations = columns is None or ANNOTATION in columns
        threads = 1 if 0 < given.size < _WORTH_THREADS else self.threads
        options = ReadOptions(wait, threads, wants_annotations)
        with (
            open_text(given.source, given.name) as stream,
            Progress("Reading", None, " trees", self.progress) as bar,
            MemoryWatch(given, options) as watch,
        ):
            if stream.is_tree_sequence:
                yield from self._tree_sequence(stream, tally)
                return
            watch.expect_chunks(options.chunk_bytes(stream.plain_size))
            layout = recognise(stream, options)
            tally.file.is_mcmc_log = layout.is_revbayes_log
            tally.file.other_contents = layout.other_contents
            try:
                for parsed, measures in ordered_map(parse, map(labelled, layout.blocks), threads):
                    tally.add(parsed)
                    tally.keep(measures)
                    if len(parsed.node_table):
                        self.nodes_per_byte = len(parsed.node_table.nodes) / parsed.block.chunk.size
                        yield Batch(parsed.node_table, parsed.metadata)
                    bar.advance(len(parsed.node_table))
                    watch.passed(parsed.block.chunk.size, tally.file.trees)
                    if parsed.fault:
                        raise parsed.fault
            except Fault as fault:
                if not tally.file.trees:
                    fault = layout.explained(fault)
                if not (isinstance(fault, Unfinished) and tally.file.trees):
                    raise InputError(fault.message(given.name, tally.next_number)) from None
                tally.file.other_contents = "an unfinished tree"
                warnings.append(
                    f"tree {tally.next_number} is unfinished and was left out. "
                    "The file was cut short, or is still being written."
                )
        if not tally.file.trees:
            raise InputError(f"{name}: no tree found. Give a Newick, NEXUS, TNT or tree log file.")
        if layout.announced not in (None, tally.file.trees):
            found = counted(tally.file.trees, "tree")
            warnings.append(f"its count line says {layout.announced:,}, but it holds {found}")
        if layout.latin_1_words:
            warnings.append(latin_1_warning(layout.latin_1_words[0]))
        if layout.other_blocks:
            tally.file.other_contents = layout.other_blocks[0]
        tally.finish()
        for warning in warnings:
            warn(f"{name}: {warning}")

    def _tree_sequence(self, stream: Any, tally: Tally) -> Iterator[Batch]:
        from gpuphylo.io.tree_sequences import read_tree_sequence

        tally.file.other_contents = "a tree sequence"
        for forest in read_tree_sequence(stream, tally.file):
            batch = self._as_batch(forest)
            tally.keep(tally.measure(*batch))
            yield batch

    def _as_batch(self, forest: Forest) -> Batch:
        numbers = self.registry.register_names(forest.taxa)
        return Batch(concatenate([forest.node_table], [numbers], 1), forest.metadata)

    def _remembered(self, given: Input, tally: Tally, columns: Columns) -> Iterator[Batch]:
        tally.wants_checksums = True
        yield from self._all_trees(given, tally, columns)
        self._first_passes[id(given)] = tally

    def _again(self, given: Input, columns: Columns) -> Iterator[Batch]:
        """The trees of the first pass, even if a running chain has added more."""
        tally = self._first_passes[id(given)]
        expected = tally.checksums
        own_tally = given.tally()
        own_tally.keep_only_checksums()
        done = 0
        for batch in silently(self._all_trees(given, own_tally, columns)):
            if done + len(batch.metadata) > len(expected):
                batch = batch.take(np.arange(len(expected) - done))
            trees = slice(done, done + len(batch.metadata))
            if own_tally.checksums[trees] != expected[trees]:
                break
            yield Batch(batch.node_table, replace(batch.metadata, files=(tally.file,)))
            done = trees.stop
            if done == len(expected):
                return
        raise InputError(f"{printable(given.name)} has changed while it was being read")

    def kept_trees(
        self,
        given: Input,
        columns: Columns,
        spare_memory: bool = False,
        wait: Callable[[], bool] | None = None,
        first_number: int = 1,
    ) -> Iterator[Batch]:
        """The trees of one file that burn-in and thinning leave.

        A burn-in given as a share needs the number of trees, and a resumed chain abandons trees
        that have gone by. With `spare_memory`, a large file is looked through first for these;
        otherwise its trees are held until it ends.
        """
        tally = given.tally(first_number)
        is_first = id(given) not in self._first_passes
        if is_first and spare_memory and given.is_worth_two_passes:
            _read_generations(given, tally, self.threads)
            if _needs_all_trees(given.sampling) and not tally.sizes_ahead:
                collections.deque(self._remembered(given, tally, columns), maxlen=0)
        is_repeat = id(given) in self._first_passes
        batches: Iterator[Batch]
        if is_repeat:
            tally = self._first_passes[id(given)]
            batches = self._again(given, columns)
        elif self.checks_later_passes:
            batches = self._remembered(given, tally, columns)
        else:
            batches = self._all_trees(given, tally, columns, wait)
        batches = (_with_only(batch, columns) for batch in batches)
        if not (is_repeat or tally.sizes_ahead):
            if _needs_all_trees(given.sampling):
                batches = iter(list(batches))
            elif wait:
                batches = _held_back(batches, tally, 0)
            else:
                is_stream = spare_memory and not given.size
                batches = _held_back(batches, tally, _MOST_NODES_HELD_BACK if is_stream else None)
        for batch in batches:
            tally.place_in_runs(batch.metadata)
            sampling = _sampling_of(given, tally)
            if sampling.keeps_all and tally.runs is None:
                yield batch
            elif len(kept := sampling.kept(batch.metadata, tally.run_sizes)):
                yield batch if len(kept) == len(batch.metadata) else batch.take(kept)
        if is_first:
            _sampling_of(given, tally).check(tally.file, tally.run_sizes, tally.is_sorted_by_weight)

    def first_trees(self, given: Input, count: int) -> Batch | None:
        """A quick look at a file's start, burn-in included. None if there is a fault to report."""
        from gpuphylo.io.chunks import Fault, ReadOptions
        from gpuphylo.io.formats import recognise

        tally = given.tally()
        batches = []
        with contextlib.suppress(Fault), open_text(given.source, given.name) as stream:
            if stream.is_tree_sequence:
                batch = next(self._tree_sequence(stream, tally))
                return batch.take(np.arange(min(count, len(batch.metadata))))
            layout = recognise(stream, ReadOptions())
            tally.file.is_mcmc_log = layout.is_revbayes_log
            for block in layout.blocks:
                wanted = slice(count - tally.file.trees)
                block = replace(block, starts=block.starts[wanted], stops=block.stops[wanted])
                block.file = tally.file
                tally.look_for_runs(block)
                MemoryWatch(given, ReadOptions()).before_parsing(block)
                parsed = self._parsers[True](block)
                tally.add(parsed)
                if len(parsed.node_table):
                    batches.append(Batch(parsed.node_table, parsed.metadata))
                if parsed.fault or tally.file.trees >= count:
                    break
        return self._joined(batches) if batches else None

    def _joined(self, batches: list[Batch]) -> Batch:
        numbers = np.arange(len(self.registry.names), dtype=np.int32)
        table = concatenate([one.node_table for one in batches], [numbers] * len(batches), 1)
        return Batch(table, TreeMetadata.of_batches([one.metadata for one in batches]))

    def joined_files(self, group: Group, columns: Columns) -> Batch | None:
        """None if something must be said of one of them, and they are to be read one by one."""
        given = Input(io.BytesIO(group.text), "", Sampling())
        try:
            batches = list(silently(self._all_trees(given, tally := given.tally(), columns)))
        except InputError:
            return None
        if tally.has_remarks or tally.file.trees != len(group.inputs):
            return None
        if self.checks_later_passes:
            lines = zip(group.inputs, group.text.split(b"\n"), strict=True)
            for one, line in lines:
                if self._small_files.setdefault(id(one), hash(line)) != hash(line):
                    raise InputError(f"{printable(one.name)} has changed while it was being read")
        table, metadata = self._joined(batches)
        records = metadata.records
        records["file"] = np.arange(len(records))
        records["number"] = 1
        records["sample"] = 1
        return _with_only(Batch(table, TreeMetadata(group.files(), records)), columns)

    def _sorted_taxa(self) -> tuple[tuple[str, ...], Array]:
        """The names seldom change from one batch to the next, and sorting many of them is slow."""
        names, result = self._last_sorted
        if names != self.registry.names:
            names = self.registry.names.copy()
            result = sorted_taxa(names)
            self._last_sorted = (names, result)
        return result

    def _taxa_of(self, batches: Sequence[Batch]) -> tuple[tuple[str, ...], Array]:
        """Sorted names, and each registered taxon's place among them.

        The names may include taxa that these batches lack.
        """
        names = self.registry.names
        if sum(len(batch.node_table.nodes) for batch in batches) >= len(names):
            return self._sorted_taxa()
        nodes = np.concatenate([batch.node_table.nodes for batch in batches])
        present = np.unique(nodes[nodes >= 0])
        numbers = np.zeros(len(names), np.int32)
        taxa, numbers[present] = sorted_taxa([names[taxon] for taxon in present.tolist()])
        return taxa, numbers

    def assemble(self, batches: Sequence[Batch], threads: int | None = None) -> Forest:
        """Join batches, and number their taxa in the order of the names."""
        metadata = TreeMetadata.of_batches([batch.metadata for batch in batches])
        if any(ancestors.columns_to_keep(batch.node_table) for batch in batches):
            taxa, numbers = self._sorted_taxa()
        else:
            taxa, numbers = self._taxa_of(batches)
        threads = threads or self.threads
        tables = [batch.node_table for batch in batches]
        table, leaves = concatenate_and_count(tables, [numbers] * len(batches), threads)
        if table.lengths.size and np.isnan(table.lengths[0]) and np.isnan(table.lengths).all():
            table = table.with_lengths(np.empty(0))  # the colons were in names or comments
        if leaves == len(table) * len(taxa):
            return Forest(table, taxa, metadata).known_complete()
        forest = Forest(ancestors.among_taxa(table, taxa, metadata), taxa, metadata)
        forest = forest.counted(threads)
        # Trees that were left out may have been the only ones to hold some taxon.
        return forest if forest.same_taxa else forest.without_absent_taxa()


def _with_only(batch: Batch, columns: Columns) -> Batch:
    return Batch(with_columns(batch.node_table, columns), batch.metadata)


def _needs_all_trees(sampling: Sampling) -> bool:
    """Whether the number of a file's trees decides which of them are kept."""
    drops_some = sampling.amount > 0 or sampling.thin > 1
    return sampling.is_share or (
        drops_some and (sampling.only_of_chains or sampling.spares_lone_trees)
    )


def _sampling_of(given: Input, tally: Tally) -> Sampling:
    sampling = given.sampling
    if sampling.spares_lone_trees and tally.file.trees == 1:
        return Sampling()
    return Sampling() if sampling.only_of_chains and not tally.is_chain else sampling


def _read_generations(given: Input, tally: Tally, threads: int) -> None:
    """Find a chain's runs from its trees' names, which is far quicker than parsing the trees."""
    from gpuphylo.io.chunks import Fault, ReadOptions
    from gpuphylo.io.formats import recognise

    options = ReadOptions(threads=threads)
    with (
        contextlib.suppress(Fault),
        open_text(given.source, given.name) as stream,
        MemoryWatch(given, options) as watch,
    ):
        if stream.is_tree_sequence:
            return
        watch.expect_chunks(options.chunk_bytes(stream.plain_size))
        layout = recognise(stream, options)
        tally.file.is_mcmc_log = layout.is_revbayes_log
        for block in layout.blocks:
            is_cut = block.ends_open and not layout.is_revbayes_log
            tally.look_for_runs(block)
            tally.add_generations(block, len(block.starts) - is_cut)
            if tally.runs is None:
                return
            tally.sizes_ahead = tally.runs.sizes


def _held_back(batches: Iterator[Batch], tally: Tally, most_nodes: int | None) -> Iterator[Batch]:
    """A chain's trees wait, in case that it is resumed. At most so many nodes of them do."""
    waiting = collections.deque[Batch]()
    nodes = passed_on = 0
    for batch in batches:
        waiting.append(batch)
        nodes += len(batch.node_table.nodes)
        while waiting and (tally.runs is None or (most_nodes is not None and nodes > most_nodes)):
            oldest = waiting.popleft()
            nodes -= len(oldest.node_table.nodes)
            if tally.runs:
                tally.place_in_runs(oldest.metadata)
                passed_on += int(np.count_nonzero(oldest.metadata.records["sample"] != ABANDONED))
            yield oldest
    if tally.runs:
        first_waiting = tally.file.trees - sum(len(batch.metadata) for batch in waiting)
        if np.count_nonzero(tally.runs.sample_of[:first_waiting]) < passed_on:
            raise InputError(
                f"{printable(tally.file.name)}: the chain was resumed from so far back that trees "
                "which it abandons have been used already. Give the finished file by its name."
            )
    while waiting:
        yield waiting.popleft()
