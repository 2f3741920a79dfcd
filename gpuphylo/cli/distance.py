"""The distance between every two trees.

RF is the number of non-trivial splits that only one of two trees has, as RAxML, IQ-TREE and
phangorn print it. wRF sums the differences of branch lengths, and KF is the root of the sum of
their squares."""

import sys
from typing import TYPE_CHECKING

from gpuphylo.cli import metric_options, shared, streams
from gpuphylo.errors import InputError
from gpuphylo.runtime.files import suffix_of
from gpuphylo.runtime.messages import note, printable
from gpuphylo.runtime.output_check import Contents
from gpuphylo.views import figures

if TYPE_CHECKING:
    from gpuphylo.engine.tiles import Pairs

EXAMPLES = (
    "bootstraps.nwk -o rf.npy",
    "run1.t run2.t --burnin 25% --metric kf -o kf.tsv.gz",
    "genes.tre --missing pairwise --scale rate -o rf.tsv --plot heat.png",
    "huge.trees.gz --summary --max-memory 4G",
)

_MOST_CELLS_ON_A_TERMINAL = 250_000
_MATRIX_SUFFIXES = (".npy", ".zarr", ".phy")


def add_arguments(parser: shared.Parser) -> None:
    metric_options.add_arguments(parser)
    add = parser.add_argument_group("the matrix").add_argument
    add("--condensed", action="store_true", help="only the pairs i < j, in SciPy's order")
    add("--dtype", metavar="TYPE", help="such as uint16 or float32 (default: int32 or float64)")
    add(
        "--format",
        choices=("npy", "tsv", "csv", "phy", "zarr", "raxml"),
        help="default: from the suffix of -o",
    )
    add(
        "--resume",
        action="store_true",
        help="keep a checkpoint, and go on from one; give it from the first run",
    )
    add(
        "--summary",
        action="store_true",
        help="keep no matrix: each tree's mean, and with --json the histogram",
    )
    shared.add_output(
        parser,
        "the matrix (.npy, .zarr, .tsv, .csv, .phy; text also .gz)",
        plot="a heat map, or the summary's histogram",
        contents=_contents,
    )


def _contents(args: shared.Arguments) -> Contents:
    if args.summary:
        return "text" if suffix_of(args.output or "") in _MATRIX_SUFFIXES else "table"
    return "zarr" if (args.format or suffix_of(args.output or "")[1:]) == "zarr" else "matrix"


def _summary(args: shared.Arguments) -> None:
    from gpuphylo.analysis.distance.summary import summarise

    if (
        args.condensed
        or args.dtype
        or args.format
        or args.resume
        or suffix_of(args.output or "") in _MATRIX_SUFFIXES
    ):
        raise InputError(
            "--summary keeps no matrix and writes a table; drop the options and the suffix of a "
            "matrix"
        )
    with metric_options.comparing(args) as (comparison, engine):
        result = summarise(comparison, engine)
    medoid = None if result.medoid is None else result.medoid + 1
    keys = ("trees", "device", "metric", "pairs", "mean", "histogram", "bin_width", "undefined")
    shared.emit_result(args, result, *keys, medoid=medoid)


def _spare_the_terminal(pairs: "Pairs", format: str) -> None:
    rows, columns = pairs.shape
    if streams.writes_to_terminal() and (
        rows * columns > _MOST_CELLS_ON_A_TERMINAL or format == "npy"
    ):
        raise InputError(
            f"a {rows:,} x {columns:,} matrix would flood the terminal. Write it to a file (-o), "
            "or do without it (--summary, or nearest)."
        )


def run(args: shared.Arguments) -> None:
    if args.summary:
        return _summary(args)
    from gpuphylo.analysis.distance import matrix
    from gpuphylo.analysis.distance.heat_map import overview
    from gpuphylo.io.matrix_formats import choose_format
    from gpuphylo.metrics.dtypes import result_dtype

    measure = metric_options.measure_of(args)
    format = choose_format(args.output, args.format, measure, args.condensed, args.resume)
    with metric_options.comparing(args, result_dtype(args.dtype, measure.natural_dtype)) as (
        comparison,
        engine,
    ):
        pairs = comparison.job.pairs
        if args.output is not None:
            with streams.until_reader_leaves():
                matrix.to_file(comparison, args.output, format, args.condensed, engine, args.resume)
                note(
                    f"Wrote {pairs.rows:,} x {pairs.shape[1]:,} distances to "
                    f"{printable(args.output)} ({engine.describe()})."
                )
        elif args.json or (args.plot and streams.writes_to_terminal()):
            note("No matrix was written; add -o PATH for that.")
        else:
            _spare_the_terminal(pairs, format)
            with streams.until_reader_leaves():
                matrix.to_stream(comparison, sys.stdout.buffer, format, args.condensed, engine)
        if args.plot is not None:
            figures.save("distributions.draw_heat_map", overview(comparison, engine), args.plot)
    if args.json:
        fields = {"trees": pairs.rows, "against": pairs.others, "device": engine.device}
        shared.print_json(
            fields
            | {"metric": args.metric, "undefined": comparison.undefined, "output": args.output}
        )
    return None
