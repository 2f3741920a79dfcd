"""`compare`: the de novo test of Aberer and Stamatakis (2011, section IV-C)."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.result import Result, Table, table_of
from gpuphylo.engine.bits import shared_bits
from gpuphylo.engine.devices import choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import advice
from gpuphylo.runtime.options import random_seed, whole_number
from gpuphylo.runtime.randomness import permutations
from gpuphylo.splits.clades import pack_flags, trees_by_split
from gpuphylo.splits.profile import build_profile
from gpuphylo.trees.treeset import TreeSet, as_set, join

_RESAMPLES_A_CALL = 128


@dataclass(frozen=True, eq=False, repr=False)
class ReplicateComparison(Result):
    _view = "curves.draw_comparison"

    rf: int
    """Between the majority trees of one sample from each set."""
    p_first: float
    """The share of pairs of samples from the first set that are at least as far apart."""
    p_second: float
    z: float
    """Where `rf` lies among further pairs of samples across the two sets."""
    size: int
    _distances: Array = field(kw_only=True)

    def _table(self) -> Table:
        return table_of([self], ("rf", "p_first", "p_second", "z", "size"))

    def _summary(self) -> str:
        differ = max(self.p_first, self.p_second) < 0.05
        return (
            f"The majority trees of {self.size:,} trees from each set differ by RF {self.rf}, "
            "which is "
            f"{'more' if differ else 'not clearly more'} than sampling explains "
            f"(p = {self.p_first:g} and {self.p_second:g}; the level is 0.05)."
        )


def compare(
    first: TreeSet,
    second: TreeSet,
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

    Every tree that is compared comes from a sample of `size` trees: by default 1,000, or half the
    smaller set if that is less. The two samples from one set never overlap.

    >>> from gpuphylo import simulate
    >>> compare(simulate(seed=1), simulate(seed=2)).p_first
    0.0
    """
    first, second, seed = as_set(first, "first"), as_set(second, "second"), random_seed(seed)
    smaller, resamples = min(first, second, key=len), whole_number("resamples", resamples, 2, 10**7)
    size = min(1000, max(len(smaller) // 2, 1)) if size is None else whole_number("size", size, 1)
    if 2 * size > len(smaller):
        raise InputError(
            f"{smaller._origins.describe(-1)}: two samples of {size:,} need {2 * size:,} trees, "
            f"and this set has {len(smaller):,}. "
            + advice(["give more trees", *["a smaller --size"] * (len(smaller) > 1)])
        )
    engine = choose_engine(device, threads, progress)
    trees = intake.settled(join([first, second], engine.threads), missing, rooted, engine.threads)
    intake.warn_of_weights(trees._origins, "the comparison")
    profile = build_profile(trees, bool(rooted), engine.threads)
    possible = np.flatnonzero(profile.counts > size // 2)
    bits, parts = trees_by_split(profile.incidence, len(profile.counts), possible, len(trees)), []
    for start in range(0, resamples + 1, _RESAMPLES_A_CALL):
        count, majorities = min(_RESAMPLES_A_CALL, resamples + 1 - start), []
        for which, (own, padding) in enumerate(
            ((first, (0, len(second))), (second, (len(first), 0)))
        ):
            samples = permutations(len(own), count, seed, which, start) // size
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
