"""The summary and the 15 nearest neighbours of a million trees of 500 taxa.

The input takes 6 GB of disk, and a quarter of an hour to make.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bench.common import GPUPHYLO, input_file, process, require
from bench.results import Results, Table, Target, report

TREES = 1_000_000
CHECKED = 5
NEIGHBOURS = 15


def results() -> Results:
    path = input_file("boot1m")
    options = ["--device", "cpu", "-o"]
    with tempfile.TemporaryDirectory() as folder:
        means, nearest, rows = (Path(folder, name) for name in ("m.tsv", "n.tsv", "rows.npy"))
        jobs = {
            "distance --summary": ["--json", *options, means],
            f"nearest -k {NEIGHBOURS}": [*options, nearest],
        }
        for name, words in jobs.items():  # compiles
            process([*GPUPHYLO, *name.split(), input_file("boot500"), *words])
        runs = {name: process([*GPUPHYLO, *name.split(), path, *jobs[name]]) for name in jobs}
        first = input_file("boot1m", CHECKED)
        process([*GPUPHYLO, "distance", first, "--against", path, *options, rows])
        exact = np.load(rows)
        found = pd.read_csv(means, sep="\t", nrows=CHECKED)["mean"]
        require(np.allclose(found, exact.sum(axis=1) / (TREES - 1)), "the means")
        np.fill_diagonal(exact, exact.max() + 1)
        found = pd.read_csv(nearest, sep="\t", nrows=CHECKED * NEIGHBOURS)["neighbour"] - 1
        expected = np.argsort(exact, axis=1, kind="stable")[:, :NEIGHBOURS]
        require(np.array_equal(found, expected.ravel()), "the neighbours")
    pairs = TREES * (TREES - 1) // 2
    require(json.loads(runs["distance --summary"].stdout)["pairs"] == pairs, "the pairs")
    table = []
    for name, run in runs.items():
        table.append([f"`{name}`", run.seconds / 60, run.megabytes / 1000])
        yield Target(f"`{name}`: at most 3 GB (and the aim is 10 minutes)", run.megabytes <= 3000)
    yield Table(["A million trees", "Minutes", "GB"], table)


if __name__ == "__main__":
    report(results())
