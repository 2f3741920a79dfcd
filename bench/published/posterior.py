"""A summary time tree of a BEAST-like posterior, beside sumt. Whole commands, one thread each."""

import json
import math
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import gpuphylo as gp
from bench.common import (
    GPUPHYLO,
    Process,
    input_file,
    process,
    require,
)
from bench.results import Results, Table, Target, report

PACKAGES = ("sumt",)


def ours(name: str, method: str, folder: str, *options: str) -> Process:
    words = ["consensus", input_file(name), "--burnin", "10%", "--method", method, "--threads", 1]
    return process(
        [*GPUPHYLO, *words, "--json", "-o", Path(folder, f"{name}.{method}.nex"), *options]
    )


def results() -> Results:
    sumt = os.path.join(os.path.dirname(sys.executable), "sumt")
    with tempfile.TemporaryDirectory() as folder:
        hipstr, ccd0 = (
            min(ours("dated500", m, folder) for _ in range(3)) for m in ("hipstr", "ccd0")
        )
        words = ["--hip", "--cladeheight", "-b", 0.1, "--cpus", 1, "-q", "--basename", "theirs"]
        theirs = process([sumt, *words, input_file("dated500")], folder)
        mine, other = (
            gp.read_trees(*Path(folder).glob(p))[0] for p in ("dated500.hipstr.nex", "theirs.hip*")
        )
        rescored = gp.consensus(gp.scan_trees(input_file("dated500"), burnin=0.1), tree=other)
        require(
            math.isclose(rescored.log_credibility, json.loads(hipstr.stdout)["log_credibility"]),
            "score",
        )
        require(
            np.allclose(np.sort(rescored.heights), np.sort(other.heights), atol=1e-3), "heights"
        )
        require({"rate_95%_HPD", "loc.set.prob"} <= set(mine.annotations), "traits")
        large = ours("dated500x10", "hipstr", folder, "--max-memory", "1G")
    rows = []
    for job, run, ratio in (
        ("`sumt --hip --cladeheight`, heights alone", theirs, ""),
        (
            "HIPSTR with intervals and both traits",
            hipstr,
            f"{theirs.seconds / hipstr.seconds:.1f}x quicker",
        ),
        ("CCD0, likewise", ccd0, f"{ccd0.seconds / hipstr.seconds:.2f}x HIPSTR's time"),
        (
            "HIPSTR of ten times the trees, `--max-memory 1G`",
            large,
            f"{large.seconds / hipstr.seconds:.1f}x the time",
        ),
    ):
        rows.append([job, run.seconds, round(run.megabytes), ratio])
    yield Table(["dated500, 10 % burn-in", "Seconds", "MB", "Ratio"], rows)
    yield Target("HIPSTR: 5x as quick as sumt", theirs.seconds >= 5 * hipstr.seconds)
    yield Target("HIPSTR: at most 600 MB", hipstr.megabytes <= 600)
    yield Target("CCD0: at most 2x HIPSTR's time", ccd0.seconds <= 2 * hipstr.seconds)
    yield Target("ten times the trees: at most 12x the time", large.seconds <= 12 * hipstr.seconds)


if __name__ == "__main__":
    report(results(), PACKAGES)
