"""The distances of chosen pairs: tree i against tree i of another file, lags, or a list of pairs.

Each pair may have its own taxa. For RF, fn counts the splits of the other tree that the first
lacks, and fp the reverse, so give the true trees with --against."""

from pathlib import Path

import gpuphylo as gp
from gpuphylo.cli import arguments, distance_options, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError

EXAMPLES = (
    "estimated.tre --against true.tre -o errors.tsv",
    "genome.trees --rooted --lag 1,10,100 --plot decay.png",
)


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument_group("which pairs").add_argument
    add("--lag", metavar="K,K...", help="tree i against tree i + K, for each K")
    add(
        "--pairs", type=paths.InputPath, metavar="TABLE", help="two columns of tree numbers, from 1"
    )
    distance_options.add_arguments(
        parser, "pair tree i with tree i of these files, or with their only one"
    )
    output.add_output(parser, "the table", plot="the distances along the trees, or by lag")


def run(args: Arguments) -> None:
    try:
        lags = None if args.lag is None else [int(word) for word in args.lag.split(",")]
    except ValueError:
        raise InputError("--lag takes whole numbers with commas between, as in 1,10,100") from None
    pairs = None if args.pairs is None else Path(args.pairs)
    options = distance_options.keywords(args)
    result = gp.paired(arguments.scan(args), lag=lags, pairs=pairs, **options)
    keys = ("mean", "distances", "metric")
    output.emit_result(args, result, *keys, indices=("tree", "other"), pairs=len(result.pairs))
