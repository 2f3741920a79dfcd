"""Where do two trees differ? Lists each split with the tree that has it, those that differ first.

An unrooted split is listed as its side without the alphabetically first taxon."""

import gpuphylo as gp
from gpuphylo.cli import arguments, drawing_options, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "raxml.tre iqtree.treefile --plot differences.pdf",
    "plastid.tre nuclear.tre --tanglegram --outgroup Amborella --plot tangle.pdf",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser, files=2)
    arguments.add_support_from(parser.add_argument)
    arguments.add_analysis(parser, uses_seed=False)
    output.add_output(parser, "the table", plot="both trees, with the differing branches marked")
    arguments.add_outgroup(parser.add_argument)
    add = drawing_options.add_arguments(parser)
    add(
        "--tanglegram", action="store_true", help="draw the trees face to face, and join their tips"
    )


def run(args: Arguments) -> None:
    first, second = (arguments.scan(args, file) for file in args.files)
    outgroup = arguments.taxon_list(args.outgroup)
    result = gp.diff(first, second, outgroup=outgroup, **arguments.options(args, "support_from"))
    keys = ("rf", "only_first", "only_second", "shared") if args.json else ()
    output.emit_result(args, result, *keys)
