"""A runner computes one tile of a job at a time, on one back end."""

from typing import Any

from gpuphylo.engine.devices import device_memory
from gpuphylo.engine.sinks import Reducer
from gpuphylo.engine.tiles import Job, PreparedJob, Tile, TileCosts
from gpuphylo.runtime.backend import Backend


class TileRunner:
    def __init__(self, job: Job, backend: Backend) -> None:
        self.backend = backend
        self.dtype = job.dtype
        with device_memory(backend, "the prepared trees"), backend.active():
            self.prepared: PreparedJob = job.prepare(backend)
        cost = job.cell_cost if backend.is_host else job.gpu_cost
        self.costs = TileCosts(
            cost / getattr(self.prepared, "longer_tiles", 1),
            self.prepared.best_width,
            backend.tile_cells(),
            backend.is_host,
            getattr(self.prepared, "most_rows", job.pairs.rows),
            getattr(self.prepared, "best_height", 0),
        )

    def reduced(self, tile: Tile, reducer: Reducer) -> list[tuple[Tile, Any]]:
        """The tile, or its parts if the device is short of memory, each reduced."""
        with device_memory(self.backend, "even a tile of one row"):
            try:
                return [(tile, self._reduce(tile, reducer))]
            except MemoryError:
                if self.backend.is_host or tile.shape[0] == 1:
                    raise
        return [part for half in tile.halves() for part in self.reduced(half, reducer)]

    def _reduce(self, tile: Tile, reducer: Reducer) -> Any:
        with self.backend.active():
            values = self.backend.empty(tile.shape, self.dtype)
            self.prepared.compute(tile, values)
            return reducer(self.backend, tile, values)
