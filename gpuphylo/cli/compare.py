"""Do two sets of replicates, such as pruned and recomputed ones, give different majority trees?

rf is between the majority trees of a sample from each. p_first and p_second say how often two
samples of one set are as far apart, and z where rf lies among further samples across the sets."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = ("pruned.nwk recomputed.nwk --size 500",)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser, files=2)
    parser.add_argument(
        "--size",
        type=int,
        metavar="N",
        help="trees a sample (default: 1000, or half the smaller set)",
    )
    parser.add_argument("--resamples", type=int, default=1000, metavar="R", help="default: 1000")
    arguments.add_analysis(parser)
    output.add_output(parser, "the table", plot="the resampled distances")


def run(args: Arguments) -> None:
    first, second = (arguments.scan(args, file) for file in args.files)
    result = gp.compare(first, second, **arguments.options(args, "size", "resamples", "seed"))
    output.emit_result(args, result, *result.to_columns())
