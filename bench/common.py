"""Inputs, timing and the machine's description for the benchmarks."""

import itertools
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent
DATA = Path(os.environ.get("GPUPHYLO_BENCH_DATA", HERE / "data"))
OUT = HERE / "out"
REAL = Path(os.environ.get("GPUPHYLO_PUBLIC_DATA", HERE.parent.parent / "shared/data")) / "real"
GPUPHYLO = [sys.executable, "-m", "gpuphylo"]

RECIPES = {
    "boot500": "sample 500 10000",
    "post300": "sample 300 10000 --spread 0.15 --lengths",
    "post200": "sample 200 100000 --spread 0.15 --lengths",
    "boot2500": "sample 2500 1000",
    "random500": "random 500 5000",
    "boot350": "sample 350 1000",
    "boot37k": "sample 37000 250",
    "boot100k": "sample 500 100000",
    "boot1m": "sample 500 1000000",
    "refs55k": "references 55000 30000",
    "refs1m": "references 55000 1000000 --size 128",
    "dated500": "dated 500 4000 --spread 0.5",
    "dated500x10": "dated 500 40000 --spread 0.5",
    "pandemic100k": "pandemic 100000 20",
    "ladder100k": "ladder 100000 20",
    "ladder20k": "ladder 20000 20",
    "genes363": "genes 363 60000",
    "genes1000": "genes 1000 300",
    "genes5000": "genes 5000 60",
    "repeats1m": "repeats 8 1000000",
}


def input_file(name: str, first: int | None = None) -> Path:
    """The seeded input of that name, or its first trees, made if it is not there yet."""
    path = DATA / (f"{name}.nwk" if first is None else f"{name}.first{first}.nwk")
    if not path.exists():
        DATA.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=DATA) as folder:
            fresh = Path(folder, path.name)
            if first is None:
                kind, taxa, trees, *options = RECIPES[name].split()
                script = HERE / "make_trees.py"
                subprocess.run(
                    [sys.executable, script, kind, taxa, trees, fresh, *options], check=True
                )
            else:
                with open(input_file(name)) as whole:
                    fresh.write_text("".join(itertools.islice(whole, first)))
            for made in sorted(Path(folder).iterdir(), reverse=True):
                made.replace(DATA / made.name)
    return path


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_of(rounds: int, work: Callable[[], Any]) -> float:
    return min(timed(work)[0] for _ in range(rounds))


def race(rounds: int, *works: Callable[[], Any]) -> list[float]:
    """Each one's best time. They take turns, so that a busy spell of the machine hits all."""
    times = [[timed(work)[0] for work in works] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


class Process(NamedTuple):
    seconds: float
    megabytes: float
    stdout: str


# A child's peak memory starts from its parent's, so a small Python stands between the two.
_METER = """
import os, subprocess, sys, time
start, child = time.perf_counter(), subprocess.Popen(sys.argv[1:])
_, status, usage = os.wait4(child.pid, 0)
seconds = time.perf_counter() - start
print(seconds, usage.ru_maxrss, file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def process(command: Sequence[Any], cwd: Any = None, status: int = 0) -> Process:
    """Run a command, and measure its time and peak memory."""
    words = [sys.executable, "-S", "-c", _METER, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, cwd=cwd, errors="replace")
    if done.returncode != status:
        raise SystemExit(f"{' '.join(words[4:])} failed:\n{done.stdout[-800:]}{done.stderr}")
    seconds, peak = done.stderr.split()[-2:]
    return Process(
        float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6, done.stdout
    )


def hardware() -> str:
    from cpu_fallback.target import LEVEL
    from gpuphylo.runtime.parallel import thread_count

    info = Path("/proc/cpuinfo")
    models = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    model = models[0].partition(": ")[2] if models else platform.processor()
    return f"{model}, {LEVEL.name}, {thread_count(None)} threads"


def machine(packages: Sequence[str] = ()) -> str:
    """The hardware, and the versions of Python and of the packages that matter."""
    versions = [f"{name} {metadata.version(name)}" for name in ("numba", "numpy", *packages)]
    return f"{hardware()}; Python {platform.python_version()}, {', '.join(versions)}"


def require(agrees: Any, what: str) -> None:
    if not agrees:
        raise SystemExit(f"The answers differ: {what}")
