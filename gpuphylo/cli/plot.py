"""Draw one tree, with the support and intervals that it carries; or several, as a cloudogram.

A cloudogram draws the trees faintly behind their greedy consensus, or behind --tree. Time trees are
to scale, and others are cladograms. Gene trees may lack taxa."""

import gpuphylo as gp
from gpuphylo.cli import arguments, drawing_options, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import note

EXAMPLES = (
    "summary.nex --color-by location --latest 2020-03-15 -o dated.pdf",
    "best.tre --metadata samples.csv --color-by host --circular -o hosts.svg",
    "beast.trees --burnin 10% --italic -o cloud.png",
    "genes.tre --tree species.tre --outgroup Gallus -o conflict.pdf",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("the trees").add_argument
    add("--tree", type=paths.InputPath, metavar="TREE", help="draw this tree in front of the cloud")
    add("--most-trees", type=int, default=500, metavar="N", help="sample above this (default 500)")
    arguments.add_outgroup(add)
    arguments.add_rooting(parser, "if all trees are rooted")
    output.add_output(parser, "the picture (.png, .svg or .pdf)", contents="picture")
    arguments.add_support_from(drawing_options.add_arguments(parser, "the drawing"))


def run(args: Arguments) -> None:
    if args.output is None:
        raise InputError("name the picture with -o, as in -o tree.pdf")
    result = gp.plot(
        arguments.scan(args),
        args.output,
        tree=arguments.scan_whole(args, args.tree),
        outgroup=arguments.taxon_list(args.outgroup),
        progress=arguments.progress(args),
        **arguments.fields(args, "most_trees", "rooted", "threads"),
        **drawing_options.keywords(args),
    )
    if args.json:
        output.print_json(arguments.fields(result, "trees", "output"))
    note(result.summary)
