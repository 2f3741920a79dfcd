"""Random binary trees: a uniform random tree, TBR moves from it to each island's seed, and NNI
moves from that seed to each tree. Trees are written island by island."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = ("--taxa 100 --trees 1000 --islands 3 --rogues 2 -o forest.nwk",)

_COUNTS = (
    ("taxa", 50, "leaves of each tree, rogues included"),
    ("trees", 100, "trees in all"),
    ("islands", 1, "groups of similar trees"),
    ("tbr", 10, "TBR moves to each island's seed"),
    ("nni", 5, "NNI moves from the seed to each tree"),
    ("rogues", 0, "taxa that join each tree on a random branch"),
)


def add_arguments(parser: Parser) -> None:
    for name, default, meaning in _COUNTS:
        parser.add_argument(
            f"--{name}",
            type=int,
            default=default,
            metavar="N",
            help=f"{meaning} (default {default})",
        )
    parser.add_argument("--lengths", action="store_true", help="add random branch lengths")
    arguments.add_seed(parser)
    output.add_output(parser, "the trees", contents="trees")


def run(args: Arguments) -> None:
    counts = {name: getattr(args, name) for name, _, _ in _COUNTS}
    trees = gp.simulate(**counts, lengths=args.lengths, seed=args.seed)
    keys = {"trees": len(trees), "taxa": trees.taxa, "islands": args.islands}
    output.emit(args, output.write_trees, trees, keys)
