"""Write the trees without some of their taxa. Lengths add up across removed nodes."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "bootstraps.nwk --drop Species172,Species099 -o pruned.nwk",
    "large.tre --keep @names.txt",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument("--drop", metavar="TAXA", help=arguments.TAXA_HELP)
    parser.add_argument("--keep", metavar="TAXA", help="drop all but these")
    parser.add_argument(
        "--rooted", action="store_true", help="take every tree's top node as its root"
    )
    output.add_output(parser, "the trees", contents="trees")


def run(args: Arguments) -> None:
    trees = gp.prune(
        arguments.scan(args),
        drop=arguments.taxon_list(args.drop),
        keep=arguments.taxon_list(args.keep),
        **arguments.fields(args, "rooted", "threads"),
        lazy=True,
    )
    output.emit_scan(args, trees, "trees", "taxa")
