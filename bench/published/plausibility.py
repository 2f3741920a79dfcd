"""Plausibility beside RAxML 8, the paper's largest job, and pairwise RF of gene trees."""

import json
import re
from functools import partial

import gpuphylo as gp
from bench.common import (
    GPUPHYLO,
    input_file,
    process,
    race,
    require,
)
from bench.published.peers import raxml
from bench.results import Results, Target, report


def results() -> Results:
    path = input_file("refs55k")

    def ours() -> float:
        return gp.plausibility(gp.read_trees(f"{path}.large"), gp.read_trees(path)).mean

    theirs = partial(raxml, "info", "-f", "R", "-t", f"{path}.large", "-z", path)
    require(
        abs(ours() - float(re.search(r"Average RF distance ([\d.]+)", theirs())[1])) < 1e-6,
        "the mean",
    )
    mine, other = race(4, ours, theirs)
    yield f"refs55k, warm: {mine:.3f} s against {other:.2f} s, {other / mine:.1f}x."
    yield Target("refs55k: 5x as quick as RAxML", other >= 5 * mine)

    million = input_file("refs1m")
    run = process([*GPUPHYLO, "plausibility", f"{million}.large", million, "--json"])
    require(json.loads(run.stdout)["compared"] == 10**6, "the number of references")
    yield f"refs1m, whole command: {run.seconds:.1f} s, {run.megabytes:.0f} MB."
    yield Target("refs1m: under 30 s and 1000 MB", run.seconds < 30 and run.megabytes < 1000)


if __name__ == "__main__":
    report(results())
