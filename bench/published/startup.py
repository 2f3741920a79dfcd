"""Starting up, where compiled C programs win: help, a tiny job, the first run, and Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from bench.common import (
    GPUPHYLO,
    REAL,
    best_of,
    input_file,
    process,
    race,
)
from bench.published.peers import raxml
from bench.results import Results, Table, Target, report

MINIMAL = """
import numba, numpy
@numba.njit(cache=True)
def total(values):
    return values.sum()
total(numpy.arange(3))
"""


def seconds_to_stop(command: list, after: float) -> float:
    restore = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=restore) as child:
        time.sleep(after)
        start = time.perf_counter()
        child.send_signal(signal.SIGINT)
        if child.wait() != 130:
            raise SystemExit("The command ended before it was interrupted.")
        return time.perf_counter() - start


def first_run(command: list) -> None:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        process(command)


def results() -> Results:
    small = REAL / "raxml_150.bs" if REAL.is_dir() else input_file("boot350")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "minimal.py").write_text(MINIMAL)
        distance = [*GPUPHYLO, "distance", small, "-o", Path(folder, "rf.npy"), "--device", "cpu"]
        commands = (
            [sys.executable, Path(folder, "minimal.py")],
            [*GPUPHYLO, "--help"],
            distance,
            [*GPUPHYLO, "consensus", small, "--device", "cpu"],
        )
        works = [
            *(partial(process, command) for command in commands),
            partial(raxml, "info", "-J", "MR", "-z", small),
        ]
        minimal, helping, warm, consensus, theirs = race(7, *works)
        long_job = [
            *GPUPHYLO,
            "distance",
            input_file("boot100k"),
            "--summary",
            "--device",
            "cpu",
            "-o",
            Path(folder, "means.tsv"),
        ]
        stop = max(seconds_to_stop(long_job, after) for after in (0.3, 1.5, 3, 6))
        os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, "cache"))
        stop = max(stop, seconds_to_stop(distance, 3))
        first = best_of(2, partial(first_run, distance))
    rows = [["A minimal cached numba script", minimal]]
    for name, seconds, most in (
        ("`--help`", helping, minimal / 4),
        (f"`distance {small.name}`", warm, 1.5 * minimal),
        ("The same, the first time", first, 20),
        ("From Ctrl-C to the exit, at worst", stop, 1),
    ):
        rows.append([name, seconds])
        yield Target(f"{name}: at most {most:.2g} s", seconds <= most)
    rows += [[f"`consensus {small.name}`", consensus], ["The same in RAxML", theirs]]
    yield Table(["Whole command", "Seconds"], rows)


if __name__ == "__main__":
    report(results())
