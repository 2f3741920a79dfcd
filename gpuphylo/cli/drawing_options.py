"""The options of commands that draw a tree."""

from typing import Any

from gpuphylo.cli import arguments
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument_group("the drawing, with --plot").add_argument
    add(
        "--min-support",
        type=float,
        metavar="S",
        help="hide support below this, on the labels' scale",
    )
    add("--highlight", metavar="TAXA", help=f"mark these taxa: {arguments.TAXA_HELP}")
    add("--cladogram", action="store_true", help="line up the tips, and ignore branch lengths")
    add("--no-ladderize", action="store_true", help="keep the order in which the tree is written")


def keywords(args: Arguments) -> dict[str, Any]:
    """Those that were given."""
    if not hasattr(args, "min_support"):
        return {}
    given = {
        "min_support": args.min_support,
        "highlight": arguments.taxon_list(args.highlight),
        "cladogram": args.cladogram or None,
        "ladderize": False if args.no_ladderize else None,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if given and args.plot is None:
        raise InputError("--min-support, --highlight, --cladogram and --no-ladderize need --plot")
    return given
