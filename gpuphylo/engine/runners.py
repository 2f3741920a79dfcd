"""A runner computes one tile of a job at a time, on one back end."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gpuphylo.engine.devices import device_memory
from gpuphylo.engine.sinks import Reducer, Sink
from gpuphylo.engine.tiles import Job, PreparedJob, Tile, TileCosts
from gpuphylo.runtime.backend import Backend


class Reducers(NamedTuple):
    """Those of all the sinks that want a tile, so that the tile is computed only once."""

    each: list[Reducer]
    take_rows: bool

    @classmethod
    def of(cls, sinks: Sequence[Sink], tile: Tile) -> "Reducers":
        return cls([sink.reducer(tile) for sink in sinks], take_rows(sinks))


def take_rows(sinks: Sequence[Sink]) -> bool:
    return len(sinks) == 1 and sinks[0].takes_rows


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
            hasattr(self.prepared, "rows_of") and job.dtype == "int32",
        )

    def reduced(self, tile: Tile, reducers: Reducers) -> list[tuple[Tile, list[Any]]]:
        """The tile, or its parts if the device is short of memory, each reduced."""
        with device_memory(self.backend, "even a tile of one row"):
            try:
                return [(tile, self._reduce(tile, reducers))]
            except MemoryError:
                if self.backend.is_host or tile.shape[0] == 1:
                    raise
        return [part for half in tile.halves() for part in self.reduced(half, reducers)]

    def _reduce(self, tile: Tile, reducers: Reducers) -> list[Any]:
        if reducers.take_rows and self.costs.gives_rows:
            reducer: Any = reducers.each[0]
            prepared: Any = self.prepared
            return [reducer.of_rows(tile, prepared.rows_of(tile))]
        with self.backend.active():
            values = self.backend.empty(tile.shape, self.dtype)
            self.prepared.compute(tile, values)
            return [reducer(self.backend, tile, values) for reducer in reducers.each]
