"""Write the trees after burn-in, thinning and renaming, as Newick or, by the name of -o, NEXUS."""

from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "run1.t --burnin 25% --thin 10 -o sample.nwk",
    "genes/*.tre --rename samples.csv --name-by-file -o genes.nex",
    "beast.trees --strip annotations,lengths",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument(
        "--strip", metavar="WHAT", help="leave out any of labels,lengths,annotations"
    )
    parser.add_argument(
        "--select", metavar="TREES", help="only these, by their numbers or names, as in 3,7-9,best"
    )
    output.add_output(parser, "the trees", contents="trees")


def run(args: Arguments) -> None:
    output.emit_scan(args, arguments.scan(args), "trees", "taxa", strip=args.strip)
