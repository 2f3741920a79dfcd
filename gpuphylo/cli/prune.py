"""Write the trees without some of their taxa. Lengths add up across removed nodes.

--long-branches follows TreeShrink's per-species rule: a leaf goes where its removal shrinks the
tree's diameter far more than is usual for its taxon. With fewer than 20 trees, it goes where that
is far more than for the other leaves of its own tree."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError

EXAMPLES = (
    "bootstraps.nwk --drop Species172,Species099 -o pruned.nwk",
    "large.tre --keep @names.txt",
    "genes.tre --long-branches --removed removed.tsv -o shrunk.tre",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument("--drop", type=paths.TaxonList, metavar="TAXA", help=arguments.TAXA_HELP)
    parser.add_argument("--keep", type=paths.TaxonList, metavar="TAXA", help="drop all but these")
    add = parser.add_argument_group("long branches").add_argument
    add("--long-branches", action="store_true", help="drop the leaves that TreeShrink would")
    add("--alpha", type=float, default=0.05, help="the share flagged by chance (default 0.05)")
    add(
        "--protect",
        type=paths.TaxonList,
        metavar="TAXA",
        help="keep these taxa, however long their branches are",
    )
    add("--removed", type=paths.TablePath, metavar="PATH", help="write the table of those leaves")
    parser.add_argument(
        "--rooted", action="store_true", help="take every tree's top node as its root"
    )
    output.add_output(parser, "the trees", contents="trees")


def _prune_long_branches(args: Arguments) -> None:
    if args.drop is not None or args.keep is not None:
        raise InputError("give one of --drop, --keep and --long-branches")
    options = arguments.fields(args, "alpha", "rooted", "threads")
    found = gp.long_branches(
        arguments.scan(args), protect=arguments.taxon_list(args.protect) or (), **options
    )
    output.emit_scan(args, found.pruned, "trees", "taxa")
    if args.removed is not None:
        output.write_table(args.removed, found.to_columns() | {"tree": found.trees + 1})
    output.finish(args, found)


def run(args: Arguments) -> None:
    if args.long_branches:
        return _prune_long_branches(args)
    if args.removed is not None or args.protect is not None or args.alpha != 0.05:
        raise InputError("--removed, --protect and --alpha go with --long-branches")
    trees = gp.prune(
        arguments.scan(args),
        drop=arguments.taxon_list(args.drop),
        keep=arguments.taxon_list(args.keep),
        **arguments.fields(args, "rooted", "threads"),
        lazy=True,
    )
    return output.emit_scan(args, trees, "trees", "taxa")
