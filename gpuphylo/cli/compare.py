"""Do two sets of replicates, such as pruned and recomputed ones, give different majority trees?

rf is between the majority trees of a sample from each. p_first and p_second say how often two
samples of one set are as far apart, and z where rf lies among further samples across the sets."""

from gpuphylo.cli import shared

EXAMPLES = ("pruned.nwk recomputed.nwk --size 500",)


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser, files=2)
    parser.add_argument(
        "--size",
        type=int,
        metavar="N",
        help="trees a sample (default: 1000, or half the smaller set)",
    )
    parser.add_argument("--resamples", type=int, default=1000, metavar="R", help="default: 1000")
    shared.add_analysis(parser)
    shared.add_output(parser, "the table", plot="the resampled distances")


def run(args: shared.Arguments) -> None:
    from gpuphylo import compare

    first, second = (shared.read(args, [file], topology_only=True) for file in args.files)
    result = compare(first, second, **shared.options(args, "size", "resamples", "seed"))
    shared.emit_result(args, result, *result._table())
