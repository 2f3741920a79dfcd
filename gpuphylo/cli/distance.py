"""The distance between every two trees.

RF is the number of non-trivial splits that only one of two trees has, as RAxML, IQ-TREE and
phangorn print it. wRF sums the differences of branch lengths, and KF is the square root of the sum
of their squares. The other metrics also see how far a taxon has moved: cid compares the information
in splits, quartet and triplet count the sets of four or three taxa whose shape differs, and path
and kc compare how far apart each two taxa are."""

from typing import get_args

import gpuphylo as gp
from gpuphylo.cli import arguments, distance_options, drawing_options, output, streams
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError
from gpuphylo.runtime.files import suffix_of
from gpuphylo.runtime.messages import note
from gpuphylo.runtime.options import MatrixFormat
from gpuphylo.runtime.output_check import Contents, picture_format

EXAMPLES = (
    "bootstraps.nwk -o rf.npy",
    "run1.t run2.t --burnin 25% --metric kf -o kf.tsv.gz",
    "genes.tre --missing pairwise --scale rate -o rf.tsv --plot heat.png",
    "huge.trees.gz --summary --max-memory 4G",
)

_MATRIX_SUFFIXES = (".npy", ".zarr", ".phy")


def add_arguments(parser: Parser) -> None:
    distance_options.add_arguments(parser)
    add = parser.add_argument_group("the matrix").add_argument
    add("--condensed", action="store_true", help="only the pairs i < j, in SciPy's order")
    add("--dtype", metavar="TYPE", help="such as uint16 or float32 (default: int32 or float64)")
    add(
        "--format",
        choices=get_args(MatrixFormat),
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
    add(
        "--no-histogram",
        action="store_true",
        help="with --summary: only means, which for RF take linear time",
    )
    output.add_output(
        parser,
        "the matrix (.npy, .zarr, .tsv, .csv, .phy; text also .gz)",
        plot="a heat map, or the summary's histogram",
        contents=_contents,
    )


def _contents(args: Arguments) -> Contents:
    if args.summary:
        return "text" if suffix_of(args.output or "") in _MATRIX_SUFFIXES else "table"
    return "zarr" if (args.format or suffix_of(args.output or "")[1:]) == "zarr" else "matrix"


def _summary(args: Arguments) -> None:
    has_matrix_suffix = suffix_of(args.output or "") in _MATRIX_SUFFIXES
    if args.condensed or args.dtype or args.format or args.resume or has_matrix_suffix:
        raise InputError(
            "--summary keeps no matrix and writes a table; drop the options and the suffix of a "
            "matrix"
        )
    result = gp.distance_summary(
        arguments.scan(args), histogram=not args.no_histogram, **distance_options.keywords(args)
    )
    medoid = None if result.medoid is None else result.medoid + 1
    keys = ("trees", "device", "metric", "pairs", "mean", "histogram", "bin_width", "undefined")
    by_group = None if result.group_means is None else result.group_means.to_dict("index")
    if by_group and not args.json:
        note(f"The means within and between files or runs:\n{result.group_means.to_string()}")
    output.emit_result(args, result, *keys, indices=("tree",), medoid=medoid, group_means=by_group)


def run(args: Arguments) -> None:
    if args.summary:
        return _summary(args)
    if args.no_histogram:
        raise InputError("--no-histogram goes with --summary")
    out = args.output
    if out is None and not (args.json or (args.plot and streams.writes_to_terminal())):
        out = streams.BinaryOutput()
    with streams.until_reader_leaves():
        result = gp.write_distances(
            arguments.scan(args),
            out=out,
            heat_map=args.plot is not None,
            **arguments.fields(args, "condensed", "dtype", "format", "resume"),
            **distance_options.keywords(args),
        )
    if args.plot is not None:
        output.write_bytes(
            args.plot, result.to_image(picture_format(args.plot), **drawing_options.keywords(args))
        )
    if args.output is not None:
        note(result.summary)
    elif out is None:
        note("No matrix was written; add -o PATH for that.")
    if args.json:
        keys = arguments.fields(result, "trees", "against", "device", "metric", "undefined")
        output.print_json(keys | {"output": args.output})
    return None
