"""What `distance` and `nearest` share."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gpuphylo.cli import shared

if TYPE_CHECKING:
    from gpuphylo.analysis.distance.planning import DistancePlan
    from gpuphylo.engine.devices import Engine
    from gpuphylo.metrics.options import MetricOptions


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    add = parser.add_argument_group("the distance").add_argument
    add(
        "--against",
        metavar="FILE",
        help="compare with all the trees of this file, not with each other",
    )
    add("--metric", choices=("rf", "wrf", "kf"), default="rf", help="default: rf")
    add(
        "--weights",
        choices=("length", "support"),
        default="length",
        help="for wrf and kf (default: length)",
    )
    add(
        "--scale",
        choices=("count", "half", "rate"),
        default="count",
        help="rate divides RF by the two trees' splits",
    )
    add(
        "--approx",
        type=float,
        metavar="EPS",
        help="estimate RF by a sketch, to about this relative error",
    )
    shared.add_analysis(parser, ("common", "pairwise"))
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute on this Dask cluster")


def measure_of(args: shared.Arguments) -> "MetricOptions":
    from gpuphylo.metrics.options import MetricOptions

    return MetricOptions(
        args.metric, args.weights, args.scale, args.rooted, args.missing, args.approx, args.seed
    )


@contextlib.contextmanager
def comparing(
    args: shared.Arguments, dtype: object = None
) -> Iterator[tuple["DistancePlan", "Engine"]]:
    from gpuphylo.analysis.distance.api import engine_for
    from gpuphylo.analysis.distance.planning import compare_files
    from gpuphylo.io.sampling import Sampling

    measure, sampling = measure_of(args), Sampling(args.burnin, args.thin)
    with engine_for(
        measure, args.device, args.threads, shared.progress(args), args.scheduler, None
    ) as engine:
        yield compare_files(args.files, args.against, sampling, measure, dtype, engine), engine
