"""`compare`: the de novo test of Aberer and Stamatakis (2011, section IV-C)."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpuphylo.engine.bits import shared_bits
from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import refuse_weights
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import profile_and_sizes
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.result import Result, Table, table_of
from gpuphylo.runtime.arrays import Array, pack_flags
from gpuphylo.runtime.options import Missing, random_seed, whole_number
from gpuphylo.runtime.randomness import permutations
from gpuphylo.splits.clades import trees_by_split
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.metadata import TreeMetadata

_RESAMPLES_PER_CALL = 128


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
            f"(p = {self.p_first:g} and {self.p_second:g}; the level is 0.05). This tests "
            "which splits are in the majority, and not how much support they have; for that, "
            "give both sets to `gpuphylo splits`."
        )


def _sample_size(metadata: TreeMetadata, sets: list[int], asked: int | None) -> int:
    if sets == [1, 1]:
        raise InputError(
            f"{metadata.first_file} and {metadata.take(np.array([1])).first_file} hold one tree "
            "each, and compare tests two sets of replicates. To see where two trees differ, use "
            "`gpuphylo diff`."
        )
    trees = min(sets)
    size = min(1000, max(trees // 2, 1)) if asked is None else whole_number("size", asked, 1)
    if 2 * size > trees:
        last = metadata.describe(trees - 1 if trees == sets[0] else -1)
        remedy = "Give more trees, or a smaller --size." if trees > 1 else "Give more trees."
        raise InputError(
            f"{last}: two samples of {size:,} need {2 * size:,} trees, and this set has "
            f"{trees:,}. {remedy}"
        )
    return size


def _resampled(
    profile: SplitProfile, sets: list[int], size: int, resamples: int, seed: int, engine: Engine
) -> Array:
    """RF between the majority trees of samples: within each set, and between the two."""
    possible = np.flatnonzero(profile.counts > size // 2)
    bits = trees_by_split(profile.incidence, len(profile.counts), possible, profile.trees)
    parts = []
    for start in range(0, resamples + 1, _RESAMPLES_PER_CALL):
        count = min(_RESAMPLES_PER_CALL, resamples + 1 - start)
        majorities = []
        for which, padding in enumerate(((0, sets[1]), (sets[0], 0))):
            samples = permutations(sets[which], count, seed, which, start) // size
            for sample in (0, 1):
                masks = pack_flags(np.pad(samples == sample, ((0, 0), padding)))
                majorities.append(shared_bits(masks, bits, engine) > size // 2)
        parts.append(
            [(majorities[a] != majorities[b]).sum(axis=1) for a, b in ((0, 1), (2, 3), (0, 2))]
        )
    return np.concatenate(parts, axis=1)


def compare(
    first: Trees,
    second: Trees,
    *,
    size: int | None = None,
    resamples: int = 1000,
    seed: int = 0,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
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
    seed = random_seed(seed)
    resamples = whole_number("resamples", resamples, 2, 10**7)
    with Options(rooted, missing, device, threads, progress, max_memory) as options:
        source = TreeSource.of(first, second, options=options, roles=("first", "second"))
        profile, sizes = profile_and_sizes(source, topologies=False)
        size = _sample_size(profile.metadata, sizes, size)
        refuse_weights(profile.metadata, "the comparison draws samples of single replicates")
        distances = _resampled(profile, sizes, size, resamples, seed, source.engine)
    rf = int(distances[2, 0])
    distances = distances[:, 1:]
    excess = rf - float(distances[2].mean())
    spread = float(distances[2].std(ddof=1))
    z = excess / spread if spread else math.nan if excess else 0.0
    p_first, p_second = (distances[:2] >= rf).mean(axis=1).tolist()
    return ReplicateComparison(rf, p_first, p_second, z, size, _distances=distances)
