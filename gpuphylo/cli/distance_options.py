"""The options that `distance` and `nearest` share. Their choices come from the metric registry."""

from typing import Any

from gpuphylo.cli import arguments
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.metrics import registry


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("the distance").add_argument
    add(
        "--against",
        metavar="FILE",
        help="compare with all the trees of this file, not with each other",
    )
    metrics = "; ".join(f"{name}: {metric.label}" for name, metric in registry.METRICS.items())
    add(
        "--metric",
        choices=list(registry.METRICS),
        default=registry.DEFAULT,
        help=f"{metrics} (default: {registry.DEFAULT})",
    )
    add(
        "--weights",
        choices=registry.weights(),
        default="length",
        help=f"for {registry.names_where(lambda m: len(m.columns) > 1)} (default: length)",
    )
    add(
        "--scale",
        choices=registry.scales(),
        default="count",
        help=f"rate, for {registry.names_where(lambda m: 'rate' in m.scales)}, is a share of the "
        "most that the two trees could differ",
    )
    add(
        "--approx",
        type=float,
        metavar="EPS",
        help=f"estimate {registry.names_where(lambda m: m.approximate)} by a sketch, to about this "
        "relative error",
    )
    arguments.add_analysis(parser, ("common", "pairwise"))
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute on this Dask cluster")


def keywords(args: Arguments) -> dict[str, Any]:
    options = arguments.options(args, "metric", "weights", "scale", "approx", "seed", "scheduler")
    return options | {"against": arguments.scan_whole(args.against)}
