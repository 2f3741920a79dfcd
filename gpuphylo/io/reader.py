"""`read_trees` and `parse_trees`."""

import io
import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuphylo.arrays import Array
from gpuphylo.errors import InputError
from gpuphylo.io.sources import Source, open_text, source_name, source_path
from gpuphylo.memory import require_memory, resident_memory
from gpuphylo.messages import counted, printable, warn
from gpuphylo.options import shown, whole_number
from gpuphylo.parallel import ordered_map, thread_count
from gpuphylo.progress import Progress
from gpuphylo.trees.columns import Columns, concatenate
from gpuphylo.trees.origins import Origins, TreeFile
from gpuphylo.trees.treeset import TreeSet, sorted_taxa

if TYPE_CHECKING:
    from gpuphylo.io.blocks import Block


class Sampling:
    """Which trees of each file are kept."""

    def __init__(self, burnin: int | float | str = 0, thin: int = 1) -> None:
        self.thin = whole_number("thin", thin, 1)
        text = str(burnin).strip()
        try:
            # Through its decimal text, 0.29 of 100 trees is 29 and not 28.
            amount = Fraction(text.removesuffix("%").strip() if len(text) < 40 else "")
        except (ValueError, ZeroDivisionError):
            amount = Fraction(-1)
        self.is_share = not text.isdigit() and amount != 0
        self.amount = amount / 100 if text.endswith("%") else amount
        if self.amount < 0 or (self.is_share and self.amount > 1):
            raise InputError(
                "burnin must be a number of trees (250), a fraction (0.25) or a percentage (25%), "
                f"not {shown(burnin)}"
            )

    def dropped(self, count: int) -> int:
        return min(math.floor(self.amount * count if self.is_share else self.amount), 2**62)

    def kept(self, origins: Origins, dropped: int) -> Array:
        places = origins.records["number"] - 1 - dropped
        return np.flatnonzero((places >= 0) & (places % self.thin == 0))

    def check(self, count: int, dropped: int, file: str) -> None:
        if dropped >= count:
            raise InputError(
                f"{printable(file)}: a burn-in of {dropped:,} leaves nothing of its "
                f"{counted(count, 'tree')}. Give a smaller --burnin."
            )


class _MemoryWatch:
    """Stops a read before memory runs out, with an estimate of what all of it would take."""

    def __init__(self, source: Source, file: str) -> None:
        is_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)
        self._size = os.path.getsize(source) if is_file else 0  # type: ignore[arg-type]
        self._file, self._read, self._first = printable(file), 0, (0, 0)

    def passed(self, size: int) -> None:
        self._read += size
        if self._read >> 23 != (self._read - size) >> 23:
            resident, (first_read, first_resident) = resident_memory(), self._first
            self._first = self._first if first_read else (self._read, resident)
            rate = (resident - first_resident) / (self._read - first_read) if first_read else 1
            step, rest = max(32 << 20, 8 * size), int(rate * (self._size - self._read))
            remedy = "Raise --max-memory, or use fewer trees (--thin, --burnin)."
            require_memory(step, f"{self._file}: reading on", remedy, rest)


class Reader:
    """Reads files as runs of trees whose taxa are numbered alike, in `registry`."""

    def __init__(self, threads: int | None, progress: bool | None) -> None:
        from gpuphylo.io.parser import BlockParser
        from gpuphylo.io.taxa import TaxonRegistry

        self.threads, self.progress = thread_count(threads), progress
        self.registry = TaxonRegistry()
        self._parser, self._ranks = BlockParser(self.registry), itertools.count()

    def runs(
        self, source: Source, file: str, wait: Callable[[], bool] | None = None
    ) -> Iterator[tuple[Columns, Origins]]:
        from gpuphylo.io.chunks import Fault, Unfinished
        from gpuphylo.io.formats import recognise

        def labelled(block: "Block") -> "Block":
            block.file, block.rank = tree_file, next(self._ranks)
            return block

        tree_file = TreeFile(file, source_path(source))
        count, name, watch = 0, printable(file), _MemoryWatch(source, file)
        with (
            open_text(source, file) as stream,
            Progress("Reading", None, " trees", self.progress) as bar,
        ):
            layout = recognise(stream, wait)
            try:
                for parsed in ordered_map(self._parser, map(labelled, layout.blocks), self.threads):
                    parsed.block.first_number, found = count + 1, len(parsed.columns)
                    records = parsed.origins.records
                    records["number"] = records["sample"] = np.arange(count + 1, count + found + 1)
                    count = tree_file.trees = count + found
                    if found:
                        yield parsed.columns, parsed.origins
                    bar.advance(found)
                    watch.passed(parsed.block.chunk.size)
                    if parsed.fault:
                        raise parsed.fault
            except Fault as fault:
                if not (isinstance(fault, Unfinished) and count):
                    raise InputError(fault.message(file, count + 1)) from None
                warn(
                    f"{name}: tree {count + 1} is unfinished and was left out. "
                    "The file was cut short, or is still being written."
                )
        if not count:
            raise InputError(f"{name}: no tree found. Give a Newick, NEXUS, TNT or tree log file.")
        if layout.announced not in (None, count):
            warn(
                f"{name}: its count line says {layout.announced:,}, but it holds "
                f"{counted(count, 'tree')}"
            )

    def sampled_runs(
        self, source: Source, file: str, sampling: Sampling, wait: Callable[[], bool] | None = None
    ) -> Iterator[tuple[Columns, Origins]]:
        """Only the trees that are kept. A burn-in given as a share reads the file twice."""
        count = (
            sum(len(columns) for columns, _ in self.runs(source, file)) if sampling.is_share else 0
        )
        dropped = sampling.dropped(count)
        for columns, origins in self.runs(source, file, wait):
            count = int(origins.records["number"][-1])
            if len(kept := sampling.kept(origins, dropped)):
                yield columns.take(kept), origins.take(kept)
        sampling.check(count, dropped, file)

    def read(
        self, sources: Sequence[tuple[Source, str]], sampling: Sampling, topology_only: bool = False
    ) -> TreeSet:
        parts, origins = list[Columns](), list[Origins]()
        for source, file in sources:
            found = (
                self.runs(source, file)
                if sampling.is_share
                else self.sampled_runs(source, file, sampling)
            )
            # A copy lets go of the parser's slab, in which the lengths lie too.
            runs = [(c.bare_copy() if topology_only and c.lengths.size else c, o) for c, o in found]
            if sampling.is_share:
                count = sum(len(columns) for columns, _ in runs)
                sampling.check(count, sampling.dropped(count), file)
                picks = [sampling.kept(own, sampling.dropped(count)) for _, own in runs]
                runs = [
                    (c.take(k), o.take(k)) for (c, o), k in zip(runs, picks, strict=True) if len(k)
                ]
            parts += [columns for columns, _ in runs]
            origins.append(Origins.joined([own for _, own in runs], same_file=True))
        return self.assemble(parts, Origins.joined(origins))

    def assemble(self, parts: list[Columns], origins: Origins) -> TreeSet:
        self.registry.check_loose_names()
        taxa, places = sorted_taxa(self.registry.names)
        columns = concatenate(parts, [places] * len(parts), self.threads)
        if (
            columns.lengths.size
            and np.isnan(columns.lengths[0])
            and np.isnan(columns.lengths).all()
        ):
            columns = replace(columns, lengths=np.empty(0))  # the colons were in names or comments
        trees = TreeSet(columns, taxa, origins)
        # Trees that were left out may have been the only ones to hold some taxon.
        return trees if trees.same_taxa else trees[:]


def named(sources: Sequence[Any]) -> list[tuple[Source, str]]:
    flat = [one for item in sources for one in (item if isinstance(item, list | tuple) else [item])]
    if not flat:
        raise InputError("no tree file was given")
    return [(source, source_name(source)) for source in flat]


def read_trees(
    *sources: Source | Sequence[Source],
    burnin: int | float | str = 0,
    thin: int = 1,
    threads: int | None = None,
    progress: bool | None = None,
) -> TreeSet:
    """Read the trees of one or more files: paths, open files, or `"-"` for standard input.

    The format, compression and encoding are recognised by content. From each file, `burnin`
    drops the first trees (a number, a fraction such as 0.25, or `"25%"`), and `thin` then keeps
    every `thin`-th. Raises `InputError` with the file, tree, line and cause.
    """
    sampling = Sampling(burnin, thin)
    return Reader(threads, progress).read(named(sources), sampling)


def parse_trees(
    text: Any, *, burnin: int | float | str = 0, thin: int = 1, threads: int | None = None
) -> TreeSet:
    """Trees from Newick or NEXUS text, or from an iterable of Newick strings or tree objects.

    Trees of DendroPy, ete, Biopython and scikit-bio are accepted, singly or in an iterable.

    >>> parse_trees(["((A,B),C,(D,E));", "((A,C),B,(D,E));"])
    <TreeSet: 2 trees, 5 taxa>
    """
    from gpuphylo.io.objects import as_text

    sampling = Sampling(burnin, thin)
    if not isinstance(text, str | bytes):
        text = as_text(text)
    stream = io.BytesIO(text.encode("utf-8", "replace") if isinstance(text, str) else text)
    return Reader(threads, False).read([(stream, "the text")], sampling)
