"""Each tree's nearest trees, with no matrix. Of equally near trees, the earlier comes first.

With --approx, a sketch picks candidates if that is quicker, and they are ranked again exactly."""

import itertools
from typing import Any, get_args

import gpuphylo as gp
from gpuphylo.cli import arguments, distance_options, output
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.runtime.files import suffix_of
from gpuphylo.runtime.options import Ties

EXAMPLES = (
    "posterior.trees -k 5 -o neighbours.tsv",
    "genes.tre --against species.tre -k 1 --missing pairwise",
)


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "-k", type=int, default=10, metavar="K", help="neighbours of each tree (default 10)"
    )
    parser.add_argument(
        "--radius",
        type=float,
        metavar="D",
        help="all neighbours up to this distance, in place of -k",
    )
    parser.add_argument(
        "--ties",
        choices=get_args(Ties),
        default="first",
        help="which of equally near trees to take (default: first)",
    )
    distance_options.add_arguments(parser)
    output.add_output(
        parser,
        "the table, or as .npz SciPy's sparse graph,",
        plot="the distances to the neighbours",
        contents=lambda args: "matrix" if _is_graph(args) else "table",
    )


def _is_graph(args: Arguments) -> bool:
    return args.output is not None and suffix_of(args.output) == ".npz"


def _lists(result: Any) -> dict[str, Any]:
    distances: Any
    if isinstance(result, gp.Neighbours):
        rows = result.neighbours.tolist()
        distances = result.distances
    else:
        graph = result.graph
        spans = list(itertools.starmap(slice, itertools.pairwise(graph.indptr)))
        rows = [graph.indices[span].tolist() for span in spans]
        distances = [graph.data[span] for span in spans]
    neighbours = [[None if tree < 0 else tree + 1 for tree in row] for row in rows]
    return {"distances": distances, "trees": len(rows), "neighbours": neighbours}


def run(args: Arguments) -> None:
    options = distance_options.keywords(args)
    result = gp.nearest(
        arguments.scan(args), k=args.k, radius=args.radius, ties=args.ties, **options
    )
    keys = arguments.fields(result, "device", "undefined") | (_lists(result) if args.json else {})
    if not _is_graph(args):
        return output.emit_result(args, result, indices=("tree", "rank", "neighbour"), **keys)
    from scipy.sparse import save_npz

    with output.opened(args.output) as stream:
        save_npz(stream, result.graph, compressed=False)
    if args.json:
        output.print_json(keys)
    return output.finish(args, result)
