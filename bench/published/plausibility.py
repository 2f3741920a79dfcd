"""Plausibility beside RAxML 8, the paper's largest job, and pairwise RF of gene trees."""

import json
import re
from functools import partial

import gpuphylo as gp
from bench.common import (
    GPUPHYLO,
    REAL,
    Targets,
    best_of,
    input_file,
    print_machine,
    print_table,
    process,
    race,
    require,
)
from bench.published.peers import raxml


def main() -> None:
    print_machine()
    targets = Targets()
    path = input_file("refs55k")

    def ours() -> float:
        return gp.plausibility(gp.read_trees(f"{path}.large"), gp.read_trees(path)).mean

    theirs = partial(raxml, "info", "-f", "R", "-t", f"{path}.large", "-z", path)
    require(
        abs(ours() - float(re.search(r"Average RF distance ([\d.]+)", theirs())[1])) < 1e-6,
        "the mean",
    )
    mine, other = race(4, ours, theirs)
    print(
        f"refs55k, warm: {mine:.3f} s against {other:.2f} s, {other / mine:.1f}x (5x: "
        f"{targets.check('refs55k', other >= 5 * mine)}).\n"
    )

    million = input_file("refs1m")
    run = process([*GPUPHYLO, "plausibility", f"{million}.large", million, "--json"])
    require(json.loads(run.stdout)["compared"] == 10**6, "the number of references")
    print(
        f"refs1m, whole command: {run.seconds:.1f} s, {run.megabytes:.0f} MB "
        f"({targets.check('refs1m', run.seconds < 30 and run.megabytes < 1000)}).\n"
    )

    rows = []
    for taxa in (1000, 10_000, 100_000, 1_000_000):
        large = gp.simulate(taxa=taxa, trees=1, tbr=0)[0]
        small = gp.parse_trees(
            large.induced(large.taxa[k :: taxa // 64][:64]) for k in range(min(taxa // 64, 1000))
        )
        few, many = (
            best_of(
                3,
                partial(
                    gp.plausibility, large, small[[k % len(small) for k in range(n)]], threads=1
                ),
            )
            for n in (1000, 301_000)
        )
        rows.append([f"{taxa:,}", (many - few) / 0.3])
    print_table(["Taxa of the large tree", "Microseconds a reference of 64"], rows)
    if REAL.is_dir():
        seconds = best_of(
            3, lambda: gp.distances(gp.read_trees(REAL / "genes_1kp.tre"), missing="pairwise")
        )
        print(
            f"Pairwise RF of genes_1kp.tre, warm: {seconds:.2f} s "
            f"({targets.check('pairwise', seconds < 2)})."
        )
    targets.finish()


if __name__ == "__main__":
    main()
