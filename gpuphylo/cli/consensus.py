"""One tree that sums up a set, with support as node labels and mean branch lengths.

majority keeps the splits in more than half of the trees, and strict those in all. greedy
(extended majority rule) goes on by falling frequency and keeps every split that fits. mcc is the
input topology with the largest product of split frequencies. Tree weights count."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "bootstraps.nwk --method greedy -o greedy.nwk --plot greedy.pdf",
    "run1.t run2.t --burnin 25% --threshold 0.95 --splits splits.tsv",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("the consensus").add_argument
    add(
        "--method",
        choices=("majority", "strict", "greedy", "mcc"),
        default="majority",
        help="default: majority",
    )
    add(
        "--threshold",
        type=float,
        metavar="F",
        help="keep splits in more than this share, from 0.5 to 1",
    )
    arguments.add_labels(parser)
    add("--splits", metavar="PATH", help="write the table of its splits and their frequencies")
    arguments.add_analysis(parser)
    output.add_output(parser, "the tree", plot="the tree", contents="trees")


def run(args: Arguments) -> None:
    options = arguments.options(args, "method", "threshold", "labels")
    tree = gp.consensus(arguments.scan(args), **options)
    if args.splits is not None:
        output.write_table(args.splits, tree.to_columns())
    output.finish(args, tree)
    keys = arguments.fields(tree, "splits", "resolution", "rbic", "cic")
    output.emit(args, output.write_trees, tree, keys | {"newick": tree.to_newick()})
