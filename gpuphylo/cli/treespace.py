"""Map the trees by principal coordinates, and find islands among them."""

from typing import Any

import gpuphylo as gp
from gpuphylo.cli import arguments, distance_options, drawing_options, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = (
    "run1.t run2.t --burnin 25% -o space.tsv --plot space.png",
    "genes.tre --metric cid --missing pairwise --plot space.png",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument("--dimensions", type=int, default=2, metavar="K", help="axes (default 2)")
    parser.add_argument(
        "--clusters", default="auto", metavar="auto|K", help="default: auto, which may find one"
    )
    distance_options.add_metric(parser.add_argument_group("the distance").add_argument)
    arguments.add_analysis(parser, ("common", "pairwise"))
    output.add_output(parser, "each tree's coordinates and cluster", plot="the map")
    add = parser.add_argument_group("the map, with --plot").add_argument
    drawing_options.add_colouring(add, "tree's name", "a column of --metadata")


def run(args: Arguments) -> None:
    result = gp.treespace(
        arguments.scan(args, topology_only=not args.json and args.metric == "rf"),
        **arguments.options(
            args, "dimensions", "clusters", "seed", *distance_options.METRIC_OPTIONS
        ),
    )
    more_keys: dict[str, Any] = {"medoids": [tree + 1 for tree in result.medoids]}
    if args.json:
        more_keys["consensus"] = [tree.to_newick() for tree in result.consensus]
    keys = ("explained", "clusters", "silhouette", "fidelity", "halo", "metric", "landmarks")
    output.emit_result(args, result, *keys, indices=("tree", "cluster"), **more_keys)
