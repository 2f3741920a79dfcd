"""Each tree's nearest trees, with no matrix. Of equally near trees, the earlier comes first.

With --approx, a sketch picks candidates, and they are ranked again exactly."""

from gpuphylo.cli import metric_options, shared

EXAMPLES = (
    "posterior.trees -k 5 -o neighbours.tsv",
    "genes.tre --against species.tre -k 1 --missing pairwise",
)


def add_arguments(parser: shared.Parser) -> None:
    parser.add_argument(
        "-k", type=int, default=10, metavar="K", help="neighbours of each tree (default 10)"
    )
    metric_options.add_arguments(parser)
    shared.add_output(parser, "the table", plot="the distances to the neighbours")


def run(args: shared.Arguments) -> None:
    import numpy as np

    from gpuphylo.analysis.distance.neighbours import find_nearest
    from gpuphylo.runtime.options import whole_number

    k = whole_number("k", args.k, 1)
    with metric_options.comparing(args) as (comparison, engine):
        result = find_nearest(comparison, k, engine)
    numbers = np.where(result.neighbours < 0, None, result.neighbours + 1) if args.json else None  # type: ignore[call-overload]
    shared.emit_result(
        args,
        result,
        "device",
        "undefined",
        "distances",
        trees=len(result.distances),
        neighbours=numbers,
    )
