"""The memory that reading takes, checked as it goes."""

from typing import TYPE_CHECKING

import numpy as np

from gpuphylo.io import limits
from gpuphylo.io.tree_input import Input
from gpuphylo.runtime.memory import fewer_trees, fits_memory, require_memory, resident_memory
from gpuphylo.runtime.messages import printable

if TYPE_CHECKING:
    from gpuphylo.io.blocks import Block

_BYTES_PER_CHECK = 8 << 20
_STEPS_WITH_PLENTY = 16
_HUGE_TREE_BYTES = 3 << 20
_BYTES_PER_TAXON = 620  # at the peak, mostly for its name in several tables


class MemoryWatch:
    """Stops a read before memory runs out, with an estimate of what all of it would take."""

    def __init__(self, given: Input) -> None:
        self._given = given
        self._size = given.size
        self._read = 0
        self._next_check = _BYTES_PER_CHECK
        self._first = (0, 0)
        self._has_met_huge_tree = False

    def before_parsing(self, block: "Block", threads: int) -> None:
        """One huge tree takes many times its text, and no check can run while it is parsed."""
        if block.chunk.size < _HUGE_TREE_BYTES or self._has_met_huge_tree:
            return
        from gpuphylo.io.newick._tokens import count_commas

        longest = np.argmax(block.stops - block.starts)
        taxa = count_commas(block.chunk.text, block.starts[longest], block.stops[longest])
        has_more = self._size > 1.5 * block.chunk.size
        size = (taxa * _BYTES_PER_TAXON + 4 * block.chunk.size) * (threads if has_more else 1)
        what = f"{printable(self._given.name)}: reading a tree of {taxa + 1:,} taxa"
        if taxa < limits.TAXA:  # a larger tree is refused for that reason
            require_memory(
                size, what, (["use fewer --threads"] if has_more and threads > 1 else [])
            )
        self._has_met_huge_tree = True

    def passed(self, size: int, trees: int) -> None:
        self._read += size
        if self._read < self._next_check:
            return
        first_read, first_resident = self._first
        self._first = self._first if first_read else (self._read, resident_memory())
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
