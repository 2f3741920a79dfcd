"""Burn-in and thinning."""

import math
from fractions import Fraction

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, printable, quoted
from gpuphylo.runtime.options import shown, whole_number
from gpuphylo.trees.metadata import TreeFile, TreeMetadata


class Sampling:
    """Which trees of each run are kept."""

    def __init__(
        self, burnin: int | float | str | None = None, thin: int = 1, only_of_chains: bool = False
    ) -> None:
        self.thin = whole_number("thin", thin, 1)
        self.is_burnin_given = burnin is not None
        self.only_of_chains = only_of_chains
        """Whether a file that is no MCMC sample keeps all its trees."""
        self.spares_lone_trees = False
        """Whether a file of one tree keeps it, as it must to be compared with a chain."""
        text = "0" if burnin is None else str(burnin).strip()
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

    @property
    def keeps_all(self) -> bool:
        return self.thin == 1 and not self.amount

    def burnin(self, run_size: int) -> int:
        return min(math.floor(self.amount * run_size if self.is_share else self.amount), 2**62)

    def kept(self, metadata: TreeMetadata, run_sizes: list[int]) -> Array:
        """The indices of the kept trees. The sizes matter only to a burn-in given as a share."""
        runs = metadata.records["run"]
        sizes = run_sizes + [0] * (int(runs.max()) + 1 - len(run_sizes))
        after_burnin = (
            metadata.records["sample"] - 1 - np.array(list(map(self.burnin, sizes)))[runs]
        )
        return np.flatnonzero((after_burnin >= 0) & (after_burnin % self.thin == 0))

    def check(self, file: TreeFile, run_sizes: list[int], is_sorted_by_weight: bool) -> None:
        """Refuse to leave nothing of a run, or to drop the most probable trees of a list."""
        name = printable(file.name)
        for run, size in enumerate(run_sizes):
            if self.burnin(size) >= size:
                which = f", run {quoted(file.runs[run])}" if len(run_sizes) > 1 else ""
                raise InputError(
                    f"{name}{which}: a burn-in of {self.burnin(size):,} leaves nothing of its "
                    f"{counted(size, 'tree')}. Give a smaller --burnin."
                )
        if is_sorted_by_weight and (self.thin > 1 or any(map(self.burnin, run_sizes))):
            raise InputError(
                f"{name}: its weights only fall, so it is a list of trees sorted by probability, "
                "as a .trprobs file is, and no chain. Burn-in and thinning would drop its best "
                "trees; leave out --burnin and --thin."
            )
