"""All the distances summed up, with no matrix."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.distance.planning import DistancePlan
from gpuphylo.analysis.result import Result, Table
from gpuphylo.engine import scheduler
from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted

_FLOAT_BINS = 4096
_UNIT_BITS = 37  # leaves room in 64 bits for sums over 16 million trees


@dataclass(frozen=True, eq=False, repr=False)
class DistanceSummary(Result):
    _view = "distributions.draw_histogram"
    _numbered = ("tree",)

    trees: int
    pairs: int
    """With a distance: i < j in one set, or every pair across two."""
    mean: float
    histogram: dict[float, int]
    """Pairs by value; for distances that are not counts, by the lower edge of their bin."""
    medoid: int | None
    """The first tree with the least mean distance."""
    tree_means: Array
    """Each tree's mean distance to the others."""
    bin_width: float | None
    """None where the histogram has exact values."""
    undefined: int
    """Pairs that share fewer than four taxa, and are left out."""
    metric: str
    device: str

    def _table(self) -> Table:
        return {"tree": np.arange(len(self.tree_means)), "mean": self.tree_means}

    def _summary(self) -> str:
        if self.medoid is None:
            return "No pair of trees has a distance."
        left_out = f" {self.undefined:,} with too few shared taxa are left out." * bool(
            self.undefined
        )
        return (
            f"The mean {self.metric.upper()} of {counted(self.pairs, 'pair')} is {self.mean:.6g}. "
            "The medoid "
            f"is tree {self.medoid + 1}, at {self.tree_means[self.medoid]:.6g} from the "
            f"others.{left_out}"
        )


class _Tally(NamedTuple):
    """The reducer. It goes to cluster workers, so it holds only numbers."""

    symmetric: bool
    unit: float
    bin_width: float
    bins: int

    def __call__(self, backend: Backend, tile: Tile, values: DeviceArray) -> list[Array]:
        shapes = ((self.bins,), (2, tile.shape[0]), (2, tile.shape[1]))
        outputs = [backend.empty(shape, np.uint64) for shape in shapes]
        diagonal = tile.top - tile.left if self.symmetric else -tile.shape[0]
        backend.kernels.summarise_tile(values, diagonal, self.unit, self.bin_width, *outputs)
        return [backend.download(output) for output in outputs]


class _SummarySink(Sink):
    def __init__(self, tally: _Tally, trees: int) -> None:
        self.reducer, self._symmetric = tally, tally.symmetric
        self.histogram = np.zeros(tally.bins, np.uint64)
        self.by_tree = np.zeros((2, trees), np.uint64)

    def use_upper(self, full_is_cheap: bool) -> bool:
        return True

    def accept(self, tile: Tile, digest: Any) -> None:
        self.histogram += digest[0]
        self.by_tree[:, tile.top : tile.bottom] += digest[1]
        if self._symmetric:
            self.by_tree[:, tile.left : tile.right] += digest[2]


def _round_width(bound: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that covers `bound` in a thousand bins."""
    power = math.floor(math.log10(bound / 1000))
    return next(w for w in (float(f"{m}e{power}") for m in (1, 2, 5, 10)) if 1000 * w >= bound)


def summarise(comparison: DistancePlan, engine: Engine) -> DistanceSummary:
    measure, pairs, bound = comparison.measure, comparison.job.pairs, max(comparison.bound, 1e-280)
    is_exact = measure.metric == "rf" and measure.scale != "rate" and measure.approx is None
    if is_exact:
        step = 0.5 if measure.scale == "half" else 1
        tally = _Tally(pairs.symmetric, step, step, 2 * comparison.most_splits + 1)
    else:
        unit = 2.0 ** (math.ceil(math.log2(bound)) - _UNIT_BITS)
        tally = _Tally(pairs.symmetric, unit, _round_width(bound), _FLOAT_BINS)
    sink = _SummarySink(tally, pairs.rows)
    scheduler.run(comparison.job, sink, engine, "Distances")
    sums = sink.by_tree[0]
    others = pairs.shape[1] - pairs.symmetric - sink.by_tree[1].astype(np.int64)
    means = np.where(others > 0, sums * tally.unit / np.maximum(others, 1), np.nan)
    count, filled = int(sink.histogram.sum()), np.flatnonzero(sink.histogram).tolist()
    edges = [
        b * tally.bin_width if is_exact else float(f"{b * tally.bin_width:.6g}") for b in filled
    ]
    return DistanceSummary(
        trees=pairs.rows,
        pairs=count,
        mean=sum(sums.tolist()) / (count * (1 + pairs.symmetric)) * tally.unit
        if count
        else math.nan,
        histogram=dict(zip(edges, sink.histogram[filled].tolist(), strict=True)),
        medoid=int(np.nanargmin(means)) if count else None,
        tree_means=means,
        bin_width=None if is_exact else tally.bin_width,
        undefined=comparison.undefined,
        metric=measure.metric,
        device=engine.device,
    )
