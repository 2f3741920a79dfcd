"""One tree that sums up a set, with support as node labels and mean branch lengths.

majority keeps the splits in more than half of the trees, and strict those in all. greedy
(extended majority rule) goes on by falling frequency and keeps every split that fits. mcc is the
input topology with the largest product of split frequencies. Tree weights count."""

from gpuphylo.cli import shared

EXAMPLES = (
    "bootstraps.nwk --method greedy -o greedy.nwk --plot greedy.pdf",
    "run1.t run2.t --burnin 25% --threshold 0.95 --splits splits.tsv",
)


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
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
    shared.add_labels(parser)
    add("--splits", metavar="PATH", help="write the table of its splits and their frequencies")
    shared.add_analysis(parser)
    shared.add_output(parser, "the tree", plot="the tree", contents="trees")


def run(args: shared.Arguments) -> None:
    from gpuphylo import consensus

    tree = consensus(shared.read(args), **shared.options(args, "method", "threshold", "labels"))
    shared.write_table(args.splits, tree._table)
    shared.finish(args, tree)
    fields = shared.fields(tree, "splits", "resolution", "rbic", "cic")
    shared.emit_trees(args, tree, {**fields, "newick": tree.to_newick()})
