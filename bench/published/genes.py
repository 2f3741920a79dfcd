"""The whole concordance table, beside IQ-TREE's gene columns alone, on equal threads."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import gpuphylo as gp
from bench.common import GPUPHYLO, best_of, process, require
from bench.published.peers import peer
from bench.results import Results, Table, Target, report

TAXA = 200
GENES = 10_000


def write_inputs(folder: Path) -> None:
    """Each gene lacks its own random fifth of the taxa."""
    rng = np.random.default_rng(0)
    trees = gp.simulate(taxa=TAXA, trees=GENES, nni=60, lengths=True)
    gp.simulate(taxa=TAXA, trees=1, nni=0).write(folder / "species.nwk")
    lines = [
        tree.induced(rng.choice(trees.taxa, TAXA * 4 // 5, False)).to_newick() + "\n"
        for tree in trees
    ]
    for name, text in (("genes", lines), ("genes2", lines * 2), ("genes4", lines * 4)):
        (folder / f"{name}.nwk").write_text("".join(text))


def table(folder: Path, threads: int) -> gp.Concordance:
    species, genes = (gp.scan_trees(folder / name) for name in ("species.nwk", "genes.nwk"))
    return gp.concordance(species, genes, threads=threads)


def results() -> Results:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))
        for threads in (1, 2):
            words = ["-t", "species.nwk", "--gcf", "genes.nwk", "--prefix", threads, "-T", threads]
            theirs = process([peer("iqtree2"), *words], folder).seconds
            lines = (folder / f"{threads}.cf.stat").read_text().splitlines()
            expected = sorted(
                (int(row[2]), int(row[9])) for row in map(str.split, lines) if row[0].isdigit()
            )
            require(
                sorted((b.gcf_n, b.gn) for b in table(folder, threads).branches) == expected, "gCF"
            )
            warm = best_of(3, partial(table, folder, threads))
            command = [*GPUPHYLO, "concordance", "species.nwk", "genes.nwk", "--threads", threads]
            whole = process(command, folder).seconds
            rows.append([threads, warm, whole, theirs, f"{theirs / warm:.1f}x"])
            yield Target(f"{threads} threads: as quick as IQ-TREE", warm <= theirs)
        sizes = [
            process([*GPUPHYLO, "concordance", "species.nwk", f"genes{k}.nwk"], folder).megabytes
            for k in ("", 2, 4)
        ]
    yield Table(["Threads", "Warm (s)", "Whole command (s)", "`iqtree2 --gcf` (s)", "Ratio"], rows)
    yield "Peak memory for 1, 2 and 4 times the genes: {:.0f}, {:.0f} and {:.0f} MB.".format(*sizes)
    is_linear = sizes[2] - sizes[1] <= 3 * max(sizes[1] - sizes[0], 20)
    yield Target("memory grows at most linearly", is_linear)


if __name__ == "__main__":
    report(results())
