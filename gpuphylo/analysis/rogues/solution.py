"""A set of taxa to drop, and how it ranks among others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.rogues.moves import Limits
from gpuphylo.runtime.arrays import Array


class Solution(NamedTuple):
    """The greater of two is the better: it has the higher gain less the penalty, or fewer taxa."""

    net: float
    minus_size: int
    taxa: tuple[int, ...]

    @classmethod
    def of(cls, gain: float, taxa: Sequence[int], limits: Limits) -> "Solution":
        return cls(gain - limits.penalty * len(taxa), -len(taxa), tuple(sorted(taxa)))

    def beats(self, other: "Solution") -> bool:
        return self[:2] > other[:2]

    def flags(self, width: int) -> Array:
        flags = np.zeros(width, bool)
        flags[list(self.taxa)] = True
        return flags


NO_DROPS = Solution(0, 0, ())
