"""Reading: annotated NEXUS against plain Newick."""

import re
import tempfile
from functools import partial
from pathlib import Path

import gpuphylo as gp
from bench.common import (
    input_file,
    race,
    require,
)
from bench.results import Results, Target, report


def as_beast(newick: str) -> str:
    """The same trees as BEAST writes them: numbered leaves, and a rate on every branch."""
    names = sorted(set(re.findall(r"Taxon_(\d+)", newick[:100_000])), key=int)
    table = ",\n".join(f"\t\t{name} Taxon_{name}" for name in names)
    trees = newick.replace("Taxon_", "").replace(":", ":[&rate=7.813313919960342E-4]").split()
    lines = "".join(
        f"tree STATE_{k} [&lnP=-22805.468029] = [&R] {tree}\n" for k, tree in enumerate(trees)
    )
    return f"#NEXUS\nBegin trees;\n\tTranslate\n{table}\n;\n{lines}End;\n"


def results() -> Results:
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
    yield f"Plain Newick {rates[0]:.0f} MB/s, BEAST NEXUS {rates[1]:.0f} MB/s."
    yield Target("BEAST NEXUS: at least half the rate of plain Newick", rates[1] >= rates[0] / 2)


if __name__ == "__main__":
    report(results())
