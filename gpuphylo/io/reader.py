"""Files to batches of trees, and batches to a forest."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io import limits
from gpuphylo.io.sampling import Sampling
from gpuphylo.io.sources import Source, latin_1_warning, open_text, source_name, source_path
from gpuphylo.runtime.memory import fewer_trees, require_memory, resident_memory
from gpuphylo.runtime.messages import counted, note, printable, warn
from gpuphylo.runtime.parallel import ordered_map, thread_count
from gpuphylo.runtime.progress import Progress
from gpuphylo.trees import ancestors
from gpuphylo.trees.forest import Forest, sorted_taxa
from gpuphylo.trees.metadata import TreeFile, TreeMetadata
from gpuphylo.trees.node_table import NodeTable, concatenate

if TYPE_CHECKING:
    from gpuphylo.io.blocks import Block
    from gpuphylo.io.parser import Parsed

_WORTH_TWO_PASSES = 64 << 20
_HUGE_TREE_BYTES = 3 << 20
_BYTES_A_TAXON = 620  # at the peak, mostly for its name in several tables


class Input(NamedTuple):
    """A source of trees, with its name in messages and the trees that are wanted of it."""

    source: Source
    name: str
    sampling: Sampling

    @property
    def size(self) -> int:
        """In bytes; 0 for what is not the path of a regular file, and so cannot be read twice."""
        source = self.source
        if isinstance(source, str | os.PathLike) and source != "-" and os.path.isfile(source):
            return os.path.getsize(source)
        return 0


def inputs_of(sources: Sequence[Any], sampling: Sampling) -> list[Input]:
    flat = [one for item in sources for one in (item if isinstance(item, list | tuple) else [item])]
    if not flat:
        raise InputError("no tree file was given")
    return [Input(source, source_name(source), sampling) for source in flat]


class Batch(NamedTuple):
    """Consecutive trees of one file, with the taxon numbers of the reader's registry."""

    node_table: NodeTable
    metadata: TreeMetadata

    def take(self, trees: Any) -> "Batch":
        return Batch(self.node_table.take(trees).copy(), self.metadata.take(trees))


class _MemoryWatch:
    """Stops a read before memory runs out, with an estimate of what all of it would take."""

    def __init__(self, given: Input) -> None:
        self._given, self._size, self._read, self._first = given, given.size, 0, (0, 0)
        self._has_met_huge_tree = False

    def before_parsing(self, block: "Block", threads: int) -> None:
        """One huge tree takes many times its text, and no check can run while it is parsed."""
        if block.chunk.size < _HUGE_TREE_BYTES or self._has_met_huge_tree:
            return
        from gpuphylo.io._tokens import count_commas

        longest = np.argmax(block.stops - block.starts)
        taxa = count_commas(block.chunk.text, block.starts[longest], block.stops[longest])
        has_more = self._size > 1.5 * block.chunk.size
        size = (taxa * _BYTES_A_TAXON + 4 * block.chunk.size) * (threads if has_more else 1)
        what = f"{printable(self._given.name)}: reading a tree of {taxa + 1:,} taxa"
        if taxa < limits.TAXA:  # a larger tree is refused for that reason
            require_memory(size, what, ["use fewer --threads"] * (has_more and threads > 1))
        self._has_met_huge_tree = True

    def passed(self, size: int, trees: int) -> None:
        self._read += size
        if self._read >> 23 != (self._read - size) >> 23:
            resident, (first_read, first_resident) = resident_memory(), self._first
            self._first = self._first if first_read else (self._read, resident)
            rate = (resident - first_resident) / (self._read - first_read) if first_read else 1
            step, rest = max(32 << 20, 8 * size), int(rate * (self._size - self._read))
            sampling, expected = self._given.sampling, trees * max(self._size // self._read, 1)
            # Unless a file is read twice, a burn-in given as a share holds all its trees at first.
            thinning_helps = not sampling.is_share or self._size > _WORTH_TWO_PASSES
            remedies = fewer_trees(expected // sampling.thin) if thinning_helps else []
            require_memory(step, f"{printable(self._given.name)}: reading on", remedies, rest)


class _Tally:
    """Numbers the trees of one file as they come, and keeps what has to be said of the file."""

    def __init__(self, given: Input, first_number: int = 1) -> None:
        self.file = TreeFile(given.name, source_path(given.source))
        self.run_sizes = [0]
        self._skipped, self._run_of = first_number - 1, dict[str, int]()
        self._weights: set[float] = set()
        self._ancestors, self._first_ancestor = 0, ""
        self._guesses: dict[str, str] = {}
        self._has_clock_rates = False

    @property
    def next_number(self) -> int:
        return self._skipped + self.file.trees + 1

    @property
    def is_weighted(self) -> bool:
        return len(self._weights) > 1

    def add(self, parsed: "Parsed") -> None:
        records, count = parsed.metadata.records, len(parsed.metadata)
        parsed.block.first_number = self.next_number
        records["number"] = records["sample"] = self.next_number + np.arange(count)
        self.file.trees += count
        if parsed.block.runs is None:
            self.run_sizes[0] += count
        else:
            self._number_within_runs(parsed.block.runs[:count], records)
        if not self.is_weighted:
            self._weights.update(np.unique(records["weight"])[:2].tolist())
        self._guesses = parsed.guesses | self._guesses
        self._has_clock_rates |= parsed.has_clock_rates
        self.file.lost_comment = self.file.lost_comment or parsed.lost_comment
        if parsed.ancestors:
            self._ancestors += len(parsed.ancestors)
            self._first_ancestor = self._first_ancestor or parsed.ancestors[0]

    def _number_within_runs(self, labels: list[str], records: Any) -> None:
        runs, samples = [], []
        for label in labels:
            runs.append(run := self._run_of.setdefault(label, len(self._run_of)))
            self.run_sizes += [0] * (run == len(self.run_sizes))
            self.run_sizes[run] += 1
            samples.append(self.run_sizes[run])
        records["run"], records["sample"], self.file.runs = runs, samples, list(self._run_of)

    def announce(self) -> None:
        name = printable(self.file.name)
        for guess, example in self._guesses.items():
            warn(f"{name}: {guess.format(example)}")
        if self._has_clock_rates:
            note(f"{name}: each tree's lengths were divided by its clock rate, to give ages.")
        if self._ancestors:
            ancestors.announce(name, self._first_ancestor, self._ancestors)
        if len(self.run_sizes) > 1:
            note(
                f"{name}: its Replicate_ID column parts it into {len(self.run_sizes):,} runs, "
                "each with its own burn-in."
            )


class Reader:
    """Reads files as batches of trees whose taxa are numbered alike, in `registry`."""

    def __init__(
        self, threads: int | None, progress: bool | None, annotations: bool = True
    ) -> None:
        from gpuphylo.io.parser import BlockParser
        from gpuphylo.io.taxa import TaxonRegistry

        self.threads, self.progress = thread_count(threads), progress
        self.registry = TaxonRegistry()
        self._parser, self._ranks = BlockParser(self.registry, annotations), itertools.count()

    def _all_trees(
        self,
        given: Input,
        tally: _Tally,
        wait: Callable[[], bool] | None = None,
        is_counting: bool = False,
    ) -> Iterator[Batch]:
        """Every tree of one file. A pass that only counts them leaves the talking to the next."""
        from gpuphylo.io.chunks import Fault, Unfinished
        from gpuphylo.io.formats import recognise

        def labelled(block: "Block") -> "Block":
            block.file, block.rank = tally.file, next(self._ranks)
            watch.before_parsing(block, self.threads)
            return block

        name, watch, warnings = printable(given.name), _MemoryWatch(given), []
        with (
            open_text(given.source, given.name) as stream,
            Progress("Reading", None, " trees", self.progress) as bar,
        ):
            layout = recognise(stream, wait)
            tally.file.is_mcmc_log = layout.is_revbayes_log
            try:
                for parsed in ordered_map(self._parser, map(labelled, layout.blocks), self.threads):
                    tally.add(parsed)
                    if len(parsed.node_table):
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
        if not is_counting:
            tally.announce()
            for warning in warnings:
                warn(f"{name}: {warning}")

    def quietly(self, given: Input) -> Iterator[Batch]:
        """Every tree of a file that has been read before."""
        return self._all_trees(given, _Tally(given), is_counting=True)

    def kept_trees(
        self,
        given: Input,
        topology_only: bool,
        spare_memory: bool = False,
        wait: Callable[[], bool] | None = None,
        first_number: int = 1,
    ) -> Iterator[Batch]:
        """The trees of one file that burn-in and thinning leave.

        A burn-in given as a share needs the number of trees. With `spare_memory`, a large file is
        read twice for that; otherwise all its trees are held until it ends.
        """
        sampling, tally = given.sampling, _Tally(given, first_number)
        batches: Iterable[Batch] = self._all_trees(given, tally, wait)
        if topology_only:
            batches = map(_topology, batches)
        run_sizes = tally.run_sizes
        if sampling.is_share and spare_memory and given.size > _WORTH_TWO_PASSES:
            counter = _Tally(given)
            for _ in self._all_trees(given, counter, is_counting=True):
                pass
            run_sizes = counter.run_sizes
        elif sampling.is_share:
            batches = list(batches)
        for batch in batches:
            kept = sampling.kept(batch.metadata, run_sizes)
            if len(kept):
                yield batch if len(kept) == len(batch.metadata) else batch.take(kept)
        sampling.check(tally.file, run_sizes, tally.is_weighted)

    def read(self, inputs: Sequence[Input], topology_only: bool = False) -> Forest:
        return self.assemble(
            [
                batch
                for given in inputs
                for batch in self.kept_trees(given, topology_only, given.sampling.thin > 1)
            ]
        )

    def assemble(self, batches: Sequence[Batch]) -> Forest:
        """Join batches, and number their taxa in the order of the names."""
        self.registry.check_loose_names()
        taxa, numbers = sorted_taxa(self.registry.names)
        metadata = TreeMetadata.of_batches([batch.metadata for batch in batches])
        table = concatenate([b.node_table for b in batches], [numbers] * len(batches), self.threads)
        if table.lengths.size and np.isnan(table.lengths[0]) and np.isnan(table.lengths).all():
            table = table.with_lengths(np.empty(0))  # the colons were in names or comments
        forest = Forest(ancestors.among_taxa(table, taxa, metadata), taxa, metadata)
        # Trees that were left out may have been the only ones to hold some taxon.
        return forest if forest.same_taxa else forest.without_absent_taxa()


def _topology(batch: Batch) -> Batch:
    bare = batch.node_table.keeping(ancestors.columns_to_keep(batch.node_table))
    # The nodes share their memory block with the lengths, and only a copy lets go of it.
    return Batch(bare.copy() if batch.node_table.lengths.size else bare, batch.metadata)
