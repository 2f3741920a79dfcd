"""The one tile scheduler. Threads, GPUs or Dask workers compute a job's tiles for its sinks."""

import contextlib
import copy
import itertools
import math
import queue
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from gpuphylo.engine.devices import Engine
from gpuphylo.engine.gpu_choice import seconds_for
from gpuphylo.engine.runners import Reducers, TileRunner, take_rows
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import (
    TILE_NANOSECONDS,
    Job,
    Tile,
    TileCosts,
    even_step,
    tiles_of,
)
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.memory import available_memory, fits_memory, require_memory
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.runtime.progress import Progress, announce_cost

_LEAST_NANOSECONDS = 3e5  # below this, handing a tile to a thread costs more than it saves
_STRIP_CELLS = 1 << 22
_MOST_CELLS_ON_HOST = 1 << 23
_MOST_ROWS = 1 << 20  # a CUDA grid has at most 65,535 blocks along the rows


def _tile_size(
    shape: tuple[int, int], sinks: Sequence[Sink], costs: list[TileCosts], threads: int
) -> tuple[int, int]:
    """A height and a width that keep every runner busy, and that fit the memory."""
    rows, columns = shape
    cost = costs[0].cell_nanoseconds
    best_width = costs[0].best_width
    whole_rows = any(sink.whole_rows for sink in sinks)
    fair_share = max(rows * columns / (4 * len(costs)), _LEAST_NANOSECONDS / cost)
    cells = min(TILE_NANOSECONDS / cost, fair_share, *(one.most_cells for one in costs))
    tall = costs[0].best_height * (columns if whole_rows else min(columns, best_width))
    cells = max(cells, min(tall, fair_share, _MOST_CELLS_ON_HOST, TILE_NANOSECONDS / cost))
    is_stored = not (take_rows(sinks) and all(one.gives_rows and one.is_local for one in costs))
    if not is_stored:
        # Python's part in a tile is serial, so a large job takes many panels of columns at once.
        cells = max(cells, min(fair_share / 16, TILE_NANOSECONDS / cost))
    if whole_rows:
        # Kernels pack the columns once for each tile, so a strip is kept tall even if it is wide.
        cells = max(cells, min(64 * columns, _STRIP_CELLS, 4 * TILE_NANOSECONDS / cost))
        cells = min([cells, *(one.most_cells for one in costs if not one.is_host)])
    tiles_under_way = 2 * threads + 2
    bytes_per_cell = tiles_under_way * sum(sink.bytes_per_cell for sink in sinks) * is_stored
    if bytes_per_cell:
        cells = min(cells, _MOST_CELLS_ON_HOST)
    if bytes_per_cell and not fits_memory(int(cells * bytes_per_cell)):
        least = bytes_per_cell * (columns if whole_rows else 4096)
        require_memory(
            least, "the smallest tiles", (["use fewer --threads"] if threads > 1 else [])
        )
        cells = max(available_memory(), least) / bytes_per_cell
    if whole_rows:
        return max(int(cells / columns), 1), columns
    panels = max(int(cells / tall), 1) if tall else 1
    width = min(columns, panels * best_width or max(int(math.sqrt(cells)), 16))
    height = max(
        min(int(cells / width), rows, costs[0].most_rows, *(s.most_rows for s in sinks)), 1
    )
    if best_width:
        width = even_step(columns, width, best_width)
    else:
        width = max(width, int(cells / height))
        # Whole rows are quicker than a wide tile followed by a very narrow one.
        if 0.8 * columns < width < columns and height >= 16:
            height, width = height * width // columns, columns
    return _rounded(height, rows), _rounded(width, columns)


def _rounded(side: int, whole: int) -> int:
    """Kernels take 128, 64 or 8 rows at a time. A partial group costs as much as a full one."""
    unit = 128 if side >= 512 else 64 if side >= 128 else 8 if side >= 8 else 1
    return whole if side >= whole else side // unit * unit


def _wanted_tiles(
    shape: tuple[int, int], size: tuple[int, int], upper: bool, sinks: Sequence[Sink]
) -> Iterator[tuple[Tile, list[Sink]]]:
    """Every tile that some sink may need, in order, with the sinks that want it."""
    cuts = [*sorted({sink.first_row for sink in sinks}), shape[0]]
    for rows in itertools.starmap(range, itertools.pairwise(cuts)):
        for tile in tiles_of(rows, shape[1], size, upper):
            if not (unfinished := [sink for sink in sinks if not sink.is_finished]):
                return
            yield tile, [s for s in unfinished if tile.top >= s.first_row and s.wants(tile)]


class _Layout(NamedTuple):
    size: tuple[int, int]
    upper: bool
    threads: int


def _begin(runners: Sequence[Any], job: Job, sinks: Sequence[Sink], engine: Engine) -> _Layout:
    """Settle with the sinks which tiles they will get."""
    costs = [runner.costs for runner in runners]
    # A GPU or a Dask worker is free as soon as its tile is back, so more threads keep it busy.
    threads = len(runners) + (0 if costs[0].is_local_cpu else min(engine.threads, 6))
    upper = job.pairs.symmetric and all(sink.can_do_with_upper(costs[0]) for sink in sinks)
    for sink in sinks:
        sink.begin(upper, costs[0])
    height, width = engine.tile_size or _tile_size(job.pairs.shape, sinks, costs, threads)
    if any(sink.whole_rows for sink in sinks):
        width = job.pairs.shape[1]
    return _Layout((min(height, _MOST_ROWS), width), upper, threads)


def _run_on(
    runners: Sequence[Any], job: Job, sinks: Sequence[Sink], engine: Engine, label: str
) -> None:
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for runner in runners:
        idle.put(runner)
    rows, columns = job.pairs.shape
    (height, width), upper, threads = _begin(runners, job, sinks, engine)

    def compute(task: tuple[Tile, list[Sink]]) -> tuple[int, list[tuple[Sink, Tile, Any]]]:
        tile, takers = task
        if not takers:
            return tile.cells, []
        runner = idle.get()
        try:
            is_direct = len(takers) == 1 and runner.costs.is_local_cpu
            if is_direct and (window := takers[0].window(tile)) is not None:
                runner.prepared.compute(tile, window)
                return tile.cells, []
            parts = runner.reduced(tile, Reducers.of(takers, tile))
        finally:
            idle.put(runner)
        return tile.cells, [
            (sink, part, sink.postprocess(part, reduced))
            for part, results in parts
            for sink, reduced in zip(takers, results, strict=True)
        ]

    remaining = rows - min(sink.first_row for sink in sinks)
    total = remaining * (remaining + height) // 2 if upper else remaining * columns
    tasks = _wanted_tiles(job.pairs.shape, (height, width), upper, sinks)
    is_one_tile = height >= rows and width >= columns
    with Progress(label, total, " pairs", engine.progress if label else False) as bar:
        for cells, results in ordered_map(compute, tasks, 1 if is_one_tile else threads):
            for sink, tile, processed in results:
                if not sink.is_finished:
                    sink.accept(tile, processed)
            bar.advance(cells)


def _seconds_by_trial(
    runners: list[TileRunner], job: Job, sinks: Sequence[Sink], engine: Engine
) -> float:
    """Each runner computes, reduces and copies one of the job's real tiles."""
    sinks = [copy.copy(sink) for sink in sinks]  # the real ones begin once the device is known
    size, upper, _ = _begin(runners, job, sinks, engine)
    rows, columns = job.pairs.shape
    tiles = list(itertools.islice(tiles_of(range(rows), columns, size, upper), len(runners)))

    def task(runner: TileRunner, tile: Tile) -> Callable[[], object]:
        return partial(runner.reduced, tile, Reducers.of(sinks, tile))

    one_row = tiles[0]._replace(bottom=1)
    for runner in dict.fromkeys(runners):  # this compiles the kernels
        task(runner, one_row)()
    seconds = seconds_for(list(map(task, runners, tiles)))
    done = sum(tile.cells - tile.upper * math.comb(tile.shape[0], 2) for tile in tiles)
    return seconds * (job.pairs.count if upper else rows * columns) / done


def local_runners(job: Job, sinks: Sequence[Sink], engine: Engine) -> list[TileRunner]:
    """One for each tile that can be under way, on the device that is quicker for these sinks."""

    prepared: dict[Backend, TileRunner] = {}

    def runners_on(backends: tuple[Backend, ...]) -> list[TileRunner]:
        for backend in backends:
            prepared[backend] = prepared.get(backend) or TileRunner(job, backend)
        return [prepared[one] for one in backends for _ in range(one.concurrent_tiles)]

    def trial(backends: tuple[Backend, ...]) -> float:
        return _seconds_by_trial(runners_on(backends), job, sinks, engine)

    core_seconds = 1e-9 * job.pairs.count * job.cell_cost
    return runners_on(engine.for_work(core_seconds, trial).backends)


def run(job: Job, *sinks: Sink, engine: Engine, label: str = "", advice: str = "") -> None:
    """Compute each tile that the sinks want once, and hand it to them, strip by strip.

    `label` names the progress bar; without one there is no bar. With `advice` on how to do less, a
    long job first says how long it will take.
    """
    if not all(job.pairs.shape):
        return
    with contextlib.ExitStack() as stack:
        if engine.cluster is not None:
            runners = stack.enter_context(engine.cluster.runners(job))
        else:
            runners = local_runners(job, sinks, engine)
        if advice:
            on_host = runners[0].costs.is_host
            cost = job.cell_cost if on_host else job.gpu_cost
            at_once = min(len(runners) if on_host else -(-len(runners) // 2), job.pairs.count)
            what = f"{counted(job.pairs.count, 'pair')} of trees will be compared"
            announce_cost(what, 1e-9 * job.pairs.count * cost / at_once, advice)
        _run_on(runners, job, sinks, engine, label)
    del runners  # they hold the trees on their cards
    engine.release()
