"""The metrics other than RF, beside TreeDist, phangorn and a plain numba version.

The newest TreeDist and tqDist cannot be installed from the registries. The prototype of this method
in plain numba, which lies beside the public data, was timed against them and is the yardstick.
"""

import math
import os
import runpy
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpuphylo as gp
from bench.common import (
    REAL,
    Targets,
    input_file,
    print_machine,
    print_table,
    process,
    race,
    require,
    timed,
)
from bench.peers import peer
from gpuphylo.runtime.arrays import Array

BOOTSTRAPS, GENES = REAL / "raxml_150.bs", REAL / "genes_1kp.tre"
PROTOTYPE = REAL.parent.parent / "prototypes" / "overlap_metrics.py"
SECONDS_A_CELL = float(os.environ.get("GPUPHYLO_BENCH_SECONDS", 60))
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


def beside_prototype(trees: gp.TreeSet, targets: Targets) -> dict[str, float]:
    prototype, rows, ours = runpy.run_path(str(PROTOTYPE)), [], {}
    theirs = prototype["read"](BOOTSTRAPS, None)
    for metric, least in (("cid", 1.5), ("quartet", 1), ("path", 5)):
        matrix, seconds, _ = prototype[metric](*theirs)
        found = condensed(trees, metric)
        require(np.allclose(found, matrix[np.triu_indices(len(trees), 1)], 1e-6), metric)
        rounds = 2 if seconds > 3 else 7
        one, two = race(rounds, *(partial(condensed, trees, metric, threads) for threads in (1, 2)))
        ours[metric], ratio = microseconds(one, len(trees)), seconds / one
        rows.append(
            [
                *(metric, ours[metric], microseconds(seconds, len(trees)), f"{ratio:.1f}x"),
                f"{least}x: {targets.check(metric, ratio >= least)}",
                f"{one / two:.2f}x",
                f"1.7x: {targets.check(f'{metric}, two threads', one >= 1.7 * two)}",
            ]
        )
    header = ["gpuphylo (µs a pair)", "Prototype", "Ratio", "Target", "Two threads", "Target"]
    print_table([f"{BOOTSTRAPS.name}, {len(trees):,} trees, one thread", *header], rows)
    return ours


def in_r(rscript: str, call: str, path: Path, count: int) -> tuple[float, Array]:
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "race.R")).write_text(IN_R.format(call=call))
        seconds, *values = process([rscript, script, path, count]).stdout.split()
    return microseconds(float(seconds), count), np.array(values, float)


def beside_r(trees: gp.TreeSet) -> None:
    """TreeDist is not in Debian, so TREEDIST_RSCRIPT may name another installation of R."""
    rscript = peer("Rscript")
    treedist, rows = os.environ.get("TREEDIST_RSCRIPT", rscript), []
    for name, program, call, metric, count in (
        ("TreeDist", treedist, "TreeDist::ClusteringInfoDistance(trees)", "cid", 150),
        ("TreeDist", treedist, "TreeDist::PathDist(ape::unroot(trees))", "path", 1000),
        ("phangorn", rscript, "phangorn::path.dist(trees)", "path", 1000),
    ):
        theirs, values = in_r(program, call, BOOTSTRAPS, count)
        require(np.allclose(condensed(trees[:count], metric), values, 1e-6), f"{name}, {metric}")
        ours = a_pair(trees[:count], metric)
        rows.append([f"{metric}, beside {name}", count, ours, theirs, f"{theirs / ours:.0f}x"])
    print_table([BOOTSTRAPS.name, "Trees", "gpuphylo (µs a pair)", "Peer", "Ratio"], rows)


def other_ways(cid: float, targets: Targets) -> None:
    pairwise = a_pair(gp.read_trees(GENES), "cid", missing="pairwise")
    large = gp.read_trees(input_file("boot2500"))
    exact, sampled = a_pair(large[:100], "quartet", 1), a_pair(large, "quartet", approx=0.05)
    rows = [
        [
            f"Pairwise CID on {GENES.name}, beside CID above",
            *(pairwise, cid, f"{pairwise / cid:.2f}x the time"),
            f"2x: {targets.check('pairwise CID', pairwise <= 2 * cid)}",
        ],
        [
            "Quartets of boot2500 at ε = 0.05, beside exact ones of its first 100 trees",
            *(sampled, exact, f"{exact / sampled:,.0f}x quicker"),
            f"500x: {targets.check('sampled quartets', exact >= 500 * sampled)}",
        ],
    ]
    print_table(["One thread", "µs a pair", "The other", "Ratio", "Target"], rows)


def within_time(trees: gp.TreeSet, metric: str) -> str:
    """The time for a pair, on as many trees as fit into `SECONDS_A_CELL`."""
    condensed(trees[:3], metric)
    count = 16
    while True:
        seconds = timed(partial(condensed, trees[:count], metric))[0]
        if count == len(trees) or seconds > SECONDS_A_CELL / 2:
            return f"{microseconds(seconds, count):,.2f} ({count:,})"
        growth = math.sqrt(SECONDS_A_CELL / seconds) if seconds > SECONDS_A_CELL / 40 else 3
        count = min(int(count * growth), len(trees))


def other_sets() -> None:
    metrics, rows = ("cid", "quartet", "triplet", "path", "kc"), []
    for name in ("post300", "boot500", "random500"):
        trees = gp.read_trees(input_file(name))
        rows.append([name, *(within_time(trees, metric) for metric in metrics)])
    print_table(["µs a pair (trees), one thread", *metrics], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*looks unrooted")  # for the time, any root will do
    print_machine()
    all_targets, bootstraps = Targets(), gp.read_trees(BOOTSTRAPS)
    times = beside_prototype(bootstraps, all_targets)
    beside_r(bootstraps)
    other_ways(times["cid"], all_targets)
    other_sets()
    all_targets.finish()
