"""`distances` and `write_distances`, which give the whole matrix."""

import contextlib
import os
from dataclasses import dataclass, field, replace
from typing import IO, Any, Unpack, overload

import numpy as np

from gpuphylo.distance import few_trees
from gpuphylo.distance.heat_map import HeatMap, HeatMapSink
from gpuphylo.distance.matrix import IF_SLOW, in_memory
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import (
    DistanceOptions,
    Use,
    options_for,
    plan_distances,
    source_of,
)
from gpuphylo.engine import scheduler
from gpuphylo.engine.devices import on_one_gpu
from gpuphylo.engine.sinks import Sink
from gpuphylo.errors import InputError
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.io.matrix_formats import MatrixFile, choose_file
from gpuphylo.io.stores import import_zarr
from gpuphylo.result import Result, Table, table_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.files import PathName, is_special
from gpuphylo.runtime.messages import printable
from gpuphylo.runtime.options import MetricName, Missing, Scale, Weights
from gpuphylo.runtime.output_check import Output, check_outputs


@dataclass(frozen=True, eq=False, repr=False)
class WrittenDistances(Result):
    """The result of `write_distances`. Its plot is the heat map, if that was asked for.

    Attributes
    ----------
    trees : int
        The number of rows.
    against : int or None
        The number of columns, if they are other trees than the rows.
    metric : str
        The name of the metric.
    undefined : int
        The pairs that share fewer than four taxa, and have NaN.
    device : str
        Where the distances were computed: "cpu" or "gpu".
    """

    _view = "distributions.draw_written_distances"

    trees: int
    against: int | None
    metric: str
    undefined: int
    device: str
    _outcome: str = field(kw_only=True)
    _heat_map: HeatMap | None = field(kw_only=True)

    @property
    def summary(self) -> str:
        return self._outcome

    def to_columns(self) -> Table:
        return table_of([self], ("trees", "against", "metric", "undefined", "device"))


def _checked_file(
    out: object, format: str | None, condensed: bool, resume: bool, options: MetricOptions
) -> MatrixFile:
    path = out if isinstance(out, str | os.PathLike) else None
    if path is None and out is not None and not hasattr(out, "write"):
        raise InputError(f"out must be a path or a binary file, not {type(out).__name__}")
    return choose_file(path, format, condensed, resume, options.natural_dtype == "int32")


def _write(
    source: TreeSource,
    options: MetricOptions,
    out: PathName | IO[bytes] | None,
    file: MatrixFile,
    dtype: Any,
    heat_map: bool,
) -> WrittenDistances:
    from gpuphylo.distance.writing import matrix_sink

    path = out if isinstance(out, str | os.PathLike) else None
    if path is not None:
        output = Output(path, "zarr" if file.format == "zarr" else "matrix")
        check_outputs([output], source.paths)
    engine = source.engine
    with contextlib.ExitStack() as stack:
        use = Use.REDUCTION if out is None else Use.MATRIX
        plan = plan_distances(source, options, dtype, use)
        writer = None if out is None else stack.enter_context(matrix_sink(plan, out, file))
        shrinker = HeatMapSink(plan) if heat_map else None
        sinks: list[Sink] = [sink for sink in (writer, shrinker) if sink is not None]
        if sinks:
            scheduler.run(plan.job, *sinks, engine=plan.engine, label="Distances", advice=IF_SLOW)
    rows, columns = plan.pairs.shape
    where = "" if path is None else f" to {printable(os.fspath(path))}"
    outcome = f"Wrote {rows:,} x {columns:,} distances{where} ({engine.describe()})."
    if writer is None or writer.is_finished:
        outcome = "No matrix was written." if writer is None else "The matrix's reader left early."
    return WrittenDistances(
        rows,
        plan.pairs.others,
        options.metric,
        plan.undefined,
        engine.device,
        _outcome=outcome,
        _heat_map=shrinker.result() if shrinker else None,
    )


@overload
def distances(
    trees: Trees,
    other: Trees | None = None,
    *,
    out: None = None,
    keep_on_device: bool = False,
    condensed: bool = False,
    dtype: Any = None,
    **options: Unpack[DistanceOptions],
) -> Array: ...


@overload
def distances(
    trees: Trees,
    other: Trees | None = None,
    *,
    out: PathName,
    format: str | None = None,
    resume: bool = False,
    condensed: bool = False,
    dtype: Any = None,
    **options: Unpack[DistanceOptions],
) -> Array | None: ...


def distances(
    trees: Trees,
    other: Trees | None = None,
    *,
    against: Trees | None = None,
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    scale: Scale = "count",
    rooted: bool = False,
    missing: Missing = None,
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
) -> Array | None:
    """The distance between each pair of `trees`, or between each of them and each of `other`.

    Time and the size of the result grow with the number of pairs. For more trees than a matrix
    can hold, use `distance_summary` or `nearest`.

    Parameters
    ----------
    condensed : bool
        Give only the pairs i < j, in the order of SciPy's `pdist`.
    dtype : str or numpy.dtype, optional
        Any integer type, float32 or float64. It is refused if some distance does not fit.
    out : path, optional
        Write the matrix to this file, strip by strip, so that it is never whole in memory.
    format : {"npy", "zarr", "tsv", "csv", "phy", "raxml"}, optional
        The format of `out`. By default its suffix decides.
    resume : bool
        Keep a checkpoint beside `out`, and go on from one. Give it from the first run.
    keep_on_device : bool
        Leave the result on the GPU, as a CuPy array.

    Returns
    -------
    array or None
        A matrix of int32 for RF counts, int64 for quartets and triplets, float32 for estimates,
        and float64 otherwise. With `out`, a `.npy` file comes back memory-mapped, a `.zarr` store
        as a Zarr array, and text as None.

    Raises
    ------
    InputError
        If the trees differ in their taxa, an option does not go with the metric, or the matrix
        would not fit.

    References
    ----------
    Robinson and Foulds (1981) define RF, and Kuhner and Felsenstein (1994) the branch score.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> distances(parse_trees("((A,B),C,(D,E)); ((A,C),B,(D,E));")).tolist()
    [[0, 2], [2, 0]]
    """
    distance = MetricOptions(
        metric, weights, scale, rooted, missing, approx, seed, lambda_, support_from
    )
    if out is None and (format is not None or resume):
        raise InputError("format and resume are about the file out, which was not given")
    if out is not None and keep_on_device:
        raise InputError("a matrix goes to out or stays on the device, not both")
    file = None if out is None else _checked_file(out, format, condensed, resume, distance)
    with options_for(distance, device, threads, progress, max_memory, scheduler) as options:
        given = (against, dtype, out, scheduler, max_memory)
        is_plain = all(one is None for one in given) and not (condensed or keep_on_device)
        is_cheap = distance.is_cheaper_than_copying and device in ("auto", "cpu") and not progress
        if is_plain and is_cheap and (forests := few_trees.few_forests(trees, other)):
            return few_trees.rf_matrix(forests, distance, options)
        source = source_of(trees, other, against, options)
        if out is None or file is None:
            if source.is_on_its_card and scheduler is None and not options.cpu_only:
                keep_on_device = True
            if keep_on_device:
                source = replace(source, engine=on_one_gpu(source.engine))
            use = Use.EVERY_PAIR if keep_on_device else Use.MATRIX
            plan = plan_distances(source, distance, dtype, use, may_query=True)
            return in_memory(plan.job, condensed, plan.engine, keep_on_device)
        _write(source, distance, out, file, dtype, heat_map=False)
    if file.format == "zarr":
        return import_zarr().open_group(os.fspath(out), mode="r")["distance"]
    can_map = file.format == "npy" and isinstance(out, str | os.PathLike) and not is_special(out)
    return np.load(out, mmap_mode="r") if can_map else None


def write_distances(
    trees: Trees,
    other: Trees | None = None,
    *,
    out: PathName | IO[bytes] | None,
    heat_map: bool = False,
    against: Trees | None = None,
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    scale: Scale = "count",
    rooted: bool = False,
    missing: Missing = None,
    approx: float | None = None,
    seed: int = 0,
    condensed: bool = False,
    dtype: Any = None,
    format: str | None = None,
    resume: bool = False,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    max_memory: int | str | None = None,
) -> WrittenDistances:
    """Write the matrix of `distances`, and make its heat map in the same pass.

    Parameters
    ----------
    out : path, binary file or None
        Where the matrix goes, strip by strip. None writes nothing. If the reader of a pipe leaves
        early, writing stops without an error.
    heat_map : bool
        Whether to keep the means of up to 500 x 500 blocks of trees, for the result's `plot`.
    condensed : bool
        Give only the pairs i < j, in the order of SciPy's `pdist`.
    dtype : str or numpy.dtype, optional
        Any integer type, float32 or float64. It is refused if some distance does not fit.
    format : {"npy", "zarr", "tsv", "csv", "phy", "raxml"}, optional
        The format of `out`. By default its suffix decides.
    resume : bool
        Keep a checkpoint beside `out`, and go on from one. Give it from the first run.

    Returns
    -------
    WrittenDistances

    Examples
    --------
    >>> import io
    >>> from gpuphylo import parse_trees
    >>> out, trees = io.BytesIO(), parse_trees("(A,B,(C,D)); (A,C,(B,D));")
    >>> write_distances(trees, out=out, format="csv").trees
    2
    >>> out.getvalue().decode().split()
    ['tree,1,2', '1,0,2', '2,2,0']
    """
    distance = MetricOptions(
        metric, weights, scale, rooted, missing, approx, seed, lambda_, support_from
    )
    file = _checked_file(out, format, condensed, resume, distance)
    with options_for(distance, device, threads, progress, max_memory, scheduler) as options:
        source = source_of(trees, other, against, options)
        return _write(source, distance, out, file, dtype, bool(heat_map))
