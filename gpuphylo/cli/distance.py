"""The distance between every two trees.

RF is the number of non-trivial splits that only one of two trees has, as RAxML, IQ-TREE and
phangorn print it. wRF sums the differences of branch lengths, and KF is the root of the sum of
their squares."""

import sys

from gpuphylo.cli import shared
from gpuphylo.errors import InputError
from gpuphylo.messages import note, printable

EXAMPLES = (
    "bootstraps.nwk -o rf.npy",
    "run1.t run2.t --burnin 25% --metric kf -o kf.tsv.gz",
    "bootstraps.nwk --against best.tre --scale rate",
)

_MOST_CELLS_ON_A_TERMINAL = 250_000


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    add = parser.add_argument_group("the distance").add_argument
    add(
        "--against",
        metavar="FILE",
        help="compare with all the trees of this file, not with each other",
    )
    add("--metric", choices=("rf", "wrf", "kf"), default="rf", help="default: rf")
    add(
        "--weights",
        choices=("length", "support"),
        default="length",
        help="for wrf and kf (default: length)",
    )
    add(
        "--scale",
        choices=("count", "half", "rate"),
        default="count",
        help="rate divides RF by the two trees' splits",
    )
    add(
        "--approx",
        type=float,
        metavar="EPS",
        help="estimate RF by a sketch, to about this relative error",
    )
    add = parser.add_argument_group("the matrix").add_argument
    add("--condensed", action="store_true", help="only the pairs i < j, in SciPy's order")
    add("--dtype", metavar="TYPE", help="such as uint16 or float32 (default: int32 or float64)")
    add(
        "--format",
        choices=("npy", "tsv", "csv", "phy", "raxml"),
        help="default: from the suffix of -o",
    )
    shared.add_analysis(parser)
    shared.add_output(parser, "the matrix (.npy, .tsv, .csv, .phy; text also .gz)")


def run(args: shared.Arguments) -> None:
    from gpuphylo.analysis.distance import matrix
    from gpuphylo.analysis.distance.dtypes import result_dtype
    from gpuphylo.analysis.distance.formats import choose_format
    from gpuphylo.analysis.distance.measure import Measure, combined, compare
    from gpuphylo.engine.devices import choose_engine

    measure = Measure(
        args.metric, args.weights, args.scale, args.rooted, args.missing, args.approx, args.seed
    )
    format = choose_format(args.output, args.format, measure, args.condensed)
    dtype = result_dtype(args.dtype, measure.natural_dtype)
    engine = choose_engine(args.device, args.threads, shared.progress(args))
    trees = shared.read(args, topology_only=args.metric == "rf")
    other = shared.read_whole(args, args.against)
    trees, pairs = combined(trees, other, engine.threads)
    matrix.check_condensed(pairs, args.condensed)
    rows, columns = pairs.shape
    prints = args.output is None and not args.json
    if (
        prints
        and sys.stdout.isatty()
        and (rows * columns > _MOST_CELLS_ON_A_TERMINAL or format == "npy")
    ):
        raise InputError(
            f"a {rows:,} x {columns:,} matrix would flood the terminal. Write it to a file with -o."
        )
    comparison = compare(trees, pairs, measure, dtype, engine)
    if prints:
        matrix.to_stream(comparison, sys.stdout.buffer, format, args.condensed, engine)
    elif args.output is not None:
        matrix.to_file(comparison, args.output, format, args.condensed, engine)
        note(
            f"Wrote {rows:,} x {columns:,} distances to {printable(args.output)} ({engine.describe()})."
        )
    else:
        note("--json gives no matrix; add -o PATH for that.")
    if args.json:
        shared.print_json(
            {
                "trees": rows,
                "against": pairs.others,
                "device": engine.device,
                "metric": args.metric,
                "output": args.output,
            }
        )
