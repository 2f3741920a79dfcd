"""How the time and memory of reading grow from 1x to 10x along each limit."""

import gzip
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import gpuphylo as gp
from bench.common import best_of, process
from bench.results import Results, Table, Target, report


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


def results() -> Results:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        path.write_text("(A,B,C);")
        alone = [sys.executable, "-m", "bench.tuning.reading_growth", path]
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
            rows.append([name, *figures])
            yield Target(f"{name}: time and memory grow linearly", linear)
    yield Table(["What grows (at 1x)", "1x (s)", "1x (MB)", "10x (s)", "10x (MB)"], rows)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure_alone(sys.argv[1])
    else:
        report(results())
