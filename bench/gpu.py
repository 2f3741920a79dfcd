"""All that is worth measuring on a borrowed card, most important first, in under eight minutes.

Usage: python -m bench.gpu [DEVICE]

It runs from a bare checkout, makes its own inputs, and needs no network.
"""

import contextlib
import functools
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpuphylo as gp
from bench.common import HERE, best_of, machine, timed
from bench.results import Table, markdown
from gpuphylo.cuda import twins
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import Use, plan_on
from gpuphylo.engine.devices import choose_engine
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.parallel import thread_count

POPC_PER_CLOCK = 16  # on each multiprocessor, by NVIDIA's table of instruction throughput
LAST_START_SECONDS = 400
"""No job starts after this, so that the last table is always printed in time."""


class Sizes(NamedTuple):
    inputs: dict[str, dict[str, Any]]
    """For each input, the arguments of `simulate`."""
    popcount: tuple[int, int]
    """The rows and the words of the bit matrix."""
    copy_bytes: int
    is_timed: bool = True


FULL = Sizes(
    {
        "huge": {"taxa": 500, "trees": 100_000, "nni": 150},
        "large": {"taxa": 500, "trees": 10_000, "nni": 150, "lengths": True},
        "medium": {"taxa": 150, "trees": 2000, "nni": 50},
        "diverse": {"taxa": 500, "trees": 600, "nni": 20_000, "lengths": True},
        "genes": {"taxa": 363, "trees": 10_000, "nni": 400},
        "wide": {"taxa": 2500, "trees": 100, "nni": 2500},
    },
    (16384, 256),
    1 << 29,
)
TINY = Sizes(
    {name: {"taxa": 8, "trees": 6, "lengths": True} for name in FULL.inputs}, (8, 2), 64, False
)


def matrix(path: Path, **options: Any) -> Any:
    return gp.distances(gp.scan_trees(path), progress=False, **options)


def summary(path: Path, **options: Any) -> Any:
    return gp.distance_summary(gp.scan_trees(path), progress=False, **options).tree_means


def nearest(path: Path, **options: Any) -> Any:
    return gp.nearest(gp.scan_trees(path), progress=False, **options).neighbours


@functools.cache
def close_distance(path: Path) -> float:
    """About one pair in a thousand is within it."""
    trees = gp.read_trees(path)
    return float(np.quantile(gp.distances(trees[:20], trees, device="cpu"), 0.001))


def graph(path: Path, **options: Any) -> Any:
    radius = close_distance(path)
    return gp.neighbour_graph(gp.scan_trees(path), radius=radius, progress=False, **options).indices


@functools.lru_cache(2)
def prepared(path: Path, device: str) -> tuple[gp.Bipartitions, gp.TreeSet]:
    trees = gp.read_trees(path)
    return gp.bipartitions(trees, device=device), trees[:200]


def queries(path: Path, device: str, **options: Any) -> Any:
    """200 trees, one at a time. The warm-up has prepared the set."""
    known, new = prepared(path, device)
    return [gp.nearest(tree, known, device=device, **options).neighbours for tree in new]


JOBS: tuple[tuple[Callable[..., Any], str, dict[str, Any], str], ...] = (
    (summary, "genes", {"metric": "rf", "missing": "pairwise"}, "10x, then 20x"),
    (summary, "huge", {"metric": "rf"}, "10x once read"),
    (nearest, "huge", {"metric": "rf"}, ""),
    (graph, "huge", {"metric": "rf"}, ""),
    (queries, "huge", {"metric": "rf"}, ""),
    (matrix, "diverse", {"metric": "cid"}, "10x, then 20x"),
    (matrix, "diverse", {"metric": "quartet"}, "10x, then 20x"),
    (matrix, "medium", {"metric": "cid"}, "10x, then 20x"),
    (matrix, "medium", {"metric": "quartet"}, "10x, then 20x"),
    (matrix, "diverse", {"metric": "triplet", "rooted": True}, ""),
    (matrix, "diverse", {"metric": "path"}, ""),
    (matrix, "diverse", {"metric": "kc", "rooted": True, "lambda_": 0.5}, ""),
    (matrix, "wide", {"metric": "cid"}, ""),
    (matrix, "wide", {"metric": "quartet"}, ""),
    (matrix, "large", {"metric": "rf"}, ""),
    (nearest, "genes", {"metric": "rf", "missing": "pairwise"}, "10x"),
    (matrix, "large", {"metric": "rf", "condensed": True}, ""),
    (matrix, "large", {"metric": "rf", "approx": 0.1}, ""),
    (matrix, "large", {"metric": "quartet", "approx": 0.05}, ""),
    (matrix, "large", {"metric": "wrf"}, ""),
    (matrix, "large", {"metric": "kf"}, ""),
    (matrix, "medium", {"metric": "triplet", "rooted": True}, ""),
    (matrix, "medium", {"metric": "path"}, ""),
    (matrix, "medium", {"metric": "kc", "rooted": True}, ""),
    (summary, "medium", {"metric": "cid"}, ""),
)


class Findings:
    """Prints each result at once, since the machine may be taken away, and keeps it for the end."""

    def __init__(self) -> None:
        self.rows: list[list[Any]] = []
        self.failures: list[str] = []
        self._start = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def add(self, what: str, value: str, aim: str = "") -> None:
        self.rows.append([what, value, aim])
        print(f"[{self.seconds:3.0f} s] {what}: {value}", flush=True)

    @contextlib.contextmanager
    def step(self, what: str) -> Iterator[None]:
        """A failure is reported, and the remaining steps still run."""
        try:
            yield
        except Exception as error:
            self.failures.append(what)
            self.add(what, f"FAILED ({type(error).__name__}: {error})")


def check_kernels(gpu: Backend, findings: Findings) -> None:
    verdicts = twins.compare_with_twins(gpu)
    print("Kernels:", *verdicts, flush=True)
    if wrong := [name for name, agrees in verdicts.items() if not agrees]:
        raise ValueError(f"{', '.join(wrong)} differ from their twins")
    findings.add("Kernels that equal their twins", f"all {len(verdicts)}")


def copy_rate(gpu: Backend, size: int) -> float:
    """Bytes a second into fresh, ordinary memory, which is where a matrix goes."""
    with gpu.active():
        there = gpu.empty((size,), np.uint8)
        return size / best_of(3, lambda: gpu.download(there, np.empty(size, np.uint8)))


def share_of_peak(gpu: Backend, rows: int, words: int) -> float:
    from cupy.cuda import runtime

    card = int(gpu.name.partition(":")[2])
    processors = runtime.deviceGetAttribute(runtime.cudaDevAttrMultiProcessorCount, card)
    hertz = 1e3 * runtime.deviceGetAttribute(runtime.cudaDevAttrClockRate, card)
    with gpu.active():
        bits = gpu.upload(np.random.default_rng(0).integers(2**64, size=(rows, words), dtype="u8"))
        out = gpu.empty((rows, rows), np.int32)

    def count() -> None:
        with gpu.active():
            gpu.kernels.and_popcount(bits, bits, out)

    return 2 * rows * rows * words / best_of(5, count) / (POPC_PER_CLOCK * processors * hertz)


def estimate(path: Path, device: str, options: dict[str, Any]) -> float:
    """The seconds that `gpuphylo/cuda/costs.py` expects the kernels to take."""
    engine = choose_engine(device, None, False)
    metric = MetricOptions(**options)
    job = plan_on(engine, metric, gp.scan_trees(path), use=Use.EVERY_PAIR).job
    return 1e-9 * job.pairs.count * job.gpu_cost


def lacking_taxa(trees: gp.TreeSet, groups: int = 50) -> gp.TreeSet:
    """Each group of trees loses another sixth of the taxa."""
    rng = np.random.default_rng(0)
    parts = [
        gp.prune(
            trees[k::groups], drop=rng.choice(trees.taxa, len(trees.taxa) // 6, False).tolist()
        )
        for k in range(min(groups, len(trees)))
    ]
    return sum(parts[1:], parts[0])


def race_jobs(device: str, folder: Path, sizes: Sizes, findings: Findings) -> None:
    """Times each job from its file."""
    reading = {}
    for job, name, options, aim in JOBS:
        what = " ".join([job.__name__, options["metric"], *list(options)[1:]])
        what += " of {trees:,} x {taxa}".format(**sizes.inputs[name])
        path = folder / f"{name}.nwk"
        if findings.seconds > LAST_START_SECONDS:
            findings.add(what, "left out for lack of time", aim)
            continue
        with findings.step(what):
            if name not in reading:
                trees = gp.simulate(**sizes.inputs[name])
                trees = lacking_taxa(trees) if name == "genes" else trees
                trees.write(path)
                first = partial(
                    gp.distance_summary,
                    gp.scan_trees(path),
                    trees[0],
                    device="cpu",
                    missing=options.get("missing"),
                )
                reading[name] = best_of(2, first)
            for where in (device, "cpu") * sizes.is_timed:  # fewer trees would take other routes
                job(path, device=where, **options)
            (card, found), (cores, wanted) = (
                timed(partial(job, path, device=where, **options)) for where in (device, "cpu")
            )
            if not (
                np.array_equal(found, wanted) or np.allclose(found, wanted, twins.TOLERANCE, 0)
            ):
                raise ValueError("the card and the CPU give different answers")
            once_read = max(cores - reading[name], 1e-3) / max(card - reading[name], 1e-3)
            times = f"{card:.3g} s, CPU {cores:.3g} s: {cores / card:.1f}x"
            if job is queries:
                findings.add(what, times, aim)
                continue
            metric = {key: value for key, value in options.items() if key != "condensed"}
            kernels = f"estimate for its kernels {estimate(path, device, metric):.2g} s"
            findings.add(what, f"{times}, and {once_read:.1f}x once read; {kernels}", aim)


def start_seconds(device: str) -> float:
    """What a new process pays to open the card, once its kernels are in the caches."""
    script = (
        "import time; from gpuphylo.engine.devices import choose_engine as c; c('cpu', 1); "
        f"t = time.monotonic(); c({device!r}, 1); print(time.monotonic() - t)"
    )
    return float(subprocess.check_output([sys.executable, "-c", script], cwd=HERE.parent))


def smallest_job_seconds(device: str) -> float:
    trees = gp.simulate(taxa=8, trees=4)
    card, cpu = (best_of(5, partial(gp.distances, trees, device=d)) for d in (device, "cpu"))
    return card - cpu


def main(device: str = "gpu", sizes: Sizes = FULL) -> None:
    warnings.filterwarnings("ignore", ".*looks unrooted")  # for the time, any root will do
    findings = Findings()
    try:
        gpu = choose_engine(device, None).first
    except gp.DeviceError as error:
        raise SystemExit(str(error)) from None
    import cupy

    card = cupy.cuda.runtime.getDeviceProperties(int(gpu.name.partition(":")[2]))["name"].decode()
    print(machine(), end="\n\n")
    findings.add("Card", f"{card}, CuPy {cupy.__version__}, {thread_count(None)} CPU threads")
    with findings.step("Kernels"):
        check_kernels(gpu, findings)
    with findings.step("Copy rate"):
        findings.add("Copy to the host", f"{copy_rate(gpu, sizes.copy_bytes) / 1e9:.3g} GB/s")
    with findings.step("Popcount"):
        findings.add(
            "Popcount's share of the peak", f"{share_of_peak(gpu, *sizes.popcount):.0%}", "60%"
        )
    with tempfile.TemporaryDirectory() as folder:
        race_jobs(device, Path(folder), sizes, findings)
    with findings.step("Fixed costs"):
        findings.add("The smallest job", f"{smallest_job_seconds(device):.3g} s more than the CPU")
        if sizes.is_timed:
            findings.add("Starting CUDA", f"{start_seconds(device):.3g} s")
    print()
    print(markdown(Table(["What", "Measured", "Aim"], findings.rows)), flush=True)
    if findings.failures:
        raise SystemExit(f"Failed: {'; '.join(findings.failures)}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
