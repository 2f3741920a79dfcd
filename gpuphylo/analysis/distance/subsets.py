"""Exact RF among some of a profile's trees."""

import numpy as np

from gpuphylo.analysis.distance.comparison import Comparison
from gpuphylo.analysis.distance.exact import RfJob
from gpuphylo.analysis.distance.measure import SCALES, Measure
from gpuphylo.arrays import Array
from gpuphylo.engine.tiles import Pairs
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.origins import Origins


def compare_rows(
    profile: SplitProfile, origins: Origins, trees: Array, threads: int, rows: int | None = None
) -> Comparison:
    """`trees` against each other, or the first `rows` of them against the rest."""
    pairs = Pairs(len(trees)) if rows is None else Pairs(rows, len(trees) - rows)
    incidence, most = profile.incidence.take(trees), profile.most_splits
    job = RfJob(
        pairs, np.dtype(np.int32), SCALES["count"], incidence, profile.counts_in(trees), threads
    )
    return Comparison(job, Measure(rooted=profile.rooted), origins.take(trees), most, 2 * most, ())
