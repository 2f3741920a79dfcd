"""Map the trees by principal coordinates, and find islands among them."""

from gpuphylo.cli import shared

EXAMPLES = ("run1.t run2.t --burnin 25% -o space.tsv --plot space.png",)


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    parser.add_argument("--dimensions", type=int, default=2, metavar="K", help="axes (default 2)")
    parser.add_argument(
        "--clusters", default="auto", metavar="auto|K", help="default: auto, which may find one"
    )
    shared.add_analysis(parser)
    shared.add_output(parser, "each tree's coordinates and cluster", plot="the map")


def run(args: shared.Arguments) -> None:
    from gpuphylo import treespace

    result = treespace(
        shared.read(args, topology_only=not args.json),
        **shared.options(args, "dimensions", "clusters", "seed"),
    )
    more = (
        {
            "medoids": [tree + 1 for tree in result.medoids],
            "consensus": [t.to_newick() for t in result.consensus],
        }
        if args.json
        else {}
    )
    shared.emit_result(
        args, result, "explained", "clusters", "silhouette", "fidelity", "halo", **more
    )
