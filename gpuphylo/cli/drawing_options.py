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
    "label_by",
    "youngest",
    "time_unit",
    "time_scale",
    "midpoint",
    "break_long",
)
_OF_THE_PAGE = ("width", "height", "dpi")


def add_page(parser: Parser) -> None:
    add = parser.add_argument_group("the picture's page").add_argument
    add("--width", type=float, metavar="CM", help="default: what the picture needs")
    add("--height", type=float, metavar="CM", help="default: what the picture needs")
    add("--dpi", type=int, metavar="N", help="default for PNG: 300, up to 50 megapixels")


def add_colouring(add: Callable[..., object], row: str, color_by: str) -> None:
    add(
        "--metadata",
        type=paths.InputPath,
        metavar="TABLE",
        help=f"a table with a row for each {row}",
    )
    add("--color-by", metavar="KEY", help=f"colour by {color_by}")


def add_arguments(parser: Parser, title: str = "the drawing, with --plot") -> Callable[..., object]:
    add = parser.add_argument_group(title).add_argument
    add(
        "--min-support",
        type=float,
        metavar="S",
        help="hide support below this; 0.7 and 70 mean the same",
    )
    add(
        "--highlight",
        type=paths.TaxonList,
        metavar="TAXA",
        help=f"mark these taxa: {arguments.TAXA_HELP}",
    )
    add("--cladogram", action="store_true", help="line up the tips, and ignore branch lengths")
    add("--no-ladderize", action="store_true", help="keep the order in which the tree is written")
    add("--midpoint", action="store_true", help="root the picture at the midpoint")
    add(
        "--break-long",
        action="store_true",
        help="shorten outlying branches, and give their lengths",
    )
    add_colouring(add, "taxon", "an annotation, or by a column of --metadata")
    add("--label-by", metavar="COLUMN", help="show the tips under this column of --metadata")
    add("--latest", metavar="DATE", help="the youngest tip's date, as 2020-03-15 or 2020.2")
    add("--youngest", type=float, metavar="AGE", help="its age (default: by the tree's own ages)")
    add("--time-unit", choices=("years", "months", "days", "Ma"), help="that of the branch lengths")
    add("--time-scale", type=float, metavar="F", help="multiply the lengths by this first")
    add("--circular", action="store_true", help="put the root in the middle")
    add("--italic", action="store_true", help="set the names in italics")
    add("--no-underscores", action="store_true", help="draw the names' underscores as blanks")
    return add


def _is_for_the_analysis(args: Arguments) -> bool:
    """Whether `--support-from` chooses what is copied or listed, and not only what is drawn."""
    return "copy" in (getattr(args, "method", None) or "") or hasattr(args, "tanglegram")


def keywords(args: Arguments) -> dict[str, Any]:
    """Those that were given."""
    draws_a_tree = hasattr(args, "min_support")
    names = [*_OF_THE_PAGE, *(_AS_GIVEN if draws_a_tree else ("metadata", "color_by"))]
    values = {name: getattr(args, name, None) for name in names}
    if values["metadata"] is not None:
        values["taxon_column"] = args.taxon_column
    if draws_a_tree:
        values["highlight"] = arguments.taxon_list(args.highlight)
    given = {name: one for name, one in values.items() if one is not None and one is not False}
    given |= {
        name: False for name in ("ladderize", "underscores") if getattr(args, f"no_{name}", False)
    }
    if draws_a_tree and args.support_from is not None and not _is_for_the_analysis(args):
        given["support_from"] = args.support_from
    if given and getattr(args, "plot", "") is None:
        raise InputError("the options for the drawing need --plot")
    if "latest" in given:
        decimal_year(args.latest, "--latest")  # before any long work
    if given.get("midpoint") and getattr(args, "outgroup", None) is not None:
        raise InputError("give either --outgroup or --midpoint")
    return given
