"""The check for a chain's unsettled start: how often it refuses a settled chain, and its cost."""

import io

import numpy as np
from scipy.signal import lfilter

import gpuphylo as gp
from bench.common import DATA, input_file, race, require
from bench.results import Results, Table, Target, report

CHAINS = 1000
KINDS = ((20, 0.0), (100, 0.0), (100, 0.6), (300, 0.8), (1000, 0.9))
"""The number of samples, and the correlation of each with the next."""


def as_chain(trees: list[str]) -> str:
    lines = (f"tree STATE_{1000 * row} = {tree}\n" for row, tree in enumerate(trees))
    return f"#NEXUS\nbegin trees;\n{''.join(lines)}end;\n"


def settled_chain(rng: np.random.Generator, shapes: list[str], size: int, memory: float) -> str:
    """It starts in its stationary state. Its lengths are skewed, and a few topologies dominate."""
    shares = 0.8 ** np.arange(len(shapes))
    draws = rng.choice(len(shapes), size, p=shares / shares.sum())
    last_moves = np.maximum.accumulate(np.where(rng.random(size) < memory, 0, np.arange(size)))
    noise = rng.normal(size=size)
    noise[1:] *= np.sqrt(1 - memory**2)
    lengths = np.exp(lfilter([1], [1, -memory], noise) / 2)
    pairs = zip(draws[last_moves], lengths, strict=True)
    return as_chain([shapes[shape].replace("@", f"{length:.4f}") for shape, length in pairs])


def is_refused(text: str) -> bool:
    try:
        gp.topologies(gp.read_trees(io.StringIO(text)), threads=1)
    except gp.InputError:
        return True
    return False


def results() -> Results:
    rng = np.random.default_rng(0)
    trees = gp.simulate(taxa=20, trees=40, nni=4).to_newick().split()
    shapes = [tree.replace(",", ":@,").replace(")", ":1)") for tree in trees]
    rows = []
    for size, memory in KINDS:
        refused = sum(is_refused(settled_chain(rng, shapes, size, memory)) for _ in range(CHAINS))
        rows.append([size, memory, refused])
        yield Target(
            f"{size} samples, autocorrelation {memory}: under 1 % refused", refused < CHAINS / 100
        )
    yield Table(["Samples", "Autocorrelation", f"Refused of {CHAINS:,}"], rows)

    path = DATA / "post300.trees"
    path.write_text(as_chain(input_file("post300").read_text().split()))
    runs = [lambda b=burnin: gp.consensus(gp.scan_trees(path, burnin=b)) for burnin in (None, 0)]
    require(len({run().to_newick() for run in runs}) == 1, "the consensus")
    checked, unchecked = race(15, *runs)
    header = ["Consensus of post300 as a chain (s)", "With `--burnin 0` (s)"]
    yield Table(header, [[checked, unchecked]])
    yield Target("with the check, under 1.1x the time", checked < 1.1 * unchecked)


if __name__ == "__main__":
    report(results())
