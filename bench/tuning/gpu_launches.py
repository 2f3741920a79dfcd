"""What can be counted of GPU jobs with no card: their launches, their copies and the host's time.

The real CuPy runs over the mock device of the tests, which starts no kernel. So this needs
tests/gpu/requirements.txt. A launch's time is an estimate from `cuda/costs.py`, and no measurement.
The host's time includes the mock's own.
"""

import ctypes
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

import gpuphylo as gp
from bench.common import input_file
from bench.published.metrics import NEED_ROOTS
from bench.results import Results, Table, Target, report
from gpuphylo.cuda import costs
from gpuphylo.cuda.launch import KERNELS
from gpuphylo.distance.graph import _Within
from gpuphylo.distance.matrix import in_memory
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.nearest_sink import _Smallest
from gpuphylo.distance.planning import Use, plan_on
from gpuphylo.distance.summary import _Tally
from gpuphylo.engine.devices import choose_engine
from gpuphylo.engine.tiles import Tile
from tests.gpu import mock_device

FEWEST_THREADS = 100_000
MOST_SECONDS = 0.5
MOST_HOST_SHARE = 1 / 20
TREES = {"post300": 10_000, "boot500": 2000, "random500": 2000, "boot2500": 1000}
DEAR = ("cid", "quartet", "triplet")
_CPU_SECONDS = 3


class Launch(NamedTuple):
    kernel: str
    threads: int
    walk: int
    """The most steps that one thread may take in a row."""
    seconds: float


def _list_lengths(address: int, lists: int) -> np.ndarray:
    return np.diff(np.frombuffer(ctypes.string_at(address, 8 * (lists + 1)), np.int64))


def counted(kernel: str, blocks: int, threads: int, arguments: list[Any]) -> Launch:
    """The arguments are those of the `.cu` file. Kernels not named here take one step a cell."""
    walk = 1
    step = costs.WALK_STEP
    work = threads * costs.CELL
    match kernel, arguments:
        case "count_differing", [*_, width]:
            walk = 2 * width
            work = threads * width * costs.NODE_PAIR
        case "list_unshared", [*_, width]:
            walk = 2 * width * -(-width * blocks // threads)
            work = threads * walk * costs.NODE_PAIR / 8
        case "fill_costs", [*_, width, side]:
            walk = 2 * width + side
            work = threads * (width * costs.NODE_PAIR / 4 + side * costs.SPLIT_COST)
        case "hold_auction", [*_, side]:
            walk = 17 * side
            step = costs.SEARCH_STEP
            work = blocks * walk * side * costs.SEARCH_ENTRY
        case "match_splits", [*_, start, stop, _, _, side]:
            walk = (stop - start) * side
            step = costs.SEARCH_STEP
            work = blocks * walk * side * costs.SEARCH_ENTRY
        case "pair_vectors", [*_, width, _]:
            walk = width
            work = threads * costs.VECTOR_ENTRY
        case "add_dot_products", [*_, run, rows, columns, width]:
            product = costs.INTEGER_PRODUCT if run > 1000 else costs.FLOAT_PRODUCT
            walk = min(run, width)
            work = 16 * threads * walk * product
        case "summarise_tile", [*_, rows, columns, _]:
            walk = -(-rows * columns // threads)
        case "nearest_in_parts", [*_, rows, columns, _, _]:
            walk = -(-rows * columns // threads)
        case "and_popcount" | "rf_tile", [*_, rows, columns, words]:
            walk = words
            work = rows * columns * (costs.CELL + words * costs.POPCOUNT_WORD)
        case "score_terms", _:
            work = threads * costs.TERM_PAIR
        case "score_trees", [_, offsets, *_, count, rows, _]:
            lengths = _list_lengths(offsets, rows)
            walk = int(lengths.max())
            work = count * lengths.sum() * costs.TERM_SUM
        case "sum_terms", [_, offsets, *_, rows, columns, _]:
            lengths = _list_lengths(offsets, columns)
            walk = int(lengths.max())
            work = rows * lengths.sum() * 4 * costs.TERM_SUM
    return Launch(kernel, threads, walk, 1e-9 * max(work, walk * step))


class Count(NamedTuple):
    launches: list[Launch]
    bytes_per_pair: float
    host_microseconds: float

    @property
    def typical(self) -> Launch:
        """Half of the estimated time goes to launches with at least as many threads as this."""
        by_threads = sorted(self.launches, key=lambda launch: launch.threads)
        seconds = np.cumsum([launch.seconds for launch in by_threads])
        return by_threads[np.searchsorted(seconds, seconds[-1] / 2)]

    @property
    def longest_seconds(self) -> float:
        return max(launch.seconds for launch in self.launches)


def options_for(metric: str) -> MetricOptions:
    """The inputs are unrooted, and for the count any root will do."""
    name = metric.split()[0]
    return MetricOptions(name, rooted=name in NEED_ROOTS, lambda_=0.5 * ("lengths" in metric))


def reducer_launches(reduction: str, rows: int, columns: int) -> list[Launch]:
    """For one tile of RF. The mock must be set to count, and not to run."""
    cards = mock_device.STATE
    backend = choose_engine("gpu", 1, False).first
    tile = Tile(0, rows, 0, columns)
    reducers: dict[str, Any] = {
        "summary": _Tally(False, 1, 1, 1000, stays_on_card=True),
        "nearest": _Smallest(11, tile, np.full(rows, np.inf), None),
        "graph": _Within(10, False, rows),
    }
    launches = []
    with backend.active():
        values = backend.empty(tile.shape, np.int32)
        cards.on_launch = lambda *launch: launches.append(counted(*launch))
        try:
            reducers[reduction](backend, tile, values)
        finally:
            cards.on_launch = None
    return [launch for launch in launches if launch.kernel in KERNELS]


def reducers() -> Results:
    mock_device.STATE.only_counts = True
    rows = []
    for reduction in ("summary", "nearest", "graph"):
        for trees in (10_000, 100_000, 1_000_000, 10_000_000):
            height = min(costs.LARGEST_TILE // trees, trees)
            for launch in reducer_launches(reduction, height, trees):
                rows.append([f"{trees:,}", f"`{launch.kernel}`", f"{launch.threads:,}"])
                is_wide = launch.threads >= FEWEST_THREADS
                yield Target(f"{launch.kernel}, {trees:,} trees: a wide launch", is_wide)
    mock_device.STATE.only_counts = False
    yield Table(["Trees", "Reducer", "Threads for a strip of whole rows"], rows)


def count(trees: gp.TreeSet, metric: str) -> Count:
    """For the matrix, on a card of 80 GB, from the moment that the job has been planned."""
    cards = mock_device.STATE
    engine = choose_engine("gpu", 2, False)
    launches = []
    job = plan_on(engine, options_for(metric), trees, use=Use.EVERY_PAIR).job
    cards.capacity = 80 << 30
    cards.only_counts = True
    cards.on_launch = lambda *launch: launches.append(counted(*launch))
    cards.copies.clear()
    cards.uploads.clear()
    start = time.process_time()
    try:
        in_memory(job, False, engine)
    finally:
        cards.on_launch = None
        cards.only_counts = False
    seconds = time.process_time() - start
    pairs = job.pairs.count
    copied = sum(cards.uploads) + sum(copy["bytes"] for copy in cards.copies)
    return Count(launches, copied / pairs, 1e6 * seconds / pairs)


def cpu_microseconds(trees: gp.TreeSet, metric: str) -> float:
    """From the same moment, on as many of the trees as take a few seconds."""
    engine = choose_engine("cpu", 1, False)

    def job_for(some: gp.TreeSet) -> Any:
        return plan_on(engine, options_for(metric), some, use=Use.EVERY_PAIR).job

    job = job_for(trees[: int((2e9 * _CPU_SECONDS / job_for(trees).cell_cost) ** 0.5)])
    in_memory(job_for(trees[:3]), False, engine)
    start = time.process_time()
    in_memory(job, False, engine)
    return 1e6 * (time.process_time() - start) / job.pairs.count


def results() -> Results:
    mock_device.install()
    warnings.simplefilter("ignore")
    rows = []
    for name, size in TREES.items():
        whole = gp.read_trees(input_file(name))
        for metric in ("rf", *DEAR, "path", "kc"):
            trees = whole[: {"rf": None, "cid": min(size, 2000)}.get(metric, size)]
            count(trees[:200], metric)  # compiles
            found = count(trees, metric)
            on_cpu = cpu_microseconds(trees, metric)
            share = found.host_microseconds / on_cpu
            is_large = on_cpu * len(trees) ** 2 / 2 > 1e6  # over a second on one core
            is_met = found.typical.threads >= FEWEST_THREADS or not is_large
            is_met &= found.longest_seconds <= MOST_SECONDS
            is_met &= share <= MOST_HOST_SHARE or metric not in DEAR
            yield Target(f"{metric}, {name}: wide, short launches and a light host", is_met)
            rows.append(
                [
                    f"{name} ({len(trees):,})",
                    metric,
                    f"`{found.typical.kernel}`",
                    f"{found.typical.threads:,}",
                    f"{max(launch.walk for launch in found.launches):,}",
                    found.longest_seconds,
                    found.bytes_per_pair,
                    found.host_microseconds,
                    f"{share:.1%}",
                ]
            )
    header = ["Input (trees)", "Metric", "Typical launch", "Its threads", "Longest walk"]
    header += ["Longest launch (s, estimate)", "Bytes a pair", "Host (µs a pair)", "Of CPU path"]
    yield Table(header, rows)
    yield from reducers()


if __name__ == "__main__":
    report(results())
