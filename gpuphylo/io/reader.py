"""`read_trees` and `parse_trees`."""

import io
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuphylo.arrays import Array
from gpuphylo.errors import InputError
from gpuphylo.io.sources import Source, open_text, source_name
from gpuphylo.messages import counted, printable, warn
from gpuphylo.options import shown, whole_number
from gpuphylo.parallel import ordered_map, thread_count
from gpuphylo.progress import Progress
from gpuphylo.trees.columns import Columns, concatenate
from gpuphylo.trees.origins import Origins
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

    def kept(self, count: int, file: str) -> Array:
        dropped = math.floor(self.amount * count if self.is_share else self.amount)
        if dropped >= count:
            raise InputError(
                f"{printable(file)}: a burn-in of {dropped:,} leaves nothing of its "
                f"{counted(count, 'tree')}. Give a smaller --burnin."
            )
        return np.arange(dropped, count, self.thin)


class Reader:
    """Reads files as runs of trees whose taxa are numbered alike, in `registry`."""

    def __init__(self, threads: int | None, progress: bool | None) -> None:
        from gpuphylo.io.parser import BlockParser
        from gpuphylo.io.taxa import TaxonRegistry

        self.threads, self.progress = thread_count(threads), progress
        self.registry = TaxonRegistry()
        self._parser, self._ranks = BlockParser(self.registry), itertools.count()

    def runs(self, source: Source, file: str, wait: Callable[[], bool] | None = None) -> Iterator[tuple[Columns, Origins]]:
        from gpuphylo.io.chunks import Fault, Unfinished
        from gpuphylo.io.formats import recognise

        def labelled(block: "Block") -> "Block":
            block.file, block.rank = file, next(self._ranks)
            return block

        count, name = 0, printable(file)
        with (
            open_text(source, file) as stream,
            Progress("Reading", None, " trees", self.progress) as bar,
        ):
            layout = recognise(stream, wait)
            try:
                for parsed in ordered_map(self._parser, map(labelled, layout.blocks), self.threads):
                    parsed.block.first_number, found = count + 1, len(parsed.columns)
                    parsed.origins.records["number"] = np.arange(count + 1, count + found + 1)
                    count += found
                    if found:
                        yield parsed.columns, parsed.origins
                    bar.advance(found)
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
                f"{name}: its count line says {layout.announced:,}, but it holds {counted(count, 'tree')}"
            )

    def read(
        self, sources: Sequence[tuple[Source, str]], sampling: Sampling, topology_only: bool = False
    ) -> TreeSet:
        parts, origins = list[Columns](), list[Origins]()
        for source, file in sources:
            runs = [
                (columns.topology() if topology_only else columns, run_origins)
                for columns, run_origins in self.runs(source, file)
            ]
            whole = Origins.joined([run_origins for _, run_origins in runs], same_file=True)
            kept, first = sampling.kept(len(whole), file), 0
            origins.append(whole.take(kept))
            for columns, _ in runs:
                own = kept[slice(*np.searchsorted(kept, (first, first + len(columns))))] - first
                parts += [columns.take(own)] if len(own) else []
                first += len(columns)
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
