"""Distances of gene trees that lack taxa, beside the release that pruned each pair, and phangorn.

Usage: python -m bench.published.missing_taxa
"""

import json
import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpuphylo as gp
from bench.common import GPUPHYLO, HERE, OUT, REAL, input_file, process, race, require, timed
from bench.earlier import checkout, worker
from bench.published.peers import peer
from bench.results import Results, Table, Target, report

EARLIER = "831bafa"
ROUNDS = 4
PAIRWISE: dict[str, Any] = {"missing": "pairwise", "threads": 1, "device": "cpu"}

IN_R = """
suppressMessages(library(phangorn))
arguments <- commandArgs(TRUE)
trees <- lapply(read.tree(arguments[1])[seq_len(as.integer(arguments[2]))], unroot)
pairs <- combn(length(trees), 2)
compare <- function(pair) {
  shared <- intersect(trees[[pair[1]]]$tip.label, trees[[pair[2]]]$tip.label)
  RF.dist(unroot(keep.tip(trees[[pair[1]]], shared)), unroot(keep.tip(trees[[pair[2]]], shared)))
}
seconds <- system.time(found <- suppressMessages(apply(pairs, 2, compare)))[["elapsed"]]
cat(seconds, found)
"""


def inputs() -> dict[str, Path]:
    files = {"genes363": input_file("genes363", 700)}
    files |= {name: input_file(name) for name in ("genes1000", "genes5000")}
    if REAL.is_dir():
        OUT.mkdir(exist_ok=True)
        files["1kp"] = REAL / "genes_1kp.tre"
        files["collapsed"] = OUT / "genes_1kp.collapsed.nwk"
        gp.collapse(gp.read_trees(files["1kp"]), support=10.5).write(files["collapsed"])
    return files


def in_turn(
    workers: list[Callable[[str], Any]], name: str, rooted: bool
) -> list[tuple[float, str]]:
    """Each one's best time, and its answer's digest. The trees are read first, and not timed."""
    for evaluate in workers:
        evaluate(f"files.update(held=read({name!r})) or b''")
    call = f"gp.distances(files['held'], rooted={rooted}, **{PAIRWISE})"
    rounds = ROUNDS * (1 if name == "genes363" else 3)
    turns = [[tuple(evaluate(call)) for evaluate in workers] for _ in range(rounds)]
    return [min(own) for own in zip(*turns, strict=True)]


def beside_the_earlier_release() -> Results:
    files = inputs()
    rows = []
    with worker(HERE.parent, files) as now, worker(checkout(EARLIER), files) as then:
        for job, name, rooted, target in (
            ("700 of genes363", "genes363", False, 10),
            ("700 of genes363, rooted", "genes363", True, 10),
            ("genes_1kp.tre", "1kp", False, 15),
            ("The same, with support up to 10 collapsed", "collapsed", False, 12),
            ("genes1000", "genes1000", False, 3),
            ("genes5000", "genes5000", False, 1),
        ):
            if name not in files:
                continue
            (ours, our_digest), (theirs, their_digest) = in_turn([now, then], name, rooted)
            require(our_digest == their_digest, job)
            pairs = math.comb(len(gp.read_trees(files[name])), 2)
            rows.append([job, 1e6 * ours / pairs, 1e6 * theirs / pairs, f"{theirs / ours:.1f}x"])
            yield Target(f"RF of {job}: {target}x {EARLIER}", theirs >= target * ours)
    yield Table(["RF, one thread", "µs a pair", f"Pruning each pair ({EARLIER})", "Ratio"], rows)


def beside_phangorn() -> Results:
    path = input_file("genes363", 700)
    trees = gp.read_trees(path)
    few = 40
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "race.R")
        script.write_text(IN_R)
        seconds, *values = process([peer("Rscript"), script, path, few]).stdout.split()
    gp.distances(trees[:few], condensed=True, **PAIRWISE)
    ours, found = timed(lambda: gp.distances(trees[:few], condensed=True, **PAIRWISE))
    require(np.array_equal(found, np.array(values, float)), "phangorn")
    yield (
        f"On the first {few} of genes363, ape's `keep.tip` and phangorn's `RF.dist` take "
        f"{1e6 * float(seconds) / len(found):,.0f} µs a pair, and gpuphylo "
        f"{1e6 * ours / len(found):.1f}: {float(seconds) / ours:,.0f}x."
    )


def sampled_quartets() -> Results:
    trees = gp.read_trees(input_file("genes363", 3000))
    few = 200
    options = PAIRWISE | {"metric": "quartet", "scale": "rate"}
    exactly = partial(gp.distances, trees[:few], **options)
    by_sample = partial(gp.distances, trees, approx=0.1, **options)
    exact = exactly()
    sampled = by_sample()
    exact_seconds, seconds = race(ROUNDS, exactly, by_sample)
    error = np.abs(sampled[:few, :few] - exact).max()
    require(error <= 0.05, "sampled quartets")
    ours = 1e6 * seconds / math.comb(len(trees), 2)
    theirs = 1e6 * exact_seconds / math.comb(few, 2)
    yield (
        f"Sampled quartets of 3,000 of genes363, at ε = 0.1, take {ours:.2f} µs a pair on one "
        f"thread. Exact ones, timed on the first {few}, take {theirs:.0f}: {theirs / ours:.0f}x. "
        f"The largest error of those rates is {error:.3f}."
    )
    yield Target("sampled quartets: 50x the exact ones", theirs >= 50 * ours)


def whole_study() -> Results:
    words = ["distance", input_file("genes363"), "--missing", "pairwise", "--summary", "--json"]
    run = process([*GPUPHYLO, *words, "--scale", "rate", "--threads", "2", "--device", "cpu"])
    summary = json.loads(run.stdout)
    require(summary["pairs"] == math.comb(60_000, 2), "the number of pairs")
    yield (
        f"`distance --summary` of all 60,000, on two threads, takes {run.seconds / 60:.1f} minutes "
        f"and {run.megabytes:,.0f} MB. Their mean rate is {summary['mean']:.3f}."
    )
    yield Target("all of genes363: 20 minutes", run.seconds <= 1200)
    yield Target("all of genes363: 2 GB", run.megabytes <= 2000)


def results() -> Results:
    yield from beside_the_earlier_release()
    yield from sampled_quartets()
    yield from beside_phangorn()
    yield from whole_study()


if __name__ == "__main__":
    report(results())
