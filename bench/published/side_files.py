"""Whole commands on inputs that once took unbounded time or memory.

Usage: python -m bench.published.side_files
"""

import tempfile
from pathlib import Path

import numpy as np

import gpuphylo as gp
from bench.common import GPUPHYLO, Process, input_file, process, require
from bench.results import Results, Table, Target, report


def warm(*words: object) -> Process:
    process([*GPUPHYLO, *words])
    return process([*GPUPHYLO, *words])


def tree_sequence(folder: Path, trees: int) -> Path:
    import msprime

    sequence = msprime.sim_ancestry(
        500, sequence_length=1e8, recombination_rate=trees / 2.5e9, random_seed=1
    )
    require(sequence.num_trees >= trees, "the number of trees")
    sequence.dump(path := folder / "sequence.trees")
    return path


def results() -> Results:
    rows = []

    def measured(job: str, run: Process) -> Process:
        rows.append([job, run.seconds, f"{run.megabytes:,.0f}"])
        return run

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = folder / "out.tsv"
        for trees in (8000, 32_000):
            path = tree_sequence(folder, trees)
            for words in (["info"], ["convert", "-o", folder / "out.nwk"]):
                job = f"`{words[0]}` of over {trees:,} trees of a tree sequence with 1,000 samples"
                run = measured(job, process([*GPUPHYLO, *words, path]))
                yield Target(f"{job}: 350 MB", run.megabytes <= 350)

        small = folder / "small.nwk"
        gp.simulate(taxa=20, trees=10_000).write(small)
        pairs = np.random.default_rng(0).integers(1, 10_001, (1_000_000, 2))
        np.savetxt(folder / "pairs.csv", pairs, "%d", ",")
        run = warm("paired", small, "--pairs", folder / "pairs.csv", "--device", "cpu", "-o", out)
        measured("`paired --pairs` with a million rows, of 20 taxa", run)
        yield Target("a million pairs: 4 s and 500 MB", run.seconds <= 4 and run.megabytes <= 500)

        for number, line in enumerate(small.read_text().splitlines()):
            (folder / f"g{number:05}.tre").write_text(line)
        few, many = (
            measured(f"`splits` on {count:,} files of one tree", warm("splits", folder / pattern))
            for count, pattern in ((1000, "g00*.tre"), (10_000, "g*.tre"))
        )
        require(many.stdout.split("\n")[0].count("\t") == 4, "the columns")
        yield Target("splits of many files: linear", many.seconds <= 10 * few.seconds)

        run = process([*GPUPHYLO, "converge", "--log", input_file("post200")], status=2)
        measured("Refusing post200 as a `--log`", run)
        yield Target("a tree file as a log: at once", run.seconds <= 2 and run.megabytes <= 200)

        gp.simulate(taxa=60_000, trees=2, nni=100).write(small)
        chosen, whole = (
            measured(
                f"`{words[0]} --metric cid` of two similar trees of 60,000 taxa",
                warm(*words, small, "--metric", "cid", "-o", out),
            )
            for words in (["paired", "--lag", "1"], ["distance"])
        )
        yield Target("paired CID: as `distance`", chosen.megabytes <= 1.1 * whole.megabytes)
    yield Table(["Command", "Seconds", "Peak MB"], rows)


if __name__ == "__main__":
    report(results())
