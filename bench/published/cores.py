"""How much of each job is serial, which is what limits it on many cores.

Usage: python -m bench.published.cores [PART OF A JOB'S NAME]
"""

import contextlib
import ctypes
import itertools
import multiprocessing
import os
import random
import re
import statistics
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

import gpuphylo as gp
from bench.common import input_file, race
from bench.results import Results, Table, Target, report

MANY = 16
# A shared machine seldom leaves both cores alone, so a best time takes many rounds.
ROUNDS = 30
ROUNDS_IF_SLOW = 12
ROUNDS_IF_SLOWEST = 6
VISITS = 6

Work = Callable[[int], Any]
"""Does a job on so many threads."""


class Job(NamedTuple):
    name: str
    work: Work
    most_serial: float
    least_gain: float = 0
    rounds: int = ROUNDS


def scan(name: str, threads: int) -> gp.TreeScan:
    return gp.scan_trees(input_file(name), burnin=0, threads=threads)


def analysis(function: Callable[..., Any], name: str, *first: Any, **options: Any) -> Work:
    return lambda threads: function(*first, scan(name, threads), threads=threads, **options)


def edit(function: Callable[..., Any], **options: Any) -> Work:
    def work(threads: int) -> None:
        with open(os.devnull, "wb") as nowhere:
            function(scan("post300", threads), lazy=True, threads=threads, **options).write(nowhere)

    return work


def with_support(path: Path) -> Path:
    """A copy of these trees with a random percentage on each inner branch."""
    labelled = path.with_suffix(".support.nwk")
    if not labelled.exists():
        rng = random.Random(0)
        text = re.sub(r"\)(?!;)", lambda _: f"){rng.randint(0, 100)}", path.read_text())
        labelled.write_text(text)
    return labelled


def edits() -> Iterator[Job]:
    """Writing takes longer than any edit, and so could hide a serial one."""
    kinds: list[tuple[str, Callable[..., Any], dict[str, Any]]] = [
        ("Rooting", gp.root, {"midpoint": True}),
        ("Pruning", gp.prune, {"drop": "Taxon_1"}),
        ("Collapsing", gp.collapse, {"length": 0.01}),
    ]
    for name, function, options in kinds:
        in_memory = analysis(function, "post300", **options)
        to_text = edit(function, **options)
        yield Job(f"{name}, post300", in_memory, 0.25, rounds=ROUNDS_IF_SLOW)
        yield Job(f"{name} and writing, post300", to_text, 0.25, rounds=ROUNDS_IF_SLOW)


def jobs() -> list[Job]:
    on_cpu = partial(analysis, device="cpu")
    best = gp.read_trees(f"{input_file('boot500')}.best")
    genes = input_file("genes363", 3000)
    species = gp.consensus(gp.read_trees(genes)[:1])

    def concordance(threads: int) -> None:
        gp.concordance(
            species, gp.scan_trees(genes, threads=threads), threads=threads, device="cpu"
        )

    labelled = with_support(input_file("boot500", 5000))

    def by_support(threads: int) -> gp.TreeSet:
        return gp.collapse(gp.scan_trees(labelled, threads=threads), support=50, threads=threads)

    return [
        Job("RF matrix, boot500", on_cpu(gp.distances, "boot500"), 0.10, 1.75),
        Job("RF matrix, post300", on_cpu(gp.distances, "post300"), 0.10, 1.75),
        Job("RF matrix, boot2500", on_cpu(gp.distances, "boot2500"), 0.15, 1.7),
        Job("RF matrix, random500", on_cpu(gp.distances, "random500"), 0.20, 1.7),
        Job("Consensus, boot100k", on_cpu(gp.consensus, "boot100k"), 0.10, 1.75, ROUNDS_IF_SLOW),
        Job("Consensus, post200", on_cpu(gp.consensus, "post200"), 0.10, 1.75, ROUNDS_IF_SLOW),
        Job(
            "HIPSTR, dated500",
            on_cpu(gp.consensus, "dated500", method="hipstr"),
            0.15,
            1.7,
            ROUNDS_IF_SLOW,
        ),
        Job(
            "Summary, boot100k",
            on_cpu(gp.distance_summary, "boot100k"),
            0.03,
            1.9,
            ROUNDS_IF_SLOWEST,
        ),
        Job(
            "15 nearest, boot100k",
            on_cpu(gp.nearest, "boot100k", k=15),
            0.03,
            1.9,
            ROUNDS_IF_SLOWEST,
        ),
        Job("Support, boot500", on_cpu(gp.support, "boot500", best), 0.25),
        Job("Transfer support, boot500", on_cpu(gp.support, "boot500", best, method="tbe"), 0.25),
        Job("Bootstopping, boot2500", on_cpu(gp.bootstop, "boot2500"), 0.25),
        Job("Rogues, boot500", on_cpu(gp.find_rogues, "boot500"), 0.25),
        Job("Concordance, 3,000 of genes363", concordance, 0.25, rounds=ROUNDS_IF_SLOWEST),
        Job("Statistics, post300", analysis(gp.stats, "post300"), 0.25, rounds=ROUNDS_IF_SLOW),
        *edits(),
        Job("Collapsing by support, 5,000 of boot500", by_support, 0.25, rounds=ROUNDS_IF_SLOW),
    ]


def main_threads_share(work: Work) -> float:
    own = time.thread_time()
    everyone = time.process_time()
    result = work(MANY)
    share = (time.thread_time() - own) / (time.process_time() - everyone)
    del result  # only now, since freeing it is no part of the job
    return share


@numba.njit(nogil=True)
def _sample(holder: Any, sleep: Any, counts: Any) -> None:
    while not counts[2]:
        counts[1 if holder() else 0] += 1
        sleep(300)


def gil_share(work: Work) -> float:
    """The time for which the GIL is held, over the CPU time, on one thread.

    A thread that needs no GIL asks whether it is held, which only Python 3.11 tells. With more
    threads than cores, a holder that is waiting for a core would count too.
    """
    holder = ctypes.CFUNCTYPE(ctypes.c_size_t)(("_PyThreadState_UncheckedGet", ctypes.pythonapi))
    sleep = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint)(("usleep", ctypes.CDLL(None)))
    _sample(holder, sleep, np.ones(3, np.int64))
    counts = np.zeros(3, np.int64)
    sampler = threading.Thread(target=_sample, args=(holder, sleep, counts))
    sampler.start()
    start = time.perf_counter()
    on_cpu = time.thread_time()
    result = work(1)
    held = (time.perf_counter() - start) * counts[1] / counts[:2].sum()
    share = held / (time.thread_time() - on_cpu)
    counts[2] = 1
    sampler.join()
    del result
    return share


def _do_jobs_on_request(requests: Connection) -> None:
    warnings.simplefilter("ignore")
    work_of = {job.name: job.work for job in jobs()}
    while True:
        work_of[requests.recv()](1)
        requests.send("done")


@contextlib.contextmanager
def two_copies() -> Iterator[Callable[[Job], None]]:
    """Runs a job on one thread in each of two processes. They share nothing but the hardware.

    After a fork, this process would have to copy each page that it writes to, for several rounds.
    """
    spawn = multiprocessing.get_context("spawn")
    own_end, other_end = spawn.Pipe()

    def side_by_side(job: Job) -> None:
        own_end.send(job.name)
        job.work(1)
        own_end.recv()

    other = spawn.Process(target=_do_jobs_on_request, args=(other_end,))
    other.start()
    other_end.close()  # so that waiting ends if the other process does
    try:
        yield side_by_side
    finally:
        other.kill()
        other.join()


def best_times(chosen: list[Job]) -> list[list[float]]:
    """For each job: on one thread, on two, and in two processes.

    A busy spell of the host can outlast all rounds of a job, so they are spread over the run.
    """
    times = np.empty((VISITS, len(chosen), 3))
    with two_copies() as side_by_side:
        for visit, (index, job) in itertools.product(range(VISITS), enumerate(chosen)):
            side_by_side(job)  # or the first one to be timed would pay for the change of job
            works = (partial(job.work, 1), partial(job.work, 2), partial(side_by_side, job))
            times[visit, index] = race(job.rounds // VISITS, *works)
    return times.min(axis=0).tolist()


def results(wanted: str = "") -> Results:
    if sys.version_info[:2] != (3, 11):
        raise SystemExit("The time under the GIL can be measured only with Python 3.11.")
    warnings.simplefilter("ignore")
    chosen = [job for job in jobs() if wanted in job.name]
    rows = []
    for job, (one, two, both) in zip(chosen, best_times(chosen), strict=True):
        name, work, most_serial, least_gain, rounds = job
        # Sampling errs both ways, so the lowest of many shares would flatter the job.
        main = statistics.median(main_threads_share(work) for _ in range(rounds))
        gil = statistics.median(gil_share(work) for _ in range(rounds))
        serial = max(main, gil)
        bound = 1 / (serial + (1 - serial) / MANY)
        gains = [f"{one / two:.2f}x", f"{2 * one / both:.2f}x"]
        rows.append([name, one, *gains, f"{main:.0%}", f"{gil:.0%}", f"{bound:.1f}x"])
        yield Target(f"{name}: {most_serial:.0%} serial", serial <= most_serial)
        if least_gain:
            yield Target(f"{name}: {least_gain}x on two threads", one >= least_gain * two)
    header = ["Job", "One thread (s)", "Two threads", "Two processes", "Main thread", "GIL"]
    yield Table([*header, f"Bound for {MANY} cores"], rows)


if __name__ == "__main__":
    report(results(*sys.argv[1:]))
