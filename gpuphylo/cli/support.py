"""Label the branches of TREE with their support in a set of trees. Its root, order and lengths
stay.

fbp is Felsenstein's proportion and tbe transfer support; ic and ica are internode certainty, from
-1 to 1. Tree weights count.

With --method copy, the files hold the summary trees of other analyses. Each gives a branch its own
support, as in 95/0.99/-, where - means that it lacks the branch. To keep TREE's own support, list
it among them."""

import gpuphylo as gp
from gpuphylo.cli import arguments, drawing_options, output, paths
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "best.tre bootstraps.nwk -o supported.tre",
    "best.tre bootstraps.nwk --method fbp,tbe --ignore @rogues.txt",
    "ml.tre ml.tre mrbayes.con.tre astral.tre --method copy --plot figure.pdf",
)


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "tree", type=paths.InputPath, metavar="TREE", help="a file with the one tree to label"
    )
    arguments.add_reading(parser)
    add = parser.add_argument_group("the support").add_argument
    add(
        "--method",
        default="fbp",
        help="fbp (default), tbe, ic, ica or copy; several, as fbp,tbe, give a/b labels",
    )
    add(
        "--ignore",
        type=paths.TaxonList,
        metavar="TAXA",
        help=f"count without these taxa: {arguments.TAXA_HELP}",
    )
    arguments.add_support_from(add)
    arguments.add_outgroup(add)
    arguments.add_labels(parser)
    arguments.add_analysis(parser, uses_seed=False, is_summary=True)
    output.add_output(parser, "the tree", plot="the tree", contents="trees")
    drawing_options.add_arguments(parser)


def run(args: Arguments) -> None:
    result = gp.support(
        arguments.scan_whole(args, args.tree),
        arguments.scan(args),
        ignore=arguments.taxon_list(args.ignore) or (),
        outgroup=arguments.taxon_list(args.outgroup),
        support_from=None
        if "support_from" in drawing_options.keywords(args)
        else args.support_from,
        **arguments.options(args, "method", "labels"),
    )
    output.finish(args, result)
    keys = arguments.fields(result, "mean", *(("tc", "tca") if result.tc is not None else ()))
    output.emit(args, output.write_trees, result.tree, keys | {"newick": result.to_newick()})
