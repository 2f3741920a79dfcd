"""Consensus, bootstopping and transfer support beside RAxML 8 and phangorn, and the largest
case.
"""

import json
import re
from functools import partial
from pathlib import Path

import numpy as np

import gpuphylo as gp
from bench.common import (
    GPUPHYLO,
    REAL,
    input_file,
    process,
    race,
    require,
)
from bench.published.peers import peer, raxml
from bench.results import Results, Table, Target, report

PHANGORN_TBE = """
trees <- lapply(commandArgs(TRUE), ape::read.tree)
labelled <- phangorn::transferBootstrap(trees[[1]], trees[[2]], scale = TRUE)
cat(mean(as.numeric(labelled$node.label[-1])))
"""


def races() -> Results:
    rows = []

    def add(name: str, ours: partial, theirs: partial, rounds: int = 3) -> float:
        """Adds the row of a race, and returns its ratio."""
        mine, other = race(rounds, ours, theirs)
        rows.append([name, mine, other, f"{other / mine:.1f}x"])
        return other / mine

    def consensus(path: Path, method: str) -> str:
        return gp.consensus(gp.read_trees(path), method=method, device="cpu").to_newick()

    for name, method, flag, result in (
        ("boot2500", "greedy", "MRE", "MajorityRuleExtendedConsensusTree"),
        ("boot500", "majority", "MR", "MajorityRuleConsensusTree"),
    ):
        ours = partial(consensus, input_file(name), method)
        theirs = partial(raxml, result, "-J", flag, "-z", input_file(name))
        mine = gp.parse_trees(ours())
        other = gp.parse_trees(theirs())
        # Equal counts may fall either way in a greedy tree, so those are compared by their support.
        gap = abs(
            np.subtract(
                *(gp.support(t, gp.read_trees(input_file(name))).mean for t in (mine, other))
            )
        )
        require(gap < 1e-3 if method == "greedy" else gp.distances(mine, other)[0, 0] == 0, method)
        ratio = add(f"{method} consensus of {name}, warm", ours, theirs)
        yield Target(f"{method} consensus: 5x as quick as RAxML", ratio >= 5)

    path = input_file("boot2500")
    ours = partial(process, [*GPUPHYLO, "bootstop", path, "--device", "cpu", "--json"])
    theirs = partial(raxml, "info", "-I", "autoMR", "-z", path)
    steps = json.loads(ours().stdout)["steps"]
    table = re.findall(r"^(\d+)\s+([\d.]+)\s+\d+\s*$", theirs(), re.M)
    require(
        table
        and all(
            abs(100 * s["statistic"] - float(row[1])) < 0.2
            for s, row in zip(steps, table, strict=False)
        ),
        "WC",
    )
    stops = f"{steps[-1]['trees']}, {table[-1][0]}"
    ratio = add(f"WC of boot2500, whole command (stops: {stops})", ours, theirs)
    yield Target("WC: 8x as quick as RAxML", ratio >= 8)

    best = Path(f"{path}.best")
    ours = partial(
        process, [*GPUPHYLO, "support", best, path, "--method", "tbe", "--device", "cpu", "--json"]
    )
    rows.append(["TBE of boot2500, whole command", race(2, ours)[0], "", ""])
    # To keep the peer's run short, both get only the first 20 trees.
    few = input_file("boot2500", 20)
    ours = partial(
        process,
        [
            *GPUPHYLO,
            "support",
            best,
            few,
            "--method",
            "tbe",
            "--device",
            "cpu",
            "--threads",
            1,
            "--json",
        ],
    )
    theirs = partial(process, [peer("Rscript"), "-e", PHANGORN_TBE, best, few])
    require(abs(float(theirs().stdout) - json.loads(ours().stdout)["mean"]) < 1e-3, "TBE")
    add("TBE of its first 20 trees beside phangorn, one thread, whole command", ours, theirs, 1)
    yield Table(["Job", "gpuphylo (s)", "Peer (s)", "Ratio"], rows)


def largest() -> Results:
    rows = []
    for words in (
        ["consensus", "--method", "greedy"],
        ["bootstop", "--curve"],
        ["bootstop", "--curve", "--criterion", "wc-greedy"],
    ):
        run = process([*GPUPHYLO, *words, input_file("boot37k"), "--device", "cpu"])
        name = " ".join(words)
        rows.append([name, run.seconds, round(run.megabytes)])
        yield Target(f"{name}: under 60 s and 4 GB", run.seconds < 60 and run.megabytes < 4000)
    yield Table(["boot37k", "Seconds", "MB"], rows)


def accuracy() -> Results:
    """The paper's check: support from the stopped set against that from all the replicates."""
    sets = {"boot500": (input_file("boot500"), f"{input_file('boot500')}.best")}
    if REAL.is_dir():
        sets["raxml_150"] = (REAL / "raxml_150.bs", REAL / "raxml_150.best.tre")
    rows = []
    for name, paths in sets.items():
        trees, best = map(gp.read_trees, paths)
        for criterion in ("fc", "wc"):
            stop = gp.bootstop(trees, criterion=criterion).replicates
            few, full = (gp.support(best, part).to_frame()["fbp"] for part in (trees[:stop], trees))
            a, b = (
                gp.consensus(part, method="greedy", labels="fraction")
                for part in (trees[:stop], trees)
            )
            apart = gp.distances(a, b, metric="wrf", weights="support")[0, 0] / (
                a.splits + b.splits
            )
            rows.append(
                [
                    f"{name}, {criterion}",
                    f"{stop} of {len(trees)}",
                    f"{few.corr(full):.4f}",
                    100 * float(abs(few - full).mean()),
                    100 * float(apart),
                ]
            )
    yield Table(
        ["Set", "Stop", "Correlation", "Mean error (points)", "Weighted RF of greedy trees (%)"],
        rows,
    )


def results() -> Results:
    yield from accuracy()
    yield from largest()
    yield from races()


if __name__ == "__main__":
    report(results())
