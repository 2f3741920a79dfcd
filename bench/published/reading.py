"""Reading: annotated NEXUS against plain Newick, and growth from 1x to 10x along each limit."""

import gzip
import json
import re
import sys
import tempfile
from functools import partial
from pathlib import Path

import gpuphylo as gp
from bench.common import (
    Targets,
    best_of,
    input_file,
    print_machine,
    print_table,
    process,
    race,
    require,
)


def as_beast(newick: str) -> str:
    """The same trees as BEAST writes them: numbered leaves, and a rate on every branch."""
    names = sorted(set(re.findall(r"Taxon_(\d+)", newick[:100_000])), key=int)
    table = ",\n".join(f"\t\t{name} Taxon_{name}" for name in names)
    trees = newick.replace("Taxon_", "").replace(":", ":[&rate=7.813313919960342E-4]").split()
    lines = "".join(
        f"tree STATE_{k} [&lnP=-22805.468029] = [&R] {tree}\n" for k, tree in enumerate(trees)
    )
    return f"#NEXUS\nBegin trees;\n\tTranslate\n{table}\n;\n{lines}End;\n"


def caterpillar(leaves: int) -> str:
    return "(" * (leaves - 1) + "t0," + "),".join(f"t{k}" for k in range(1, leaves)) + ");"


GROWTH = {  # what grows, and its text at a scale of 1 or 10
    "trees (5,000)": lambda k: gp.simulate(taxa=300, trees=5000 * k).to_newick(),
    "taxa of one tree (100,000)": lambda k: gp.simulate(
        taxa=100_000 * k, trees=1, tbr=0
    ).to_newick(),
    "nesting (100,000)": lambda k: caterpillar(100_000 * k),
    "name length (1,000)": lambda k: (
        ("(" + ",".join(str(t).ljust(1000 * k, "x") for t in range(1000)) + ");") * 20
    ),
    "comment length (1 MiB)": lambda k: f"(A[{'c' * (k << 20)}],B,C);" * 20,
    "decompressed size (20 MB)": lambda k: gp.simulate(taxa=300, trees=100).to_newick() * 100 * k,
}


def measure_alone(path: str) -> None:
    """In a process of its own: the time, and the peak memory above that of a tiny read."""
    gp.parse_trees("(A:1,B,C);")
    print(json.dumps(best_of(3, partial(gp.read_trees, path))))


def main() -> None:
    print_machine()
    targets = Targets()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        plain = input_file("post300", 4000)
        beast = Path(folder, "beast.trees")
        beast.write_text(as_beast(plain.read_text()))
        require(gp.read_trees(beast).to_newick() == gp.read_trees(plain).to_newick(), "BEAST")
        times = race(5, partial(gp.read_trees, plain), partial(gp.read_trees, beast))
        rates = [
            path.stat().st_size / 1e6 / time
            for path, time in zip((plain, beast), times, strict=True)
        ]
        verdict = targets.check("BEAST", rates[1] >= rates[0] / 2)
        print(f"Plain Newick {rates[0]:.0f} MB/s, BEAST NEXUS {rates[1]:.0f} MB/s ({verdict}).\n")

        path = Path(folder, "input")
        path.write_text("(A,B,C);")
        alone = [sys.executable, "-m", "bench.published.reading", path]
        idle = process(alone).megabytes
        for name, make in GROWTH.items():
            figures = []
            for scale in (1, 10):
                text = make(scale).encode()
                path.write_bytes(gzip.compress(text, 1) if "decompressed" in name else text)
                run = process(alone)
                figures += [json.loads(run.stdout), round(run.megabytes - idle)]
            # Twice the linear growth leaves room for the caches that a small input fits.
            linear = figures[2] <= 20 * figures[0] and figures[3] <= 20 * max(figures[1], 10)
            rows.append([name, *figures, targets.check(name, linear)])
    print_table(["What grows (at 1x)", "1x (s)", "1x (MB)", "10x (s)", "10x (MB)", "Target"], rows)
    targets.finish()


if __name__ == "__main__":
    measure_alone(sys.argv[1]) if len(sys.argv) > 1 else main()
