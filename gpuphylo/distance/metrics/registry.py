"""Every metric, by name. Commands and functions learn their choices from here."""

from collections.abc import Callable

from gpuphylo.distance.metrics import cid, kc, path, quartet, rf, triplet, weighted
from gpuphylo.distance.metrics.declaration import Metric

METRICS: dict[str, Metric] = {}
DEFAULT = rf.RF.name


def register(metric: Metric) -> None:
    if METRICS.setdefault(metric.name, metric) is not metric:
        raise ValueError(f"there is a metric named {metric.name} already")


def scales() -> list[str]:
    return list(dict.fromkeys(scale for metric in METRICS.values() for scale in metric.scales))


def weights() -> list[str]:
    return list(dict.fromkeys(kind for metric in METRICS.values() for kind in metric.columns))


def names_where(test: Callable[[Metric], object]) -> str:
    """The names of the metrics that pass a test, for a message."""
    return " or ".join(name for name, metric in METRICS.items() if test(metric))


for _metric in (rf.RF, weighted.WEIGHTED_RF, weighted.BRANCH_SCORE):
    register(_metric)
for _metric in (cid.CID, quartet.QUARTET, triplet.TRIPLET, path.PATH, kc.KC):
    register(_metric)
