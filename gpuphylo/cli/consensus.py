"""One tree that sums up a set, with support as node labels. Tree weights count.

majority keeps the splits in more than half of the trees, and strict those in all. greedy
(extended majority rule) goes on by falling frequency and keeps every split that fits. mcc is the
input topology with the largest product of split frequencies. hipstr, mrhipstr, ccd0 and ccd1 put a
tree together from the clades of a rooted posterior.

Those four, and any consensus of time trees, place nodes by their heights; others have mean branch
lengths. Write a time tree to a .nex or .tre file to keep its intervals and traits for FigTree."""

from typing import get_args

import gpuphylo as gp
from gpuphylo.cli import arguments, drawing_options, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.runtime.options import ConsensusMethod, Heights

EXAMPLES = (
    "bootstraps.nwk --method greedy -o greedy.nwk --plot greedy.pdf",
    "run1.t run2.t --burnin 25% --threshold 0.95 --splits splits.tsv",
    "beast.trees --burnin 10% --method hipstr --heights ca -o summary.nex --plot summary.pdf",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("the consensus").add_argument
    add(
        "--method",
        choices=get_args(ConsensusMethod),
        default="majority",
        help="default: majority",
    )
    add(
        "--threshold",
        type=float,
        metavar="F",
        help="keep splits in more than this share, from 0.5 to 1",
    )
    add(
        "--heights",
        choices=get_args(Heights),
        help="place nodes at their clade's mean or median height, or at its common ancestor's",
    )
    add(
        "--tree",
        type=paths.InputPath,
        metavar="TREE",
        help="annotate this topology in place of a method's",
    )
    arguments.add_outgroup(add)
    arguments.add_labels(parser)
    add(
        "--splits",
        type=paths.TablePath,
        metavar="PATH",
        help="write the table of its splits and their frequencies",
    )
    arguments.add_analysis(parser, uses_seed=False, is_summary=True)
    output.add_output(parser, "the tree", plot="the tree", contents="trees")
    arguments.add_support_from(drawing_options.add_arguments(parser))


def run(args: Arguments) -> None:
    options = arguments.options(args, "method", "threshold", "heights", "labels")
    given = {
        "tree": arguments.scan_whole(args, args.tree),
        "outgroup": arguments.taxon_list(args.outgroup),
    }
    tree = gp.consensus(arguments.scan(args), **given, **options)
    if args.splits is not None:
        output.write_table(args.splits, tree.to_columns())
    output.finish(args, tree)
    keys = arguments.fields(tree, "splits", "resolution", "rbic", "cic", "log_credibility")
    keys |= {} if tree.entropy is None else {"entropy": tree.entropy}
    output.emit(args, output.write_trees, tree, keys | {"newick": tree.to_newick()})
