"""Statistics and long branches of the 1KP genes, beside PhyKIT; and a file for each tree."""

import os
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import gpuphylo as gp
from bench.common import (
    GPUPHYLO,
    REAL,
    best_of,
    input_file,
    process,
    race,
    require,
)
from bench.results import Results, Table, Target, report

PACKAGES = ("phykit",)
GENES = REAL / "genes_1kp.tre"
Row = list[object]


def one_file_each(path: Path, folder: Path) -> list[str]:
    lines = path.read_text().splitlines()
    return [
        f"{k}.tre" for k, line in enumerate(lines) if (folder / f"{k}.tre").write_text(line + "\n")
    ]


def phykit_statistics(paths: list[Path]) -> np.ndarray:
    """Five of our fourteen columns, from the functions behind PhyKIT's commands."""
    from phykit.services.tree import DVMC, BipartitionSupportStats, LBScore, TotalTreeLength

    args = Namespace(tree="", verbose=False, thresholds=None, json=False)
    services = [kind(args) for kind in (TotalTreeLength, DVMC, BipartitionSupportStats, LBScore)]
    length, dvmc, support, scores = services
    length._cached_tree_read.cache_clear()  # or only the first round would parse
    rows = []
    for path in paths:
        length.tree_file_path = str(path)
        tree = length.read_tree_file_unmodified()
        dvmc.determine_dvmc(tree)
        tips, values = scores.calculate_lb_score(tree)
        rows.append(
            [
                length.calculate_total_tree_length(tree),
                length.calculate_treeness(tree),
                np.mean(support.get_bipartition_support_values(tree)),
                np.std(values, ddof=1) * len(tips) / (len(tips) - 1),
            ]
        )
    return np.array(rows)


def statistics_row(folder: Path) -> tuple[Row, Target]:
    paths = [folder / name for name in one_file_each(GENES, folder)]

    def ours() -> gp.Stats:
        return gp.stats(gp.scan_trees(GENES), threads=1)

    columns = ours().to_frame()[["length", "treeness", "mean_support", "long_branch_sd"]]
    require(np.allclose(columns, phykit_statistics(paths)), "the statistics")
    own, theirs = race(7, ours, lambda: phykit_statistics(paths))
    row = ["`stats` of 424 genes", own, "PhyKIT", theirs, f"{theirs / own:.0f}x"]
    return row, Target("`stats`: 20x as quick as PhyKIT", theirs >= 20 * own)


def long_branches_row() -> tuple[Row, Target]:
    def ours() -> gp.LongBranches:
        found = gp.long_branches(gp.scan_trees(GENES), threads=1)
        found.pruned.write(os.devnull)
        return found

    lines = (REAL.parent / "expected/genes_1kp.treeshrink.removed.txt").read_text().split("\n")
    theirs = {(k, taxon) for k, line in enumerate(lines) for taxon in line.split()}
    found = ours()
    removed = set(zip(found.trees.tolist(), found.taxa, strict=True))
    require(len(removed ^ theirs) <= 1, "the removed leaves, but for one near tie")
    own = best_of(5, ours)
    row = ["Long branches, pruned", own, "", "", ""]
    return row, Target("long branches: under 1 s", own < 1)


def files_row(command: str, folder: Path) -> tuple[Row, Target]:
    whole = input_file("post200", 5000)
    inputs = one_file_each(whole, folder), [whole]
    runs = [[process([*GPUPHYLO, command, *files], folder) for files in inputs] for _ in range(3)]
    many, one = (min(run.seconds for run in own) for own in zip(*runs, strict=True))
    if command == "consensus":
        require(runs[0][0].stdout == runs[0][1].stdout, "the consensus of many files")
    job = f"`{command}` of 5,000 files"
    row = [job, many, "One file", one, f"{one / many:.2f}x"]
    return row, Target(f"{job}: at most 3x the time of one file", many <= 3 * one)


def growth_row() -> tuple[Row, Target]:
    sets = [gp.simulate(taxa=n, trees=2_000_000 // n, lengths=True) for n in (200, 20_000)]
    small, large = race(3, *(lambda trees=trees: gp.stats(trees, threads=1) for trees in sets))
    job = "`stats` of 100 trees of 20,000 taxa"
    row = [job, large, "10,000 of 200", small, f"{small / large:.2f}x"]
    return row, Target(f"{job}: at most 2x the time of 10,000 of 200", large <= 2 * small)


def results() -> Results:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measured = [
            statistics_row(folder),
            long_branches_row(),
            growth_row(),
            files_row("stats", folder),
            files_row("consensus", folder),
        ]
    rows, targets = zip(*measured, strict=True)
    yield Table(["Job", "Seconds", "Beside", "Its seconds", "Speed"], rows)
    yield from targets


if __name__ == "__main__":
    report(results(), PACKAGES)
