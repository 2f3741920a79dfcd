"""The distances of a list of pairs, by the kernels of `--missing pairwise`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpuphylo.distance.metrics import _pairwise, unknown_weights
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.metrics.pairwise_job import pairwise_rf
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.gpu_choice import seconds_for
from gpuphylo.engine.tiles import TILE_NANOSECONDS, Pairs
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.runtime.progress import Progress, announce_cost
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.taxon_sets import FEWEST_TAXA

_MOST_TAXA_FOR_ANY_PAIR = 1000  # the costs of matching all their splits take 4 MB
_PAIRS_FOR_A_GPU = 4096


def shared_taxa(forest: Forest, pairs: Array) -> Array:
    out = np.full(pairs.shape[1], len(forest.taxa))
    table = forest.node_table
    if not forest.same_taxa:
        marks = np.full(len(forest.taxa) + 1, -1)
        _pairwise.count_shared_taxa(table.offsets, table.nodes, pairs, marks, out)
    return out


def _most_unshared(forest: Forest, pairs: Array, options: MetricOptions, engine: Engine) -> int:
    """CID's memory grows with the square of this, and RF finds it in a small part of CID's time."""
    by_rf = MetricOptions(rooted=options.rooted)
    splits = distances(forest, pairs, by_rf, replace(engine.on_cpu(), progress=False))[1]
    assert splits is not None
    return int(np.nan_to_num(splits[:2] - splits[2]).max())


def distances(
    forest: Forest, pairs: Array, options: MetricOptions, engine: Engine
) -> tuple[Array, Array | None]:
    """Of the trees `pairs[0, k]` and `pairs[1, k]`.

    For RF, it also returns rows with the splits of the first tree, of the second, and of both.
    """
    fewest = FEWEST_TAXA if options.missing == "pairwise" else 0
    options = replace(options, missing="pairwise")
    count = pairs.shape[1]
    trees = forest.keeping(options.columns)
    build: Any = pairwise_rf if options.metric == "rf" else options.row.pairwise
    if options.metric == "cid" and forest.leaf_counts.max() > _MOST_TAXA_FOR_ANY_PAIR:
        build = partial(build, most_unshared=_most_unshared(trees, pairs, options, engine))
    job: Any = build(trees, Pairs(count, 1), options, engine, fewest)

    def step_for(backend: Backend) -> int:
        on_cpu = max(int(TILE_NANOSECONDS / 8 / job.cell_cost), 1)
        return on_cpu if backend.is_host else _PAIRS_FOR_A_GPU

    def compare(backend: Backend, start: int) -> Array:
        with backend.active():
            some = pairs[:, start : start + step_for(backend)]
            return np.atleast_2d(job.distances(backend, some))

    def trial(backends: tuple[Backend, ...]) -> float:
        backend = backends[0]
        with backend.active():
            job.distances(backend, pairs[:, :1])  # this compiles the kernels
        starts = range(0, count, step_for(backend))
        tasks = [partial(compare, backend, at) for at in starts[: backend.concurrent_tiles]]
        return seconds_for(tasks) * len(starts) / len(tasks)

    core_seconds = 1e-9 * count * job.cell_cost
    if np.isfinite(job.gpu_cost):
        engine = engine.for_work(core_seconds, trial)
    else:
        engine = engine.on_cpu_for("these pairs are compared")
    backend = engine.first
    if backend.is_host:
        what = f"{counted(count, 'pair')} of trees will be compared"
        announce_cost(what, core_seconds / engine.threads, "")
    starts = range(0, count, step_for(backend))
    parts = []
    with Progress("Distances", count, " pairs", engine.progress) as bar:
        for part in ordered_map(partial(compare, backend), starts, backend.concurrent_tiles):
            parts.append(part)
            bar.advance(part.shape[1])
    rows = np.concatenate(parts, axis=1)
    if kind := options.weighs_by:
        table = simplified(trees.node_table, len(trees.taxa), options.rooted, engine.threads)
        lacks = unknown_weights.unknown_nodes(table, forest.metadata, kind)
        groups = unknown_weights.comparable_groups(table, lacks)
        if groups is not None:
            are_unlike = groups[pairs[0]] != groups[pairs[1]]
            unknown_weights.warn_of_unknown(groups, forest.metadata, kind, int(are_unlike.sum()))
            rows[0, are_unlike] = np.nan
    return rows[0], rows[1:] if options.metric == "rf" else None
