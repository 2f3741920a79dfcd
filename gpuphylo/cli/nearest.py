"""Each tree's nearest trees, with no matrix. Of equally near trees, the earlier comes first.

With --approx, a sketch picks candidates, and they are ranked again exactly."""

from typing import Any

import gpuphylo as gp
from gpuphylo.cli import arguments, distance_options, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "posterior.trees -k 5 -o neighbours.tsv",
    "genes.tre --against species.tre -k 1 --missing pairwise",
)


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "-k", type=int, default=10, metavar="K", help="neighbours of each tree (default 10)"
    )
    distance_options.add_arguments(parser)
    output.add_output(parser, "the table", plot="the distances to the neighbours")


def run(args: Arguments) -> None:
    result = gp.nearest(arguments.scan(args), k=args.k, **distance_options.keywords(args))
    more_keys: dict[str, Any] = {"trees": len(result.distances)}
    if args.json:
        rows = result.neighbours.tolist()
        more_keys["neighbours"] = [[None if tree < 0 else tree + 1 for tree in row] for row in rows]
    keys, indices = ("device", "undefined", "distances"), ("tree", "rank", "neighbour")
    output.emit_result(args, result, *keys, indices=indices, **more_keys)
