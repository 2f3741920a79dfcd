"""What a metric declares about itself, and what passes between it and the rest of the package.

`gpuphylo --help` reads the declarations, so they must not import NumPy or numba. A metric imports
its job inside the function that builds it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

    from gpuphylo.distance.metrics.options import MetricOptions
    from gpuphylo.engine.devices import Engine
    from gpuphylo.engine.tiles import Job, Pairs
    from gpuphylo.runtime.arrays import Array
    from gpuphylo.splits.profile import SplitProfile
    from gpuphylo.trees.forest import Forest


@dataclass(frozen=True, eq=False)
class Request:
    """The distances that are wanted, and the trees that they are wanted for."""

    options: "MetricOptions"
    pairs: "Pairs"
    dtype: "np.dtype[Any]"
    engine: "Engine"
    trees: "SplitProfile | Forest"
    """A forest for pairwise pruning, where trees differ in their taxa, and otherwise a profile."""
    all_trees: int
    """The number of trees before repeated topologies were merged. It sets an estimate's size."""
    fewest_if_listed: int | None = None
    """Given if the pairs will come as a list, for the job's `distances(backend, pairs)`."""
    multiplicities: "tuple[Array, Array] | None" = None
    """If repeats were merged: the number of trees behind each row, and behind each column."""
    groups: "Array | None" = None
    """If some trees lack weights: a number for each tree, which a pair needs in common."""

    @property
    def fewest_taxa(self) -> int:
        """A pair that shares fewer has no distance."""
        return 4 if self.fewest_if_listed is None else self.fewest_if_listed

    @property
    def profile(self) -> "SplitProfile":
        return self.trees  # type: ignore[return-value]

    @property
    def forest(self) -> "Forest":
        return self.trees  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Computation:
    """A metric's answer to a request."""

    job: "Job"
    """Its `dtype` may be changed to any type that holds `bound`."""
    bound: float
    """No distance is larger."""
    content: "tuple[Array, ...]"
    """All that the distances depend on. A run is resumed only if their digest is the same."""
    undefined: int = 0
    """How many pairs have no distance, and get NaN."""
    exact_for: "Callable[[Array], Array] | None" = None
    """For an estimate: given some columns for each row, returns their exact distances."""
    tight_bound: "Callable[[], float] | None" = None
    """Finds a bound that is worth some work, for the bins of a histogram."""


@dataclass(frozen=True)
class Algorithm:
    """One way to compute a metric."""

    build: Callable[[Request], Computation]
    has_gpu_kernel: bool = False
    needs_only_splits: bool = False
    """Whether it reads no more of the profile than each tree's splits. Files are then streamed."""
    is_cheaper_than_copying: bool = False
    """Whether a pair is computed as quickly as it could be copied from a pair of equal trees."""


@dataclass(frozen=True)
class Metric:
    name: str
    """The value of `--metric`."""
    label: str
    """For the axis of a plot, and for `--help`."""
    exact: Algorithm
    pairwise: Algorithm | None = None
    """For `--missing pairwise`."""
    approximate: Algorithm | None = None
    """For `--approx`."""
    explanation: str = ""
    """One sentence for a report."""
    is_count: bool = False
    """Whether its values are whole numbers, unless they are scaled or estimated."""
    count_dtype: str = "int32"
    """The type that holds those whole numbers. With "int64", a summary bins them."""
    rootings: tuple[bool, ...] = (False, True)
    """The values of `rooted` that it takes. With only True, it implies `--rooted`."""
    takes_lambda: bool = False
    is_euclidean: bool = False
    """Whether it is a distance between vectors. Tree space maps the root of any other metric."""
    scales: tuple[str, ...] = ("count",)
    """The values of `--scale` that it takes."""
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=lambda: {"length": ()})
    """For each value of `--weights` that it takes, the columns of the node table that it reads."""
