"""The summary and the 15 nearest neighbours of a million trees of 500 taxa.

The input takes 6 GB of disk, and a quarter of an hour to make.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bench.common import GPUPHYLO, Targets, input_file, print_machine, print_table, process, require

TREES = 1_000_000
CHECKED = 5
NEIGHBOURS = 15


def main() -> None:
    print_machine()
    targets = Targets()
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
    table = [
        [
            f"`{name}`",
            run.seconds / 60,
            1e9 * run.seconds / pairs,
            run.megabytes / 1000,
            f"3 GB: {targets.check(name, run.megabytes <= 3000)}",
            "10 minutes",
        ]
        for name, run in runs.items()
    ]
    print_table(["A million trees", "Minutes", "ns a pair", "GB", "Target", "Aim"], table)
    targets.finish()


if __name__ == "__main__":
    main()
