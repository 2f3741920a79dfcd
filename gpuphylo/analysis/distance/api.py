"""`distances`."""

from typing import Any

import numpy as np

from gpuphylo.analysis.distance import matrix
from gpuphylo.analysis.distance.formats import choose_format
from gpuphylo.analysis.distance.measure import Measure, combined, compare
from gpuphylo.engine.devices import choose_engine, require_one_gpu
from gpuphylo.errors import InputError
from gpuphylo.files import PathName, check_output, is_special
from gpuphylo.trees.treeset import Tree, TreeSet


def distances(
    trees: TreeSet | Tree,
    other: TreeSet | Tree | None = None,
    *,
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
    device: str = "auto",
    keep_on_device: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """The distance between each pair of `trees`, or between each of them and each of `other`.

    `metric` is `"rf"`, the number of non-trivial splits that only one of two trees has (Robinson
    and Foulds 1981); `"wrf"`, the sum of |w - w'| over all splits; or `"kf"`, the root of the sum
    of their squares (Kuhner and Felsenstein 1994). `weights` makes w a branch's `"length"` or its
    `"support"` label. `scale` is `"count"`, `"half"`, or for RF `"rate"`, which divides by the
    two trees' split counts added together. `approx` estimates RF by a `sketch` with that epsilon.

    Returns an int32 matrix for RF counts and float64 otherwise, unless `dtype` says so;
    `condensed` gives SciPy's vector of the pairs i < j. With `out`, the matrix goes to that file
    and never stands in memory: a `.npy` file comes back memory-mapped, a text file as None.

    >>> from gpuphylo import parse_trees
    >>> distances(parse_trees("((A,B),C,(D,E)); ((A,C),B,(D,E));")).tolist()
    [[0, 2], [2, 0]]
    """
    measure = Measure(metric, weights, scale, rooted, missing, approx, seed)
    if out is not None:
        format = choose_format(out, format, measure, condensed)
        check_output(out)
    elif format is not None:
        raise InputError("format is that of the file out, which was not given")
    if out is not None and keep_on_device:
        raise InputError("a matrix goes to out or stays on the device, not both")
    engine = choose_engine(device, threads, progress)
    if keep_on_device:
        require_one_gpu(engine)
    everything, pairs = combined(trees, other, engine.threads)
    matrix.check_condensed(pairs, condensed)
    comparison = compare(everything, pairs, measure, dtype, engine)
    if out is None or format is None:
        return matrix.in_memory(comparison.job, condensed, engine, keep_on_device)
    matrix.to_file(comparison, out, format, condensed, engine)
    return np.load(out, mmap_mode="r") if format == "npy" and not is_special(out) else None
