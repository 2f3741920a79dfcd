"""What the comments before a tree say: its rooting, its weight and MrBayes's clock rate."""

import re
from typing import NamedTuple

import numpy as np

from gpuphylo.io.blocks import Block
from gpuphylo.io.newick import _heads
from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.names import decode

_WEIGHT = re.compile(rb"\[&[Ww](?![A-Za-z_])\s*=?\s*([^\]]*?)\s*\]")
_CLOCK_RATE = re.compile(rb"\[&\s*clockrate\s*=\s*([^\]]*?)\s*\]", re.I)
_KEPT_MARKS = re.compile(rb"\[&[RUru]\s*\]|\[&[Ww](?![A-Za-z_])[^\]]*\]")
_COMMENT = re.compile(rb"\[[^\]]{0,60}\]?")


class Number(NamedTuple):
    """Where a tree's weight or clock rate stands in the text."""

    span: int
    start: int
    stop: int


class Heads:
    """Of a block's first trees. `bodies` says where each of them starts after its comments."""

    def __init__(self, block: Block, bodies: Array) -> None:
        self._data = block.chunk.data
        self._starts = block.starts if block.heads is None else block.heads
        self._stops = bodies
        self._found = np.zeros((3, len(bodies)), np.int8)
        _heads.scan_heads(block.chunk.text, self._starts, bodies, self._found)
        self._with_numbers = self._found[_heads.MAY_HAVE_NUMBER].nonzero()[0].tolist()

    @property
    def rooting(self) -> Array:
        return self._found[_heads.ROOTING]

    def _numbers(self, pattern: re.Pattern[bytes]) -> list[Number]:
        numbers = []
        for span in self._with_numbers:
            if found := pattern.search(self._data, self._starts[span], self._stops[span]):
                numbers.append(Number(span, *found.span(1)))
        return numbers

    def weights(self) -> list[Number]:
        return self._numbers(_WEIGHT)

    def clock_rates(self) -> list[Number]:
        return self._numbers(_CLOCK_RATE)

    def lost_comment(self) -> str:
        """The start of the first comment that is neither a rooting nor a weight."""
        for span in self._found[_heads.HAS_OTHER_COMMENT].nonzero()[0].tolist():
            head = self._data[self._starts[span] : self._stops[span]]
            if comment := _COMMENT.search(_KEPT_MARKS.sub(b"", head)):
                return decode(bytes(comment[0]))
        return ""
