"""The metrics other than RF, beside TreeDist and phangorn."""

import math
import os
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpuphylo as gp
from bench.common import (
    REAL,
    input_file,
    process,
    race,
    require,
    timed,
)
from bench.published.peers import peer
from bench.results import Results, Table, report
from gpuphylo.runtime.arrays import Array

BOOTSTRAPS = REAL / "raxml_150.bs"
NEED_ROOTS = ("triplet", "kc")
SECONDS_PER_CELL = float(os.environ.get("GPUPHYLO_BENCH_SECONDS", 5))
"""How long each metric may take on each generated set."""

IN_R = """
arguments <- commandArgs(TRUE)
trees <- ape::read.tree(arguments[1])[seq_len(as.integer(arguments[2]))]
work <- function(trees) {call}
invisible(work(trees[1:3]))
seconds <- system.time(found <- work(trees))[["elapsed"]]
cat(seconds, format(as.vector(found), digits = 15))
"""


def condensed(trees: gp.TreeSet, metric: str, threads: int = 1, **options: Any) -> Array:
    return gp.distances(
        trees,
        metric=metric,
        rooted=metric in NEED_ROOTS,
        condensed=True,
        device="cpu",
        threads=threads,
        progress=False,
        **options,
    )


def microseconds(seconds: float, trees: int) -> float:
    return 1e6 * seconds / math.comb(trees, 2)


def a_pair(trees: gp.TreeSet, metric: str, rounds: int = 3, **options: Any) -> float:
    condensed(trees[:3], metric, **options)
    return microseconds(race(rounds, partial(condensed, trees, metric, **options))[0], len(trees))


def in_r(rscript: str, call: str, path: Path, count: int) -> tuple[float, Array]:
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "race.R")).write_text(IN_R.format(call=call))
        seconds, *values = process([rscript, script, path, count]).stdout.split()
    return microseconds(float(seconds), count), np.array(values, float)


def path_of(name: str, count: int) -> Any:
    return REAL / name if name.endswith(".bs") else input_file(name, count)


def first(name: str, count: int) -> gp.TreeSet:
    return gp.read_trees(path_of(name, count))[:count]


def beside_r() -> Results:
    """TreeDist races only if it is current, since 2.13 is up to twelve times as quick as 2.12."""
    rscript = peer("Rscript")
    treedist = os.environ.get("TREEDIST_RSCRIPT", rscript)
    asking = "cat(tryCatch(packageVersion('TreeDist') >= '2.13', error = function(e) FALSE))"
    has_current_treedist = process([treedist, "-e", asking]).stdout == "TRUE"
    rows = []
    for name, few, many in (
        (BOOTSTRAPS.name, 150, 500),
        ("boot500", 30, 200),
        ("random500", 20, 200),
        ("boot2500", 0, 30),
    ):
        for program, call, metric, count in (
            (treedist, "TreeDist::ClusteringInfoDistance(trees)", "cid", few),
            (treedist, "TreeDist::PathDist(ape::unroot(trees))", "path", many),
            (rscript, "phangorn::path.dist(trees)", "path", many),
        ):
            if not count or (call.startswith("TreeDist") and not has_current_treedist):
                continue
            theirs, values = in_r(program, call, path_of(name, count), count)
            trees = first(name, count)
            package = call.partition(":")[0]
            require(np.allclose(condensed(trees, metric), values, 1e-6), f"{package}, {metric}")
            ours = a_pair(trees, metric)
            job = f"{metric}, {count} of {name}"
            rows.append([job, f"{ours:,.1f}", package, f"{theirs:,.0f}", f"{theirs / ours:.1f}x"])
    yield Table(["One thread", "gpuphylo (µs a pair)", "Peer", "µs a pair", "Ratio"], rows)


def within_time(trees: gp.TreeSet, metric: str) -> str:
    """The time for a pair, on as many trees as fit into `SECONDS_PER_CELL`."""
    condensed(trees[:3], metric)
    count = 8
    while True:
        seconds = timed(partial(condensed, trees[:count], metric))[0]
        if count == len(trees) or seconds > SECONDS_PER_CELL / 2:
            return f"{microseconds(seconds, count):,.2f} ({count:,})"
        growth = math.sqrt(SECONDS_PER_CELL / seconds) if seconds > SECONDS_PER_CELL / 40 else 3
        count = min(int(count * growth), len(trees))


def other_sets() -> Results:
    metrics = ("cid", "quartet", "triplet", "path", "kc")
    rows = []
    for name in ("post300", "boot500", "random500", "boot2500"):
        trees = gp.read_trees(input_file(name))
        rows.append([name, *(within_time(trees, metric) for metric in metrics)])
    yield Table(["µs a pair (trees), one thread", *metrics], rows)


def results() -> Results:
    warnings.filterwarnings("ignore", ".*looks unrooted")  # for the time, any root will do
    yield from beside_r()
    yield from other_sets()


if __name__ == "__main__":
    report(results())
