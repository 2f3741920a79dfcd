"""The credible set: the fewest topologies that make up most of a sample, by falling frequency.

tree is the number of the first tree with that topology, among the trees that were kept. Tree
weights count."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = ("run1.t run2.t --burnin 25% --credible 0.99 -o topologies.tsv",)
_COLUMNS = ("rank", "count", "frequency", "cumulative", "tree", "newick")


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument(
        "--credible",
        type=float,
        default=0.95,
        metavar="F",
        help="the share to cover (default 0.95); 1 lists every topology",
    )
    arguments.add_analysis(parser, uses_seed=False, is_summary=True)
    output.add_output(parser, "the table", plot="the cumulative frequencies")


def run(args: Arguments) -> None:
    result = gp.topologies(arguments.scan(args), **arguments.options(args, "credible"))
    rows = [
        arguments.fields(row, *_COLUMNS) | {"tree": row.tree + 1} for row in result.credible_set
    ]
    keys = ("topologies", "credible", "level")
    output.emit_result(args, result, *keys, indices=("tree",), credible_set=rows)
