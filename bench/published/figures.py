"""Whole commands that draw a large tree, and a cloudogram."""

import tempfile
from pathlib import Path

import gpuphylo as gp
from bench.common import GPUPHYLO, process
from bench.results import Results, Table, Target, report

PACKAGES = ("matplotlib",)
JOBS = {
    "1,000 taxa with support": "large.tre",
    "The same, in a circle": "large.tre --circular",
    "Cloudogram of 500 trees of 100 taxa": "cloud.tre",
    "The same of 1,000 taxa": "large_cloud.tre",
}
FORMATS = ("png", "svg", "pdf")
MOST_SECONDS = 10


def results() -> Results:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        trees = gp.simulate(taxa=1000, trees=30, nni=300, lengths=True)
        gp.consensus(trees, method="greedy").write(Path(folder, "large.tre"))
        gp.simulate(taxa=100, trees=500, nni=30, lengths=True).write(Path(folder, "cloud.tre"))
        gp.simulate(taxa=1000, trees=500, nni=300).write(Path(folder, "large_cloud.tre"))
        process([*GPUPHYLO, "plot", "cloud.tre", "--most-trees", 2, "-o", "warm.png"], folder)
        for job, words in JOBS.items():
            command = [*GPUPHYLO, "plot", *words.split(), "-o"]
            times = [process([*command, f"out.{one}"], folder).seconds for one in FORMATS]
            rows.append([job, *times])
            yield Target(f"{job}: under {MOST_SECONDS} s", max(times) < MOST_SECONDS)
    yield Table(["`plot`", *(f"{one.upper()} (s)" for one in FORMATS)], rows)


if __name__ == "__main__":
    report(results(), PACKAGES)
