"""The memory that reading takes, checked as it goes."""

from typing import TYPE_CHECKING, Self

import numpy as np

from gpuphylo.io import limits
from gpuphylo.io.tree_input import Input
from gpuphylo.runtime.memory import (
    available_memory,
    fewer_trees,
    fits_memory,
    keep_freed_memory,
    require_memory,
    resident_memory,
)
from gpuphylo.runtime.messages import printable
from gpuphylo.runtime.pool import shared_pool

if TYPE_CHECKING:
    from gpuphylo.io.blocks import Block
    from gpuphylo.io.chunks import ReadOptions

_BYTES_PER_CHECK = 8 << 20
_STEPS_WITH_PLENTY = 16
_HUGE_TREE_BYTES = 2 << 20
_BYTES_PER_TAXON = 620  # at the peak, mostly for its name in several tables
# A chunk's text and what the later steps make of it, as a multiple of the text.
_GROWTH = 6
_GROWTH_WITH_ANNOTATIONS = 20
_CHUNKS_FOR_EACH_THREAD = 2
_SHARE_FOR_READING_AHEAD = 0.2


class MemoryWatch:
    """Stops a read before memory runs out, with an estimate of what all of it would take.

    Where memory is short, it also limits how far the threads read ahead.
    """

    def __init__(self, given: Input, options: "ReadOptions") -> None:
        self._given = given
        self._size = given.size
        self._threads = options.threads
        self._pool = shared_pool(options.threads)
        self._growth = _GROWTH_WITH_ANNOTATIONS if options.annotations else _GROWTH
        self._bytes_per_chunk = 0
        self._read = 0
        self._next_check = _BYTES_PER_CHECK
        self._first = (0, 0)
        self._has_met_huge_tree = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bytes_per_chunk:
            self._pool.limit_ahead(None)

    def expect_chunks(self, size: int) -> None:
        """Limit the reading ahead to what fits, for chunks of `size` bytes of text."""
        self._limit_ahead(self._growth * size)
        keep_freed_memory(_CHUNKS_FOR_EACH_THREAD * self._growth * size)

    def _limit_ahead(self, bytes_per_chunk: int) -> None:
        if self._threads > 1:
            self._bytes_per_chunk = max(self._bytes_per_chunk, bytes_per_chunk)
            room = _SHARE_FOR_READING_AHEAD * available_memory()
            self._pool.limit_ahead(int(room / self._bytes_per_chunk))

    def before_parsing(self, block: "Block") -> None:
        """One huge tree takes many times its text, and no check can run while it is parsed."""
        if block.longest < _HUGE_TREE_BYTES or self._has_met_huge_tree:
            return
        from gpuphylo.io.newick._tokens import count_commas

        longest = np.argmax(block.stops - block.starts)
        taxa = count_commas(block.chunk.text, block.starts[longest], block.stops[longest])
        size = taxa * _BYTES_PER_TAXON + 4 * block.chunk.size
        self._limit_ahead(size)
        has_more = self._size > 1.5 * block.chunk.size
        at_once = self._pool.threads if has_more else 1
        what = f"{printable(self._given.name)}: reading a tree of {taxa + 1:,} taxa"
        if taxa < limits.TAXA:  # a larger tree is refused for that reason
            require_memory(size * at_once, what, ["use --threads 1"] if at_once > 1 else [])
        self._has_met_huge_tree = True

    def passed(self, size: int, trees: int) -> None:
        self._read += size
        if self._read < self._next_check:
            return
        first_read, first_resident = self._first
        self._first = self._first if first_read else (self._read, resident_memory())
        self.expect_chunks(size)
        step = max(4 * _BYTES_PER_CHECK, 8 * size)
        # Asking the system is serial work, so checks are rare while there is plenty of room.
        if fits_memory(_STEPS_WITH_PLENTY * step):
            self._next_check = self._read + _STEPS_WITH_PLENTY // 2 * _BYTES_PER_CHECK
            return
        self._next_check = self._read + _BYTES_PER_CHECK
        if not fits_memory(step):
            grown = resident_memory() - first_resident
            rate = grown / (self._read - first_read) if first_read else 1
            rest = int(rate * (self._size - self._read))
            sampling = self._given.sampling
            expected = trees * max(self._size // self._read, 1)
            # Unless a file is read twice, a burn-in given as a share holds all its trees at first.
            thinning_helps = not sampling.is_share or self._given.is_worth_two_passes
            remedies = fewer_trees(expected // sampling.thin) if thinning_helps else []
            require_memory(step, f"{printable(self._given.name)}: reading on", remedies, rest)
