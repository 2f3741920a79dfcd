"""The metrics other than RF on diverse trees: beside an earlier commit, a prototype and SciPy.

Everything runs on one thread, from trees in memory to the condensed matrix. A yardstick and
gpuphylo take turns, and must give the same answers.
"""

import contextlib
import runpy
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from threadpoolctl import threadpool_limits

import gpuphylo as gp
from bench import earlier
from bench.common import HERE, REAL, Targets, print_machine, print_table, race, require
from bench.metrics import condensed, first, microseconds, path_of
from gpuphylo.runtime.arrays import Array

PROTOTYPE = REAL.parent.parent / "prototypes" / "local_metrics.py"
METRICS = ("cid", "quartet", "triplet", "path", "kc")
NO_SLOWER = 1 / earlier.NOISE
BESIDE_RELEASED = [
    ("random500", 100, "triplet", 10),
    ("random500", 200, "kc", 30),
    ("boot500", 120, "cid", 2),
    ("random500", 50, "cid", 1.5),
    *(("post300", 500 if metric == "cid" else 2000, metric, NO_SLOWER) for metric in METRICS),
    *(("raxml_150.bs", 300 if metric == "cid" else 1000, metric, NO_SLOWER) for metric in METRICS),
]
TARGETS = Targets()


def row(job: str, count: int, times: list[float], yardstick: str, least: float) -> list[Any]:
    ours, theirs = (microseconds(seconds, count) for seconds in times)
    verdict = TARGETS.check(f"{job} beside {yardstick}", theirs >= least * ours)
    return [job, f"{ours:,.2f}", yardstick, f"{theirs:,.2f}", f"{theirs / ours:.2f}x", verdict]


def beside_earlier() -> list[list[Any]]:
    files, rows = {f"{name} {n}": path_of(name, n) for name, n, _, _ in BESIDE_RELEASED}, []
    with contextlib.ExitStack() as stack:
        folders = (HERE.parent, earlier.checkout(earlier.RELEASED))
        workers = [stack.enter_context(earlier.worker(folder, files)) for folder in folders]
        for name, count, metric, least in BESIDE_RELEASED:
            options = f"metric={metric!r}, condensed=True, device='cpu', threads=1"
            for evaluate in workers:
                evaluate(f"bytes(len(trees := read('{name} {count}')[:{count}]))")
                evaluate(f"gp.distances(trees[:20], {options})")
            turns = [[run(f"gp.distances(trees, {options})") for run in workers]]
            for _ in range(1 if turns[0][1][0] > 5 else 6):
                turns.append([run(f"gp.distances(trees, {options})") for run in workers])
            require(len({digest for turn in turns for _, digest in turn}) == 1, f"{name}, {metric}")
            times = [min(seconds for seconds, _ in own) for own in zip(*turns, strict=True)]
            rows.append(
                row(f"{metric}, {count:,} of {name}", count, times, earlier.RELEASED, least)
            )
    return rows


def beside(
    job: str, count: int, ours: Callable[[], Array], theirs: Callable[[], Array], *rest: Any
) -> list[Any]:
    require(np.allclose(ours(), theirs()[np.triu_indices(count, 1)], 1e-7), job)
    return row(job, count, race(3, ours, theirs), *rest)


def beside_prototype() -> list[list[Any]]:
    prototype, rows = runpy.run_path(str(PROTOTYPE)), []

    def by_prototype(metric: str, ids: Array, sizes: Array, taxa: int, splits: int) -> Array:
        if metric == "quartet":
            return prototype["quartets"](ids, sizes, taxa, splits)[0]
        return prototype["paths"](ids, sizes, taxa)

    for name, count, metric, least in (
        ("random500", 100, "quartet", 2),
        ("boot2500", 60, "quartet", 1.5),
        ("random500", 400, "path", 1),
    ):
        theirs = partial(by_prototype, metric, *prototype["read"](path_of(name, count), count))
        ours = partial(condensed, first(name, count), metric)
        rows.append(beside(f"{metric}, {count} of {name}", count, ours, theirs, "prototype", least))
    return rows


def dendrograms(count: int = 600, points: int = 200) -> list[Array]:
    rng = np.random.default_rng(1)
    centres = rng.normal(size=(points, 5))
    noisy = (centres + 0.3 * rng.normal(size=centres.shape) for _ in range(count))
    return [hierarchy.linkage(one, "average") for one in noisy]


def newick_of(linkage: Array) -> str:
    texts, heights = [f"p{k}" for k in range(len(linkage) + 1)], [0.0] * (len(linkage) + 1)
    for *children, height, _ in linkage.tolist():
        parts = (f"{texts[int(child)]}:{height - heights[int(child)]!r}" for child in children)
        texts.append(f"({','.join(parts)})")
        heights.append(height)
    return texts[-1] + ";"


def beside_scipy() -> list[Any]:
    linkages = dendrograms()

    def by_scipy() -> Array:
        vectors = np.array([hierarchy.cophenet(linkage) for linkage in linkages])
        gram = vectors @ vectors.T  # a path runs up to the merge, and down again
        return 2 * np.sqrt(abs(gram.diagonal()[:, None] + gram.diagonal() - 2 * gram))

    trees = gp.parse_trees(map(newick_of, linkages))
    ours = partial(condensed, trees, "path", rooted=True, lambda_=1)
    return beside("path with lengths, 600 dendrograms", len(trees), ours, by_scipy, "SciPy", 1)


def with_polytomies() -> list[list[Any]]:
    rows = []
    for name in ("random500", "boot500"):
        sets = (first(f"{name}collapsed", 100), first(name, 100))
        times = race(3, *(partial(condensed, trees, "quartet") for trees in sets))
        rows.append(row(f"quartet, 100 of {name}, a fifth collapsed", 100, times, "binary", 1 / 3))
    return rows


def on_two_threads() -> None:
    rows = []
    for metric, count in zip(METRICS, (60, 150, 150, 800, 800), strict=True):
        trees = first("random500", count)
        one, two = race(3, *(partial(condensed, trees, metric, threads) for threads in (1, 2)))
        verdict = TARGETS.check(f"{metric}, two threads", one >= 1.8 * two)
        rows.append(
            [metric, count, f"{microseconds(one, count):,.1f}", f"{one / two:.2f}x", verdict]
        )
    print_table(["random500", "Trees", "One thread (µs a pair)", "Two threads", "Target"], rows)


def yardsticks() -> None:
    rows = [*beside_prototype(), beside_scipy(), *with_polytomies(), *beside_earlier()]
    print_table(["Job", "gpuphylo (µs a pair)", "Beside", "µs a pair", "Ratio", "Target"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_machine("scipy")
    with threadpool_limits(1):
        for part in (yardsticks, on_two_threads):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
    TARGETS.finish()
