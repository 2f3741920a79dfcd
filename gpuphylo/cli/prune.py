"""Write the trees without some of their taxa. Lengths add up across removed nodes."""

from gpuphylo.cli import shared

EXAMPLES = (
    "bootstraps.nwk --drop Species172,Species099 -o pruned.nwk",
    "large.tre --keep @names.txt",
)


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    parser.add_argument("--drop", metavar="TAXA", help=shared.TAXA_HELP)
    parser.add_argument("--keep", metavar="TAXA", help="drop all but these")
    parser.add_argument(
        "--rooted", action="store_true", help="take every tree's top node as its root"
    )
    shared.add_output(parser, "the trees", contents="trees")


def run(args: shared.Arguments) -> None:
    from gpuphylo import prune

    drop, keep = (
        None if text is None else shared.taxon_list(text) for text in (args.drop, args.keep)
    )
    trees = prune(shared.read(args), drop=drop, keep=keep, rooted=args.rooted, threads=args.threads)
    shared.emit_trees(args, trees, {"trees": len(trees), "taxa": trees.taxa})
