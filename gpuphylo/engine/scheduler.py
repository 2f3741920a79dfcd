"""The one tile scheduler: lanes of any back end draw tiles from one plan and feed one sink."""

import math
import queue
from typing import Any

from gpuphylo.engine.backend import Backend
from gpuphylo.engine.devices import Engine, device_memory
from gpuphylo.engine.sinks import Reducer, Sink
from gpuphylo.engine.tiles import Job, Resident, Tile, plan
from gpuphylo.parallel import ordered_map
from gpuphylo.progress import Progress

_TILE_NANOSECONDS = 5e7  # short enough for a smooth progress bar and a quick Ctrl-C
_LEAST_NANOSECONDS = 3e5  # below this, handing a tile to a thread costs more than it saves
_WIDEST = 16384
_STRIP_CELLS = 1 << 22


class Lane:
    """Computes tiles of one job on one back end."""

    def __init__(self, job: Job, backend: Backend) -> None:
        self.backend, self.dtype = backend, job.dtype
        with device_memory(backend, "the prepared trees"), backend.lane():
            self.resident: Resident = job.prepare(backend)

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
        with self.backend.lane():
            values = self.backend.empty(tile.shape, self.dtype)
            self.resident.compute(tile, values)
            return reducer(self.backend, tile, values)


def _tile_size(job: Job, sink: Sink, lanes: list[Lane]) -> tuple[int, int]:
    rows, columns = job.pairs.shape
    resident, backend = lanes[0].resident, lanes[0].backend
    cost = resident.cell_cost / backend.speedup
    shared_out = max(rows * columns / (4 * len(lanes)), _LEAST_NANOSECONDS / cost)
    cells = min(
        _TILE_NANOSECONDS / cost, shared_out, *(lane.backend.tile_cells() for lane in lanes)
    )
    if sink.whole_rows:
        # Kernels pack the columns once a tile, so a strip is kept tall even when it is wide.
        tall = min(64, _STRIP_CELLS / columns, 4 * _TILE_NANOSECONDS / cost / columns)
        return max(int(max(cells / columns, tall)), 1), columns
    width = min(columns, _WIDEST if resident.by_rows else max(int(math.sqrt(cells)), 16))
    height = max(min(int(cells / width), rows), 1)
    if not resident.by_rows:
        width = max(width, int(cells / height))
    return _rounded(height, rows), _rounded(width, columns)


def _rounded(side: int, whole: int) -> int:
    """Kernels take 64 or 8 rows at a time, and a last partial group costs as much as a full one."""
    unit = 64 if side >= 128 else 8 if side >= 8 else 1
    return whole if side >= whole else side // unit * unit


def run(job: Job, sink: Sink, engine: Engine, label: str) -> None:
    """Compute every tile that `sink` needs, and hand them to it in the order of the plan."""
    lanes = [lane for b in engine.backends for lane in [Lane(job, b)] * b.lanes]
    idle: queue.SimpleQueue[Lane] = queue.SimpleQueue()
    for lane in lanes:
        idle.put(lane)
    rows, columns = job.pairs.shape
    upper = job.pairs.symmetric and sink.use_upper(lanes[0].resident.by_rows)
    height, width = engine.tile_size or _tile_size(job, sink, lanes)
    size = (height, columns if sink.whole_rows else width)

    def work(tile: Tile) -> list[tuple[Tile, Any]]:
        lane = idle.get()
        try:
            if lane.backend.is_host and (window := sink.window(tile)) is not None:
                lane.resident.compute(tile, window)
                return [(tile, None)]
            parts = lane.reduced(tile, sink.reducer)
        finally:
            idle.put(lane)
        return [(part, sink.digest(part, reduced)) for part, reduced in parts]

    remaining = rows - sink.first_row
    total = remaining * (remaining + height) // 2 if upper else remaining * columns
    tiles = plan(job.pairs.shape, size, upper, sink.first_row)
    # A lane is free again once its tile is on the host, so further threads keep a GPU busy.
    threads = len(lanes) if engine.first.is_host else len(lanes) + min(engine.threads, 6)
    with Progress(label, total, " pairs", engine.progress) as bar:
        for parts in ordered_map(work, tiles, threads):
            for tile, digest in parts:
                sink.accept(tile, digest)
                bar.advance(tile.cells)
