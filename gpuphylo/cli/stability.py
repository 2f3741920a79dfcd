"""How firmly each taxon is placed: leaf stability (1 is stable) and taxonomic instability (0 is).

Above 200 taxa, leaf stability samples quartets and adds the column ls_error."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = ("bootstraps.nwk -o stability.tsv", "bootstraps.nwk --index tii --z 1")


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument("--index", default="lsi,tii", help="lsi, tii or lsi,tii (default)")
    parser.add_argument(
        "--z", type=float, default=2, help="for tii: more stresses close taxa (default 2)"
    )
    parser.add_argument(
        "--sample", type=int, metavar="K", help="for tii on huge trees: use K random other taxa"
    )
    arguments.add_analysis(parser)
    output.add_output(parser, "the table", plot="the least stable taxa")


def run(args: Arguments) -> None:
    result = gp.stability(
        arguments.scan(args), **arguments.options(args, "index", "z", "sample", "seed")
    )
    output.emit_result(args, result, "taxa", *list(result.to_columns())[1:])
