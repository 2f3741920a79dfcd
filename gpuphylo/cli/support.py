"""Label the branches of TREE with their support in a set of trees. Its root, order and lengths
stay.

fbp is Felsenstein's proportion and tbe transfer support; ic and ica are internode certainty, from
-1 to 1. Tree weights count."""

from gpuphylo.cli import shared

EXAMPLES = (
    "best.tre bootstraps.nwk -o supported.tre",
    "best.tre bootstraps.nwk --method fbp,tbe --ignore @rogues.txt",
)


def add_arguments(parser: shared.Parser) -> None:
    parser.add_argument("tree", metavar="TREE", help="a file with the one tree to label")
    shared.add_reading(parser)
    add = parser.add_argument_group("the support").add_argument
    add(
        "--method",
        default="fbp",
        help="fbp (default), tbe, ic, ica; several, as fbp,tbe, give a/b labels",
    )
    add("--ignore", metavar="TAXA", help=f"count without these taxa: {shared.TAXA_HELP}")
    shared.add_labels(parser)
    shared.add_analysis(parser)
    shared.add_output(parser, "the tree", plot="the tree", contents="trees")


def run(args: shared.Arguments) -> None:
    from gpuphylo import support

    tree, ignore = shared.read_whole(args, args.tree), shared.taxon_list(args.ignore)
    trees = shared.read(args, topology_only=True)
    result = support(tree, trees, ignore=ignore, **shared.options(args, "method", "labels"))
    shared.finish(args, result)
    fields = shared.fields(result, "mean", *(("tc", "tca") if result.tc is not None else ()))
    shared.emit_trees(args, result.tree, {**fields, "newick": result.to_newick()})
