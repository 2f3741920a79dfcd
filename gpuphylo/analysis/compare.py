"""`compare`: the de novo test of Aberer and Stamatakis (2011, section IV-C)."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpuphylo.analysis.result import Result, Table, table_of
from gpuphylo.engine.bits import shared_bits
from gpuphylo.engine.devices import choose_engine
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import warn_of_weights
from gpuphylo.inputs.source import AnalysisOptions, Trees, rooting_for
from gpuphylo.inputs.taxa import (
    harmonise_taxa,
)
from gpuphylo.runtime.arrays import Array, pack_flags
from gpuphylo.runtime.messages import advice
from gpuphylo.runtime.options import random_seed, whole_number
from gpuphylo.runtime.randomness import permutations
from gpuphylo.splits.clades import trees_by_split
from gpuphylo.trees.forest import join

_RESAMPLES_A_CALL = 128


@dataclass(frozen=True, eq=False, repr=False)
class ReplicateComparison(Result):
    """The result of `compare`.

    Attributes
    ----------
    rf : int
        The RF between the majority trees of one sample from each set.
    p_first : float
        The share of pairs of samples from the first set that are at least as far apart.
    p_second : float
        The same for the second set.
    z : float
        The standard score of `rf` among further pairs of samples, one from each set.
    size : int
        The number of trees in a sample.
    """

    _view = "curves.draw_comparison"

    rf: int
    p_first: float
    p_second: float
    z: float
    size: int
    _distances: Array = field(kw_only=True)

    def to_columns(self) -> Table:
        return table_of([self], ("rf", "p_first", "p_second", "z", "size"))

    @property
    def summary(self) -> str:
        differ = max(self.p_first, self.p_second) < 0.05
        return (
            f"The majority trees of {self.size:,} trees from each set differ by RF {self.rf}, "
            "which is "
            f"{'more' if differ else 'not clearly more'} than sampling explains "
            f"(p = {self.p_first:g} and {self.p_second:g}; the level is 0.05)."
        )


def compare(
    first: Trees,
    second: Trees,
    *,
    size: int | None = None,
    resamples: int = 1000,
    seed: int = 0,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> ReplicateComparison:
    """Do two sets of replicates, such as pruned and recomputed ones, give different majority trees?

    Parameters
    ----------
    first, second : TreeSet, TreeScan or Bipartitions
        The two sets of independent replicates.
    size : int, optional
        The number of trees in each sample, of which a majority tree is made. The default is 1,000,
        or half the smaller set if that is less. Two samples from one set never overlap.
    resamples : int
        The number of pairs of samples behind each p-value.
    seed : int
        For the random choices. The same seed gives the same result on any device.
    rooted : bool
        Whether to use clades, not unrooted splits.
    missing : "common", optional
        Prune trees that differ in their taxa to those that all hold. Otherwise they are an error.
    device : str
        "auto", "cpu", "gpu", or cards by number, as in "gpu:0,1".
    threads : int, optional
        By default, one for each core that the process may use.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.

    Returns
    -------
    ReplicateComparison

    References
    ----------
    Aberer and Stamatakis (2011), section IV-C.

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> compare(simulate(seed=1), simulate(seed=2)).p_first
    0.0
    """
    seed, resamples = random_seed(seed), whole_number("resamples", resamples, 2, 10**7)
    rooted = rooting_for(rooted, first, second)
    options = AnalysisOptions(rooted, missing, engine := choose_engine(device, threads, progress))
    sets = [options.load_topologies(first, "first"), options.load_topologies(second, "second")]
    if all(len(one) == 1 for one in sets):
        raise InputError(
            f"{sets[0].metadata.first_file} and {sets[1].metadata.first_file} hold one tree each, "
            "and compare tests two sets of replicates. To see where two trees differ, use "
            "`gpuphylo diff`."
        )
    smaller = min(sets, key=len)
    size = min(1000, max(len(smaller) // 2, 1)) if size is None else whole_number("size", size, 1)
    if 2 * size > len(smaller):
        raise InputError(
            f"{smaller.metadata.describe(-1)}: two samples of {size:,} need {2 * size:,} trees, "
            f"and this set has {len(smaller):,}. "
            + advice(["give more trees", *["a smaller --size"] * (len(smaller) > 1)])
        )
    forest = harmonise_taxa(join(sets, engine.threads), options)
    warn_of_weights(forest.metadata, "the comparison")
    profile, paddings = options.profile(forest.topology()), ((0, len(sets[1])), (len(sets[0]), 0))
    possible = np.flatnonzero(profile.counts > size // 2)
    bits, parts = trees_by_split(profile.incidence, len(profile.counts), possible, len(forest)), []
    for start in range(0, resamples + 1, _RESAMPLES_A_CALL):
        count, majorities = min(_RESAMPLES_A_CALL, resamples + 1 - start), []
        for which, (members, padding) in enumerate(zip(sets, paddings, strict=True)):
            samples = permutations(len(members), count, seed, which, start) // size
            for sample in (0, 1):
                masks = pack_flags(np.pad(samples == sample, ((0, 0), padding)))
                majorities.append(shared_bits(masks, bits, engine) > size // 2)
        parts.append(
            [(majorities[a] != majorities[b]).sum(axis=1) for a, b in ((0, 1), (2, 3), (0, 2))]
        )
    distances = np.concatenate(parts, axis=1)
    rf, distances = int(distances[2, 0]), distances[:, 1:]
    excess, spread = rf - float(distances[2].mean()), float(distances[2].std(ddof=1))
    z = excess / spread if spread else math.nan if excess else 0.0
    p_first, p_second = (distances[:2] >= rf).mean(axis=1).tolist()
    return ReplicateComparison(rf, p_first, p_second, z, size, _distances=distances)
