"""How varied the trees of one or more searches are, a file each. Rates and entropies are in
percent.

With scores, each file's trees are grouped by their steps from the best. Lower is better, unless a
header such as lnL or an option says otherwise."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output, paths
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "ratchet.tre tnt.tre --alignment matrix.nex --plot diversity.png",
    "search.tre --scores scores.csv --steps 3",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument(
        "--scores",
        type=paths.InputPath,
        metavar="PATH",
        help="a column of numbers, or a table, with a row for each tree",
    )
    parser.add_argument(
        "--alignment",
        type=paths.InputPath,
        metavar="PATH",
        help="score by parsimony on this FASTA, PHYLIP or NEXUS file",
    )
    either = parser.add_mutually_exclusive_group().add_argument
    either("--higher-is-better", action="store_true", help="as for log-likelihoods")
    either("--lower-is-better", action="store_true", help="though some scores are negative")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.001,
        metavar="D",
        help="scores within D are equal (default 0.001)",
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
    options = arguments.options(args, "scores", "alignment", "steps", "window", "tolerance")
    options |= arguments.fields(args, "higher_is_better", "lower_is_better")
    output.emit_result(args, gp.diversity(arguments.scan(args), **options), "groups", "scores")
