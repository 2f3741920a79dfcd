"""Exact RF among some of a profile's trees."""

import numpy as np

from gpuphylo.analysis.distance.planning import DistancePlan
from gpuphylo.engine.tiles import Pairs
from gpuphylo.metrics.options import SCALES, MetricOptions
from gpuphylo.metrics.rf_job import RfJob
from gpuphylo.runtime.arrays import Array
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.metadata import TreeMetadata


def compare_rows(
    profile: SplitProfile,
    metadata: TreeMetadata,
    trees: Array,
    threads: int,
    rows: int | None = None,
) -> DistancePlan:
    """`trees` against each other, or the first `rows` of them against the rest."""
    pairs = Pairs(len(trees)) if rows is None else Pairs(rows, len(trees) - rows)
    incidence, most = profile.incidence.take(trees), profile.most_splits
    job = RfJob(
        pairs, np.dtype(np.int32), SCALES["count"], incidence, profile.counts_in(trees), threads
    )
    return DistancePlan(
        job, MetricOptions(rooted=profile.rooted), metadata.take(trees), most, 2 * most, ()
    )
