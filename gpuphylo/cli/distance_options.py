"""The options that choose a distance. Their choices come from the metric table."""

from collections.abc import Callable
from typing import Any

from gpuphylo.cli import arguments, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.distance.metrics import table

METRIC_OPTIONS = ("metric", "weights", "support_from", "lambda_", "approx")


def add_metric(add: Callable[..., object]) -> None:
    """The options in `METRIC_OPTIONS`. `add` is the `add_argument` of a parser or a group."""
    metrics = "; ".join(f"{name}: {metric.label}" for name, metric in table.METRICS.items())
    add(
        "--metric",
        choices=list(table.METRICS),
        default=table.DEFAULT,
        help=f"{metrics} (default: {table.DEFAULT})",
    )
    add(
        "--weights",
        choices=table.weights(),
        default="length",
        help=f"for {table.names_where(lambda m: len(m.columns) > 1)} (default: length)",
    )
    arguments.add_support_from(add)
    add(
        "--lambda",
        dest="lambda_",
        type=float,
        default=0.0,
        metavar="L",
        help=f"for {table.names_where(lambda m: m.takes_lambda)}: a branch weighs (1 - L) + L "
        "times its length (default 0)",
    )
    add(
        "--approx",
        type=float,
        metavar="EPS",
        help=f"estimate {table.names_where(lambda m: m.approximate)}; a smaller EPS is closer",
    )


def add_arguments(
    parser: Parser, against: str = "compare with all the trees of these files, not with each other"
) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("the distance").add_argument
    add(
        "--against",
        type=paths.InputPattern,
        action="extend",
        nargs="+",
        metavar="FILE",
        help=against,
    )
    add_metric(add)
    add(
        "--scale",
        choices=table.scales(),
        default="count",
        help=f"rate, for {table.names_where(lambda m: 'rate' in m.scales)}, is a share of the "
        "most that the two trees could differ",
    )
    arguments.add_analysis(parser, ("common", "pairwise"))
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute on this Dask cluster")


def keywords(args: Arguments) -> dict[str, Any]:
    options = arguments.options(args, *METRIC_OPTIONS, "scale", "seed", "scheduler")
    return options | {"against": arguments.scan_against(args)}
