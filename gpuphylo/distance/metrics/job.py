"""What every metric builds: a job for the scheduler, with what is known of its distances."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from gpuphylo.engine.tiles import Costs, Pairs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray

_ON_THE_CPU = Costs(1.0, math.inf)


@dataclass(eq=False)
class DistanceJob:
    """A job that needs nothing on a device gives `compute`. Any other gives `prepare`."""

    pairs: Pairs
    dtype: np.dtype[Any]
    """It may be changed to any type that holds `bound`."""
    _: KW_ONLY
    costs: Costs = _ON_THE_CPU
    bound: float = math.inf
    """No distance is larger."""
    content: tuple[Array, ...] = ()
    """All that the distances depend on. A run is resumed only if their digest is the same."""
    tight_bound: Callable[[], float] | None = None
    """Finds a bound that is worth some work, for the bins of a histogram."""
    exact_for: Callable[[Array], Array] | None = None
    """For an estimate: given some columns for each row, returns their exact distances."""
    best_width = 0

    @property
    def cell_cost(self) -> float:
        return self.costs.cell_cost

    @property
    def gpu_cost(self) -> float:
        return self.costs.gpu_cost

    def prepare(self, backend: Backend) -> PreparedJob:
        return self

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        raise NotImplementedError

    def standing_for(self, other: "DistanceJob") -> Self:
        """This job gives the distances of `other`, so what is known of those holds for it too."""
        self.costs = Costs(other.cell_cost, other.gpu_cost)
        self.bound = other.bound
        self.content = other.content
        self.tight_bound = other.tight_bound
        self.exact_for = other.exact_for
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Dask's workers only compute tiles, and need none of these."""
        return vars(self) | {"content": (), "tight_bound": None, "exact_for": None}


@dataclass(eq=False)
class ByDevice(DistanceJob):
    """A job whose best route on the CPU has no GPU kernel."""

    on_cpu: DistanceJob
    on_gpu: DistanceJob

    def prepare(self, backend: Backend) -> PreparedJob:
        return (self.on_cpu if backend.is_host else self.on_gpu).prepare(backend)


class FromTheHost:
    """Lets a job that has no GPU kernel give its tiles to a card, where one was asked for."""

    best_width = 0

    def __init__(self, job: DistanceJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        values = np.zeros(tile.shape, out.dtype)
        self._job.compute(tile, values)
        out[...] = self._backend.upload(values)
