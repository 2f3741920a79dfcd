"""Turn the weak or short inner branches of each tree into polytomies.

Branches at or below the cutoff go. Those with no support, or no length, stay and are counted."""

import argparse

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "genes.tre --support 10 -o collapsed.tre",
    "iqtree.treefile --support 95 --support-from 2",
    "genes.tre --length 1e-6",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("what goes").add_argument
    add("--support", type=float, metavar="S", help="branches with this support or less: 70 or 0.7")
    add("--length", type=float, metavar="L", help="branches of this length or less")
    arguments.add_support_from(add)
    parser.add_argument(
        "--keep-depths",
        action=argparse.BooleanOptionalAction,
        help="give a collapsed branch's length to its children (default: in time trees)",
    )
    output.add_output(parser, "the trees", contents="trees")


def run(args: Arguments) -> None:
    options = arguments.fields(args, "support", "length", "support_from", "keep_depths", "threads")
    collapsed = gp.collapse(arguments.scan(args), **options, lazy=True)
    output.emit_scan(args, collapsed, "trees", "collapsed")
