"""Root each tree on an outgroup, or at its midpoint. Path lengths do not change, and support stays
with its branch.

Each tree is rooted on those of the outgroup's taxa that it holds. If they are not one side of a
split, the root goes on the branch with the fewest taxa on the wrong side. Trees that hold none of
them are refused, unless --absent says what to do."""

from typing import get_args

import gpuphylo as gp
from gpuphylo.cli import arguments, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.runtime.options import Absent

EXAMPLES = ("genes.tre --outgroup Gallus,Anolis -o rooted.tre", "best.tre --midpoint")


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument(
        "--outgroup", type=paths.TaxonList, metavar="TAXA", help=arguments.TAXA_HELP
    )
    parser.add_argument(
        "--midpoint", action="store_true", help="root halfway along the longest path"
    )
    parser.add_argument(
        "--absent", choices=get_args(Absent), help="what to do with trees that lack the outgroup"
    )
    output.add_output(parser, "the trees", contents="trees")


def run(args: Arguments) -> None:
    outgroup = arguments.taxon_list(args.outgroup)
    rooted = gp.root(
        arguments.scan(args),
        outgroup=outgroup,
        midpoint=args.midpoint,
        absent=args.absent,
        threads=args.threads,
        lazy=True,
    )
    output.emit_scan(args, rooted, "trees")
