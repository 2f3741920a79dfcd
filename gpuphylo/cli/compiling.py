"""`doctor --compile`: tiny jobs that between them use every CPU kernel.

Numba compiles on one core in each process, so each group of jobs runs in a process of its own.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpuphylo as gp
from cpu_fallback import cache
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.neighbours import find_nearest
from gpuphylo.distance.planning import plan_on
from gpuphylo.engine.devices import choose_engine
from gpuphylo.errors import DeviceError
from gpuphylo.runtime.messages import note, printable
from gpuphylo.runtime.parallel import ordered_map, thread_count
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.table import SplitTable

_FILES = {
    "dated.nwk": (
        "(((A[&s=a,r=1]:1,B:1)90:1,C:2)80:1,(D:1,E:1)9:2); (((A:2,C:2):1,B:3):1,(D:1,E:1):3);"
    )
    * 4,
    "genes.nwk": "((A:1,B:1)5:1,C:1,(D:1,E:1)9:1); ((A:1,C:1)7:1,B:1,(D:1,F:1)8:1);" * 2,
    "one.nwk": "[&U]((A:1,B:1)5:1,C:1,(D:1,E:1)9:1);",
    "one.nex": "#NEXUS begin trees; tree a = ((A,B),C,(D,E)); end;",
    "scored.fasta": "".join(
        f">{name}\n{base}\n" for name, base in zip("ABCDE", "AACCG", strict=True)
    ),
}
_MORE_TREES = "simulate --taxa 40 --trees 120 --nni 9 --rogues 2 --lengths -o trees.nwk"
_WITHOUT_LENGTHS = ("cid", "quartet", "triplet --rooted", "path", "kc --rooted")


def _splits() -> None:
    gp.consensus(gp.simulate(lengths=True), device="cpu").to_nexus()


def _arrays() -> None:
    trees = gp.read_trees("trees.nwk")
    splits = gp.bipartitions(trees)
    gp.popcount(splits.tree_bits), gp.popcount(splits.bits, op="xor"), splits.to_dense()
    gp.compatibility(splits), gp.distances(splits[:9], device="cpu"), splits.frequency("t01,t02")
    gp.read_trees("one.nwk")[0].induced(["A", "B", "C", "D"]).nodes_frame()
    gp.patristic(trees), gp.from_parents([2, 2, -1])
    gp.parse_trees("(a_b,C,D); ('a b',C,D);")  # two spellings of one taxon
    gp.paired(gp.read_trees("genes.nwk"), lag=1, missing="pairwise")
    gp.sketch(trees, epsilon=0.5, device="cpu").distances(dtype="float64")


def _large_trees() -> None:
    """These routes are taken only for long text or many taxa."""
    gp.parse_trees(f"(A[{' ' * (4 << 20)}],B,C);")
    names = [f"t{k}" for k in range(1200)]
    ladders = gp.parse_trees(
        "(" * (len(order) - 1) + order[0] + "".join(f",{name})" for name in order[1:]) + ";"
        for order in (names, names[600:] + names[:600], names[::2] + names[1::2])
    )
    gp.consensus(ladders, method="greedy", device="cpu")
    trees = gp.simulate(taxa=3000, trees=3, nni=900)
    gp.support(trees[0], trees, method="tbe,ic", device="cpu")
    gp.distances(trees, metric="quartet", approx=0.5, device="cpu")


def _routes() -> None:
    """The number of trees and their diversity choose the route, and the taxa its integers."""
    for taxa, count, moves in ((40, 3, 99), (40, 200, 99), (99, 900, 2), (1100, 300, 2)):
        trees = gp.simulate(taxa=taxa, trees=count, nni=moves, lengths=True)
        for metric in ("cid", "quartet", "path"):
            gp.distances(trees, metric=metric, device="cpu")
        gp.distances(trees[: 200 if taxa < 100 else 2], metric="path", lambda_=0.5, device="cpu")
    gp.distances(trees[:2], metric="cid", missing="pairwise")
    unrelated = gp.simulate(taxa=500, trees=900, nni=5000)
    gp.support(unrelated[0], unrelated, device="cpu")
    # Only a large table of splits is enlarged in threads, and no small job has one.
    many_splits = np.random.default_rng(0).integers(2**63, size=(700_000, 2), dtype=np.uint64)
    SplitTable().add(many_splits, 1)
    gp.distances(trees[:2], metric="quartet", missing="pairwise", approx=0.5, device="cpu")
    gp.distances(gp.simulate(taxa=9000, trees=2, nni=9), missing="pairwise", device="cpu")
    gp.distances(gp.read_trees("dated.nwk"), metric="kc", lambda_=0.5, device="cpu")


def _sinks() -> None:
    """Every type of result, into everything that can take it."""
    # Between trees of this many taxa, a quartet distance may need more than 32 bits.
    trees = gp.simulate(taxa=500, trees=3, nni=99)
    genes = gp.read_trees("genes.nwk")
    results: list[tuple[Any, dict[str, Any]]] = [
        (trees, {}),
        (trees, {"scale": "rate"}),
        (trees, {"approx": 0.5}),
        (trees, {"metric": "quartet"}),
        (genes, {"missing": "pairwise"}),
    ]
    for chosen, options in results:
        options["device"] = "cpu"
        gp.distance_summary(chosen, **options), gp.nearest(chosen, k=1, **options)
        for out, condensed in itertools.product((None, "d.tsv"), (False, True)):
            gp.distances(chosen, out=out, condensed=condensed, **options)
    gp.distance_summary(trees[[0, 1] * 9], device="cpu")
    gp.distance_summary(trees, trees, histogram=False, device="cpu")
    gp.nearest(trees, gp.bipartitions(trees) + trees, k=1, device="cpu")
    # On so few trees, `nearest` itself would leave the sketch for the exact search.
    find_nearest(plan_on(choose_engine("cpu", 1), MetricOptions(approx=0.5), trees), 1)
    for count in (3, 1200):  # RF has a kernel for few trees, and one for many
        chosen = gp.simulate(taxa=40, trees=count, nni=9)
        gp.distance_summary(chosen, device="cpu"), gp.nearest(chosen, k=1, device="cpu")
        for dtype in ("uint8", "uint16", "int32", "float32", "float64"):
            for condensed in (False, True):
                gp.distances(chosen, dtype=dtype, condensed=condensed, device="cpu")


# The later groups all need the kernels of the first two, which would otherwise be compiled in each.
_FIRST_GROUPS = 2
GROUPS: tuple[tuple[str | Callable[[], None], ...], ...] = (
    ("info dated.nwk",),
    (_splits,),
    (
        _MORE_TREES,
        *(f"rogues trees.nwk --method {m}" for m in ("thorough", "bma", "lsi", "tii")),
        "rogues trees.nwk --method thorough --max-drop 1",
        "rogues trees.nwk --consensus greedy",
    ),
    (
        _MORE_TREES,
        *(f"distance trees.nwk --metric {m} -o d.npy" for m in _WITHOUT_LENGTHS),
        "distance trees.nwk --metric path --lambda 0.5 -o d.npy",
        "distance trees.nwk --metric quartet --approx 0.5 -o d.npy",
        _routes,
    ),
    (
        *(
            f"distance genes.nwk --missing pairwise --metric {m}"
            for m in ("rf", "wrf", *_WITHOUT_LENGTHS)
        ),
        "distance genes.nwk --missing pairwise --metric path --lambda 0.5",
    ),
    (_sinks,),
    (
        "simulate --taxa 40 --trees 1200 --nni 9 --lengths -o trees.nwk",
        "distance trees.nwk --metric wrf --summary",
        "distance trees.nwk --approx 0.5 --summary",
        "distance dated.nwk -o d.phy",
        "distance dated.nwk --format raxml",
        "treespace trees.nwk trees.nwk",
        "converge dated.nwk",
    ),
    (
        *(f"consensus dated.nwk --method {m} --heights ca -o t.nex" for m in ("ccd0", "mcc")),
        "root genes.nwk --outgroup A",
        "root genes.nwk --midpoint",
        "collapse genes.nwk --support 5 --keep-depths",
        "concordance one.nwk genes.nwk",
        "prune genes.nwk --drop A",
        "prune genes.nwk --long-branches",
        "stats genes.nwk",
        "plot dated.nwk -o p.svg",
    ),
    (
        _MORE_TREES,
        "support one.nwk dated.nwk --method tbe,ic",
        *(f"bootstop trees.nwk --criterion {c}" for c in ("wc", "fc", "wc-greedy")),
        "plausibility one.nwk genes.nwk --taxa-report t.tsv",
        "diversity dated.nwk --alignment scored.fasta",
        "compare trees.nwk trees.nwk --resamples 9",
        "splits dated.nwk --clade A,B",
        "diff one.nwk one.nex",
        _arrays,
    ),
    (_large_trees,),
)


def run_group(number: int) -> None:
    """It writes its files into the working folder."""
    from gpuphylo.cli.main import main

    for name, text in _FILES.items():
        Path(name).write_text(text)
    for job in GROUPS[number]:
        if callable(job):
            job()
        elif main([*job.split(), "-q"]):
            raise SystemExit(f"gpuphylo {job} failed")


def _in_a_process(folder: str, number: int) -> None:
    os.mkdir(own := os.path.join(folder, str(number)))
    # It must find this very package, and compile for the CPU even beside a GPU.
    paths = [os.path.dirname(os.path.dirname(gp.__file__)), os.environ.get("PYTHONPATH", "")]
    settings = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "CUDA_VISIBLE_DEVICES": "",
    }
    if cache := os.environ.get("NUMBA_CACHE_DIR"):
        settings["NUMBA_CACHE_DIR"] = os.path.abspath(cache)
    code = f"from {__name__} import run_group; run_group({number})"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=own, env=settings, capture_output=True, text=True
    )
    if done.returncode:
        raise DeviceError(f"compiling failed: {printable(done.stderr.strip()[-300:])}")


def compile_all(progress: bool | None) -> None:
    if not cache.is_writable():
        raise DeviceError(
            "no folder for compiled kernels can be written. Set NUMBA_CACHE_DIR to one."
        )
    start = time.monotonic()
    threads = thread_count(None)
    with (
        tempfile.TemporaryDirectory() as folder,
        Progress("Compiling", len(GROUPS), " groups", progress) as bar,
    ):
        for numbers in (range(_FIRST_GROUPS), range(_FIRST_GROUPS, len(GROUPS))):
            for _ in ordered_map(partial(_in_a_process, folder), numbers, threads):
                bar.advance()
    note(f"Every CPU kernel is compiled, which took {time.monotonic() - start:.0f} s.")
