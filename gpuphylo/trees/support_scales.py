"""Whether a tree's support runs from 0 to 1 or from 0 to 100. Each tree may have its own scale."""

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, bounds
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeFile, TreeMetadata
from gpuphylo.trees.node_table import LABEL

SHARES = 1
PERCENT = 100
NO_SCALE = 0
"""The tree has no value above 0, or some above 100. A cutoff then applies as it is written."""
COUNTS = -2
"""Whole numbers, most of them above 100: replicates out of an unknown total, as PHYLIP writes."""
UNKNOWN = -1
"""All its values are 0 or 1, and nothing else tells."""

NODES_PER_CALL = 1 << 17
"""Few enough that threads can share even one batch of a file."""

_PROBABILITY_KEYS = ("posterior", "prob", "pp1", "sprta")


class Scales:
    """Tells the scales batch after batch. A tree that does not show its own goes by the others."""

    def __init__(self) -> None:
        self._of_file: dict[TreeFile, set[int]] = {}
        self._of_all: set[int] = set()
        self._guesses: dict[tuple[TreeFile, int], str] = {}
        """For a file and a scale, the first tree that got that scale from the others."""

    def _of_others(self, file: TreeFile) -> int:
        others = self._of_file.get(file) or self._of_all
        return next(iter(others)) if len(others) == 1 else UNKNOWN

    def completed(self, scales: Array, metadata: TreeMetadata) -> Array:
        """With the unknown ones taken from all the trees that have been seen so far."""
        scales = scales.copy()
        files = metadata.records["file"]
        for tree in np.flatnonzero(scales == UNKNOWN).tolist():
            file = metadata.files[files[tree]]
            scale = self._of_others(file)
            scales[tree] = scale
            if scale != UNKNOWN and (file, scale) not in self._guesses:
                self._guesses[file, scale] = metadata.describe(tree)
        return scales

    def check_guesses(self, cutoff: float) -> None:
        """Refuse a cutoff that was applied on a guessed scale, if later trees contradict it."""
        as_share = on_scale(cutoff, SHARES, one_is_percent=True)
        for (file, scale), tree in self._guesses.items():
            scale_matters = as_share != cutoff or on_scale(cutoff, scale) != cutoff
            if scale_matters and self._of_others(file) != scale:
                raise _unknown_scale(tree, as_share)

    def shown(self, forest: Forest, support: Array, key: str | None, threads: int) -> Array:
        """The scale that each tree shows by itself.

        `support` has a value for each node, and `key` is the annotation that it came from.
        """
        table = forest.node_table
        largest = np.empty(len(forest))
        has_fractions = np.empty(len(forest), bool)

        def look_at(trees: slice) -> None:
            offsets = bounds(table.offsets, trees)
            own = support[offsets[0] : offsets[-1]]
            starts = offsets[:-1] - offsets[0]
            largest[trees] = np.fmax.reduceat(np.abs(own), starts)
            has_fractions[trees] = np.logical_or.reduceat(np.floor(own) < own, starts)

        map_rows(look_at, table.offsets, threads, NODES_PER_CALL)
        scales = np.full(len(forest), NO_SCALE)
        scales[(largest > 1) & (largest <= 100)] = PERCENT
        scales[(largest <= 1) & has_fractions] = SHARES
        if (largest > 100).any():
            are_high = 2 * table.count(support > 100) > table.count(~np.isnan(support))
            scales[are_high & ~has_fractions] = COUNTS
        for scale in (SHARES, PERCENT):
            for file in np.unique(forest.metadata.records["file"][scales == scale]).tolist():
                self._of_file.setdefault(forest.metadata.files[file], set()).add(scale)
                self._of_all.add(scale)
        for tree in np.flatnonzero((largest == 1) & ~has_fractions).tolist():
            labels = table.texts(LABEL, np.arange(table.offsets[tree], table.offsets[tree + 1]))
            are_shares = key in _PROBABILITY_KEYS or any("1.0" in label for label in labels)
            scales[tree] = SHARES if are_shares else UNKNOWN
        return scales


def _unknown_scale(tree: str, as_share: float) -> InputError:
    return InputError(
        f"{tree}: all its support values are 0 or 1, so their scale may be 0 to 1 or percent. If "
        f"it is 0 to 1, give the cutoff as {as_share:g}; if not, put the tree in one file with "
        "others that are in percent."
    )


def on_scale(cutoff: float, scale: int, one_is_percent: bool = False) -> float:
    """0.7 and 70 mean the same."""
    if scale == SHARES and (cutoff > 1 or (cutoff == 1 and one_is_percent)):
        return round(cutoff / 100, 12)
    if scale == PERCENT and 0 < cutoff < 1:
        return round(cutoff * 100, 10)
    return cutoff


def cutoffs_for(
    cutoff: float, scales: Array, metadata: TreeMetadata, one_is_percent: bool = False
) -> Array:
    """The cutoff on each tree's own scale."""
    as_share = on_scale(cutoff, SHARES, one_is_percent)
    if as_share != cutoff and (scales == UNKNOWN).any():
        raise _unknown_scale(metadata.describe(int(np.argmax(scales == UNKNOWN))), as_share)
    if 0 < cutoff <= 100 and (scales == COUNTS).any():
        raise InputError(
            f"{metadata.describe(int(np.argmax(scales == COUNTS)))}: most of its support values "
            "are above 100, so they count replicates. Give the cutoff as such a count, as 700 for "
            "70 % of 1,000."
        )
    as_percent = on_scale(cutoff, PERCENT)
    return np.select([scales == SHARES, scales == PERCENT], [as_share, as_percent], cutoff)


def factors_to_one_scale(scales: Array) -> Array:
    """For each tree. If both scales occur, all become percent, and an unknown one gets NaN."""
    if not ((scales == SHARES).any() and (scales == PERCENT).any()):
        return np.ones(len(scales))
    return np.select([scales == SHARES, scales == UNKNOWN], [100, np.nan], 1)
