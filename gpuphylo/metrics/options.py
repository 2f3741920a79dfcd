"""Which distance is wanted."""

from dataclasses import dataclass

from cpu_fallback.scale import COUNT, HALF, RATE
from gpuphylo.errors import InputError
from gpuphylo.metrics import sketch_job
from gpuphylo.runtime.options import choice, random_seed

SCALES = {"count": COUNT, "half": HALF, "rate": RATE}
NO_PAIRWISE_SKETCH = (
    "a sketch gives each tree one vector for all its pairs, so it cannot prune pair by pair; "
    "use --missing common, or exact distances"
)


@dataclass(frozen=True)
class MetricOptions:
    metric: str = "rf"
    weights: str = "length"
    scale: str = "count"
    rooted: bool = False
    missing: str | None = None
    approx: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        choice("metric", self.metric, ("rf", "wrf", "kf"))
        choice("weights", self.weights, ("length", "support"))
        choice("scale", self.scale, SCALES)
        if self.metric == "rf" and self.weights == "support":
            raise InputError("RF has no weights; --weights support goes with --metric wrf or kf")
        if self.metric != "rf" and self.scale == "rate":
            raise InputError(
                "--scale rate divides by split counts, so it goes with --metric rf only"
            )
        choice("missing", self.missing or "error", ("error", "common", "pairwise"))
        random_seed(self.seed)
        if self.approx is not None:
            sketch_job.checked_epsilon(self.approx)
            if self.metric != "rf":
                raise InputError("the sketch estimates RF only; drop --approx, or use --metric rf")
            if self.missing == "pairwise":
                raise InputError(NO_PAIRWISE_SKETCH)

    @property
    def natural_dtype(self) -> str:
        if self.approx is not None:
            return "float32"
        is_count = (self.metric, self.scale) == ("rf", "count") and self.missing != "pairwise"
        return "int32" if is_count else "float64"
