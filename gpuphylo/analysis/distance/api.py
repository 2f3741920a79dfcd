"""`distances`, `distance_summary` and `nearest`."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.distance import matrix
from gpuphylo.analysis.distance.neighbours import Neighbours, find_nearest
from gpuphylo.analysis.distance.planning import compare_sets
from gpuphylo.analysis.distance.summary import DistanceSummary, summarise
from gpuphylo.engine.devices import Engine, choose_engine, parse_device, require_one_gpu
from gpuphylo.errors import InputError
from gpuphylo.io.matrix_formats import choose_format
from gpuphylo.io.stores import import_zarr
from gpuphylo.metrics.options import MetricOptions
from gpuphylo.runtime.files import PathName, is_special
from gpuphylo.runtime.memory import memory_budget
from gpuphylo.runtime.options import whole_number
from gpuphylo.runtime.output_check import Output, check_outputs
from gpuphylo.trees.treeset import Tree, TreeSet, as_set


@contextlib.contextmanager
def engine_for(
    measure: MetricOptions,
    device: str,
    threads: int | None,
    progress: bool | None,
    scheduler: Any,
    max_memory: int | str | None,
) -> Iterator[Engine]:
    parse_device(device)
    if measure.missing == "pairwise":
        threads, device = intake.cpu_only(device, threads, "--missing pairwise"), "cpu"
    with memory_budget(max_memory):
        if scheduler is None:
            yield choose_engine(device, threads, progress)
        else:
            from gpuphylo.engine.cluster import connected

            with connected(scheduler, device) as cluster:
                yield replace(choose_engine("cpu", threads, progress), cluster=cluster)


def _other(other: Any, against: Any) -> Any:
    """The second set may also be named as on the command line."""
    if other is not None and against is not None:
        raise InputError("against is another name for other; give only one")
    return against if other is None else other


def distances(
    trees: TreeSet | Tree,
    other: TreeSet | Tree | None = None,
    *,
    against: TreeSet | Tree | None = None,
    metric: str = "rf",
    weights: str = "length",
    scale: str = "count",
    rooted: bool = False,
    missing: str | None = None,
    approx: float | None = None,
    seed: int = 0,
    condensed: bool = False,
    dtype: Any = None,
    out: PathName | None = None,
    format: str | None = None,
    resume: bool = False,
    device: str = "auto",
    keep_on_device: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
) -> Any:
    """The distance between each pair of `trees`, or between each of them and each of `other`.

    `metric` is `"rf"`, the number of non-trivial splits that only one of two trees has (Robinson
    and Foulds 1981); `"wrf"`, the sum of |w - w'| over all splits; or `"kf"`, the root of the sum
    of their squares (Kuhner and Felsenstein 1994). `weights` makes w a branch's `"length"` or its
    `"support"` label. `scale` is `"count"`, `"half"`, or for RF `"rate"`, which divides by the
    two trees' split counts added together. `approx` estimates RF by a `sketch` with that epsilon.

    Returns an int32 matrix for RF counts and float64 otherwise, unless `dtype` says so;
    `condensed` gives SciPy's vector of the pairs i < j. With `out`, the matrix goes to that file
    and never stands in memory: `.npy` comes back memory-mapped, `.zarr` as a Zarr array, and text
    as None. `resume` keeps a checkpoint, and goes on from one. `scheduler` is a Dask address or
    `Client`.

    >>> from gpuphylo import parse_trees
    >>> distances(parse_trees("((A,B),C,(D,E)); ((A,C),B,(D,E));")).tolist()
    [[0, 2], [2, 0]]
    """
    measure = MetricOptions(metric, weights, scale, rooted, missing, approx, seed)
    if out is None and (format is not None or resume):
        raise InputError("format and resume are about the file out, which was not given")
    if out is not None and keep_on_device:
        raise InputError("a matrix goes to out or stays on the device, not both")
    form = choose_format(out, format, measure, condensed, resume)
    other = _other(other, against)
    if out is not None:
        sets = [as_set(trees)] if other is None else [as_set(trees), as_set(other, "other")]
        output = Output(out, "zarr" if form == "zarr" else "matrix")
        check_outputs([output], [path for one in sets for path in one._origins.inputs])
    with engine_for(measure, device, threads, progress, scheduler, max_memory) as engine:
        if keep_on_device:
            require_one_gpu(engine)
        comparison = compare_sets(trees, other, measure, dtype, engine)
        if out is None:
            return matrix.in_memory(comparison.job, condensed, engine, keep_on_device)
        matrix.to_file(comparison, out, form, condensed, engine, resume)
    if form == "zarr":
        return import_zarr().open_group(os.fspath(out), mode="r")["distance"]
    return np.load(out, mmap_mode="r") if form == "npy" and not is_special(out) else None


def distance_summary(
    trees: TreeSet | Tree,
    other: TreeSet | Tree | None = None,
    *,
    against: TreeSet | Tree | None = None,
    metric: str = "rf",
    weights: str = "length",
    scale: str = "count",
    rooted: bool = False,
    missing: str | None = None,
    approx: float | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
) -> DistanceSummary:
    """The histogram and mean of `distances`, each tree's mean and the medoid, in linear memory.

    >>> from gpuphylo import parse_trees
    >>> distance_summary(parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")).histogram
    {0: 1, 2: 2}
    """
    measure = MetricOptions(metric, weights, scale, rooted, missing, approx, seed)
    with engine_for(measure, device, threads, progress, scheduler, max_memory) as engine:
        comparison = compare_sets(trees, _other(other, against), measure, None, engine)
        return summarise(comparison, engine)


def nearest(
    trees: TreeSet | Tree,
    other: TreeSet | Tree | None = None,
    *,
    against: TreeSet | Tree | None = None,
    k: int = 10,
    metric: str = "rf",
    weights: str = "length",
    scale: str = "count",
    rooted: bool = False,
    missing: str | None = None,
    approx: float | None = None,
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
) -> Neighbours:
    """Each tree's `k` nearest among the other `trees`, or in `other`, in linear memory.

    With `approx`, a sketch picks max(4k, k + 32) candidates, which are ranked again exactly.

    >>> from gpuphylo import parse_trees
    >>> nearest(parse_trees("(A,B,(C,D)); (A,C,(B,D)); (A,B,(C,D));"), k=1).neighbours.tolist()
    [[2], [0], [0]]
    """
    measure = MetricOptions(metric, weights, scale, rooted, missing, approx, seed)
    k = whole_number("k", k, 1)
    with engine_for(measure, device, threads, progress, scheduler, max_memory) as engine:
        comparison = compare_sets(trees, _other(other, against), measure, None, engine)
        return find_nearest(comparison, k, engine)
