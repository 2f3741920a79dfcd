"""How firmly each taxon is placed: leaf stability (1 is stable) and taxonomic instability (0 is).

Above 200 taxa, leaf stability samples quartets and adds the column ls_error."""

from gpuphylo.cli import shared

EXAMPLES = ("bootstraps.nwk -o stability.tsv", "bootstraps.nwk --index tii --z 1")


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    parser.add_argument("--index", default="lsi,tii", help="lsi, tii or lsi,tii (default)")
    parser.add_argument(
        "--z", type=float, default=2, help="for tii: more stresses close taxa (default 2)"
    )
    shared.add_analysis(parser)
    shared.add_output(parser, "the table", plot="the least stable taxa")


def run(args: shared.Arguments) -> None:
    from gpuphylo import stability

    result = stability(
        shared.read(args, topology_only=True), **shared.options(args, "index", "z", "seed")
    )
    shared.emit_result(args, result, "taxa", *list(result._table())[1:])
