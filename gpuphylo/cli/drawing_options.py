"""The options of commands that draw a tree."""

from collections.abc import Callable
from typing import Any

from gpuphylo.cli import arguments, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError
from gpuphylo.runtime.dates import decimal_year

_AS_GIVEN = (
    "min_support",
    "cladogram",
    "color_by",
    "metadata",
    "latest",
    "circular",
    "italic",
    "tanglegram",
)


def add_arguments(parser: Parser, title: str = "the drawing, with --plot") -> Callable[..., object]:
    add = parser.add_argument_group(title).add_argument
    add(
        "--min-support",
        type=float,
        metavar="S",
        help="hide support below this, on the labels' scale",
    )
    add(
        "--highlight",
        type=paths.TaxonList,
        metavar="TAXA",
        help=f"mark these taxa: {arguments.TAXA_HELP}",
    )
    add("--cladogram", action="store_true", help="line up the tips, and ignore branch lengths")
    add("--no-ladderize", action="store_true", help="keep the order in which the tree is written")
    add("--color-by", metavar="KEY", help="colour by an annotation, or by a column of --metadata")
    add(
        "--metadata",
        type=paths.InputPath,
        metavar="TABLE",
        help="a table whose first column is the taxon",
    )
    add("--latest", metavar="DATE", help="the youngest tip's date, as 2020-03-15 or 2020.2")
    add("--circular", action="store_true", help="put the root in the middle")
    add("--italic", action="store_true", help="set the names in italics")
    add("--no-underscores", action="store_true", help="draw the names' underscores as blanks")
    return add


def keywords(args: Arguments) -> dict[str, Any]:
    """Those that were given."""
    if not hasattr(args, "min_support"):
        return {}
    values = {name: getattr(args, name, None) for name in _AS_GIVEN}
    values["highlight"] = arguments.taxon_list(args.highlight)
    given = {name: one for name, one in values.items() if one is not None and one is not False}
    given |= {name: False for name in ("ladderize", "underscores") if getattr(args, f"no_{name}")}
    if given and getattr(args, "plot", "") is None:
        raise InputError("the options for the drawing need --plot")
    if args.latest is not None:
        decimal_year(args.latest, "--latest")  # before any long work
    return given
