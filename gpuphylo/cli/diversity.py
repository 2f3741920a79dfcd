"""How varied the trees of one or more searches are, a file each. Rates and entropies are in
percent.

With scores, where lower is better, each file's trees are grouped by their steps from the best."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "ratchet.tre tnt.tre --alignment matrix.nex --plot diversity.png",
    "search.tre --scores scores.csv --steps 3",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument(
        "--scores", metavar="PATH", help="a column of numbers, or a table, with a row for each tree"
    )
    parser.add_argument(
        "--alignment", metavar="PATH", help="score by parsimony on this FASTA, PHYLIP or NEXUS file"
    )
    parser.add_argument(
        "--steps",
        type=int,
        default=2,
        metavar="K",
        help="groups up to K steps from the best (default 2)",
    )
    parser.add_argument(
        "--window",
        type=int,
        default=100,
        metavar="N",
        help="trees for each point of the entropy curves (default 100)",
    )
    arguments.add_analysis(parser, uses_seed=False)
    output.add_output(parser, "the table", plot="the heat maps and the entropy curves")


def run(args: Arguments) -> None:
    options = arguments.options(args, "scores", "alignment", "steps", "window")
    output.emit_result(args, gp.diversity(arguments.scan(args), **options), "groups", "scores")
