"""What is learnt of a file while its trees go by: their numbers, their runs, and remarks."""

import os
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuphylo.io.generations import Runs, generations_of
from gpuphylo.io.sampling import Sampling
from gpuphylo.io.sources import Source, source_path
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.files import stamp_of
from gpuphylo.runtime.messages import counted, note, printable, warn
from gpuphylo.trees import ancestors
from gpuphylo.trees.dating import lengths_and_ages
from gpuphylo.trees.metadata import TreeFile, TreeMetadata
from gpuphylo.trees.node_table import NodeTable

if TYPE_CHECKING:
    from gpuphylo.io.blocks import Block
    from gpuphylo.io.newick.block_columns import Parsed

_CHAIN_SUFFIXES = (".t", ".trees", ".treelist")


class Measures(NamedTuple):
    """The parsing threads compute these, since each takes a pass over the trees' nodes."""

    traces: Array | None
    checksums: list[int]


def _checksums(table: NodeTable) -> list[int]:
    from gpuphylo.trees._walks import checksum_trees

    checksums = np.empty(len(table), np.uint64)
    bits = table.lengths.view(np.uint64)
    checksum_trees(table.offsets, table.nodes, table.lengths, bits, checksums)
    return checksums.tolist()


class Tally:
    def __init__(self, source: Source, name: str, sampling: Sampling, first_number: int) -> None:
        path = source_path(source)
        self.file = TreeFile(name, path, stamp=stamp_of(path))
        self.runs: Runs | None = None
        """Given if the trees carry generations or a `Replicate_ID`."""
        self.sizes_ahead: list[int] = []
        """The runs' sizes, if they were found before the trees. They hold though the file grows."""
        self.wants_checksums = False
        self.checksums: list[int] = []
        """For each tree, if wanted. They show whether a later pass reads the same trees."""
        self._suffix = os.path.splitext(name.lower().removesuffix(".gz"))[1]
        self._skipped = first_number - 1
        self._gaps = 0
        self._has_looked_for_runs = False
        self._generations: list[int] = []
        self._traces: list[Array] = []
        self._wants_traces = not sampling.is_burnin_given
        self._weights_only_fall = True
        self._first_weight = self._last_weight = np.inf
        self._ancestors = 0
        self._first_ancestor = ""
        self._guesses: dict[str, str] = {}
        self._has_clock_rates = False

    @property
    def next_number(self) -> int:
        return self._skipped + self._gaps + self.file.trees + 1

    @property
    def run_sizes(self) -> list[int]:
        return self.sizes_ahead or (self.runs.sizes if self.runs else [self.file.trees])

    @property
    def is_sorted_by_weight(self) -> bool:
        return self._weights_only_fall and self._last_weight < self._first_weight

    @property
    def is_chain(self) -> bool:
        """PhyloBayes gives its trees no names, so there the suffix has to tell."""
        return self.runs is not None or (self._suffix in _CHAIN_SUFFIXES and self.file.trees > 1)

    @property
    def has_remarks(self) -> bool:
        return bool(self._guesses or self._ancestors or self.file.other_contents)

    def keep_only_checksums(self) -> None:
        """For a later pass over a file, whose runs are known from the first."""
        self._has_looked_for_runs = True
        self._wants_traces = False
        self.wants_checksums = True

    def look_for_runs(self, block: "Block") -> None:
        """Call it before each block is parsed. A file's first tree says whether it has any."""
        if self._has_looked_for_runs or not len(block.starts):
            return
        self._has_looked_for_runs = True
        names = block.names or [None]
        generation = generations_of(names[:1], self.file.is_mcmc_log)[0]
        if block.runs is not None or generation is not None:
            self.runs = Runs()

    def add_generations(self, block: "Block", count: int, known: int = 0) -> None:
        """Of the block's trees from `known` to `count`."""
        if self.runs is None or known >= count:
            return
        names = block.names or [None] * count
        generations = generations_of(names[known:count], self.file.is_mcmc_log)
        self._generations += [-1 if one is None else one for one in generations]
        if block.runs:
            for generation, replicate in zip(generations, block.runs[known:count], strict=True):
                self.runs.add(generation, replicate)
        else:
            self.runs.add_all(generations)

    def measure(self, table: NodeTable, metadata: TreeMetadata) -> Measures:
        """Any thread may call this."""
        # The other suffixes of chains are common for gene trees too.
        may_need_burnin = self.runs is not None or self._suffix == ".treelist"
        needs_traces = may_need_burnin and self._wants_traces and len(table)
        traces = lengths_and_ages(table, metadata) if needs_traces else None
        return Measures(traces, _checksums(table) if self.wants_checksums else [])

    def keep(self, measures: Measures) -> None:
        """In the order of the trees."""
        self.checksums += measures.checksums
        if measures.traces is not None:
            self._traces.append(measures.traces)

    def add(self, parsed: "Parsed") -> None:
        records = parsed.metadata.records
        first = self.next_number
        parsed.block.first_number = first
        numbers = np.arange(first, first + len(records))
        records["number"] = numbers
        records["sample"] = numbers - self._gaps if self._gaps else numbers
        if parsed.block.gaps is not None:
            self._count_gaps(parsed.block.gaps[: len(records) + 1], records)
        # A running chain may have added trees since its generations were read.
        self.add_generations(parsed.block, len(records), len(self._generations) - self.file.trees)
        if len(records):
            self._follow_weights(records["weight"], parsed.has_weights)
        self.file.trees += len(records)
        self.file.lost_comment = self.file.lost_comment or parsed.lost_comment
        self.file.other_contents = self.file.other_contents or parsed.other_contents
        self.file.needs_nexus |= parsed.needs_nexus
        self.file.listed_taxa = max(self.file.listed_taxa, len(parsed.block.translation.declared))
        self._guesses = parsed.guesses | self._guesses
        self._has_clock_rates |= parsed.has_clock_rates
        if parsed.ancestors:
            self._ancestors += len(parsed.ancestors)
            self._first_ancestor = self._first_ancestor or parsed.ancestors[0]

    def _count_gaps(self, gaps: Array, records: Array) -> None:
        records["number"] += gaps[: len(records)].cumsum()
        self._gaps += int(gaps.sum())
        self.file.other_contents = "its windows without a tree"

    def _follow_weights(self, weights: Array, are_stated: bool) -> None:
        if not self.file.trees:
            self._first_weight = weights[0]
        if weights[0] > self._last_weight or (are_stated and (np.diff(weights) > 0).any()):
            self._weights_only_fall = False
        self._last_weight = weights[-1]

    def place_in_runs(self, metadata: TreeMetadata) -> None:
        """Give consecutive trees their runs and their numbers there, as far as those are known."""
        if self.runs:
            first = int(metadata.records["number"][0]) - self._skipped - 1
            rows = slice(first, first + len(metadata))
            metadata.records["run"] = self.runs.run_of[rows]
            metadata.records["sample"] = self.runs.sample_of[rows]

    def finish(self) -> None:
        """Complete the record of the file, and say what there is to say of it."""
        name = printable(self.file.name)
        self.file.run_sizes = self.run_sizes
        if self.runs:
            self.file.runs = self.runs.labels
            self.file.generations = np.array(self._generations)
            self.runs.announce(name, "tree")
        if self._traces:
            self.file.traces = np.concatenate(self._traces, axis=1)
        for guess, example in self._guesses.items():
            warn(f"{name}: {guess.format(example)}")
        if self._gaps:
            windows = counted(self._gaps, "window has", "windows have")
            note(f"{name}: {windows} NA for a tree. The others keep their numbers as names.")
        if self._has_clock_rates:
            note(f"{name}: each tree's lengths were divided by its clock rate, to give ages.")
        if self._ancestors:
            ancestors.announce(name, self._first_ancestor, self._ancestors)
