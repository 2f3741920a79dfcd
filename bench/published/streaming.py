"""The peak memory of whole commands on 100,000 trees of 200 taxa with lengths."""

import os

from bench.common import GPUPHYLO, input_file, process
from bench.results import Results, Table, Target, report

MOST_MEGABYTES = {
    "info": 350,
    "prune --drop Taxon_1": 350,
    "root --midpoint": 350,
    "stats": 350,
    "splits": 650,
    "consensus": 650,
}


def results() -> Results:
    rows = []
    for command, most in MOST_MEGABYTES.items():
        words = [*GPUPHYLO, *command.split(), "-o", os.devnull]
        process([*words, input_file("post200", 50)])  # compiles
        seconds, megabytes, _ = process([*words, input_file("post200")])
        rows.append([f"`{command}`", seconds, round(megabytes)])
        yield Target(f"`{command}`: at most {most} MB", megabytes <= most)
    yield Table(["Command on post200", "Seconds", "Peak (MB)"], rows)


if __name__ == "__main__":
    report(results())
