"""The one tile scheduler: threads, GPUs or cluster workers draw from one plan and feed one sink."""

import contextlib
import math
import queue
from collections.abc import Sequence
from typing import Any

from gpuphylo.engine.devices import Engine
from gpuphylo.engine.runners import TileCosts, TileRunner
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Job, Tile, plan
from gpuphylo.runtime.memory import available_memory, fits_memory, require_memory
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.runtime.progress import Progress

_TILE_NANOSECONDS = 5e7  # short enough for a smooth progress bar and a quick Ctrl-C
_LEAST_NANOSECONDS = 3e5  # below this, handing a tile to a thread costs more than it saves
_STRIP_CELLS = 1 << 22


def _tile_size(
    shape: tuple[int, int], sink: Sink, runners: list[TileCosts], threads: int
) -> tuple[int, int]:
    (rows, columns), (cost, best_width, _, _) = shape, runners[0]
    shared_out = max(rows * columns / (4 * len(runners)), _LEAST_NANOSECONDS / cost)
    cells = min(_TILE_NANOSECONDS / cost, shared_out, *(runner.most_cells for runner in runners))
    if sink.whole_rows:
        # Kernels pack the columns once a tile, so a strip is kept tall even when it is wide.
        cells = max(cells, min(64 * columns, _STRIP_CELLS, 4 * _TILE_NANOSECONDS / cost))
    bytes_a_cell = (2 * threads + 2) * sink.bytes_a_cell  # for all the tiles under way
    if not fits_memory(int(cells * bytes_a_cell)):
        least = bytes_a_cell * (columns if sink.whole_rows else 4096)
        require_memory(least, "the smallest tiles", ["use fewer --threads"] * (threads > 1))
        cells = max(available_memory(), least) / bytes_a_cell
    if sink.whole_rows:
        return max(int(cells / columns), 1), columns
    width = min(columns, best_width or max(int(math.sqrt(cells)), 16))
    height = max(min(int(cells / width), rows), 1)
    if not best_width:
        width = max(width, int(cells / height))
    return _rounded(height, rows), _rounded(width, columns)


def _rounded(side: int, whole: int) -> int:
    """Kernels take 64 or 8 rows at a time, and a last partial group costs as much as a full one."""
    unit = 64 if side >= 128 else 8 if side >= 8 else 1
    return whole if side >= whole else side // unit * unit


def _run_on(runners: Sequence[Any], job: Job, sink: Sink, engine: Engine, label: str) -> None:
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for runner in runners:
        idle.put(runner)
    costs, (rows, columns) = [runner.costs for runner in runners], job.pairs.shape
    # Any other lane is free once its tile has arrived, so further threads keep it busy.
    threads = len(runners) + (0 if costs[0].is_local_cpu else min(engine.threads, 6))
    upper = job.pairs.symmetric and sink.use_upper(costs[0].best_width > 0)
    height, width = engine.tile_size or _tile_size(job.pairs.shape, sink, costs, threads)

    def work(tile: Tile) -> list[tuple[Tile, Any]]:
        runner = idle.get()
        try:
            if runner.costs.is_local_cpu and (window := sink.window(tile)) is not None:
                runner.prepared.compute(tile, window)
                return [(tile, None)]
            parts = runner.reduced(tile, sink.reducer_for(tile))
        finally:
            idle.put(runner)
        return [(part, sink.postprocess(part, reduced)) for part, reduced in parts]

    remaining = rows - sink.first_row
    total = remaining * (remaining + height) // 2 if upper else remaining * columns
    tiles = plan(
        job.pairs.shape, (height, columns if sink.whole_rows else width), upper, sink.first_row
    )
    with Progress(label, total, " pairs", engine.progress) as bar:
        for parts in ordered_map(work, tiles, threads):
            for tile, postprocess in parts:
                sink.accept(tile, postprocess)
                bar.advance(tile.cells)


def run(job: Job, sink: Sink, engine: Engine, label: str) -> None:
    """Compute every tile that `sink` needs, and hand them to it in the order of the plan."""
    with contextlib.ExitStack() as stack:
        if engine.cluster is not None:
            runners = stack.enter_context(engine.cluster.runners(job))
        else:
            runners = [
                runner
                for b in engine.backends
                for runner in [TileRunner(job, b)] * b.concurrent_tiles
            ]
        _run_on(runners, job, sink, engine, label)
