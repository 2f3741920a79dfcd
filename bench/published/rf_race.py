"""From a file to the full matrix in a warm process, against rapidtrees, both on all cores."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from bench.common import (
    input_file,
    process,
    race,
    require,
)
from bench.results import Results, Table, Target, report

PACKAGES = ("rapidtrees",)
ROUNDS = 20  # the shortest job takes less time than a busy spell of the machine
RACES = (  # input, its first trees, metric, least ratio, aim
    ("boot500", None, "rf", 15, 15),
    ("post300", None, "rf", 15, 20),
    ("random500", None, "rf", 7, 8),
    ("boot2500", None, "rf", 4, 5),
    ("post300", 4000, "wrf", 3, 6),
    ("post300", 4000, "kf", 3, 6),
)


def ours(path: Path, metric: str) -> np.ndarray:
    import gpuphylo as gp

    return gp.distances(gp.read_trees(path), metric=metric, device="cpu")


def peer(path: Path, metric: str) -> object:
    """Its own result, bytes or nested lists: converting that is not charged to it."""
    import rapidtrees

    with open(path) as file:
        lines = file.readlines()
    pairwise = getattr(rapidtrees, f"pairwise_{metric}_from_newick_iter")
    return pairwise([str(k) for k in range(len(lines))], iter(lines), [{}], [0] * len(lines))[1]


def check_agreement(path: Path, metric: str) -> None:
    mine = ours(path, metric)
    theirs = peer(path, metric)
    if isinstance(theirs, bytes):
        require(np.array_equal(mine.ravel(), np.frombuffer(theirs, np.uint32)), f"{path.name}")
    else:
        require(np.allclose(mine.ravel(), np.ravel(theirs), rtol=1e-9, atol=1e-7), f"{metric}")


def label_of(name: str, first: int | None, metric: str) -> str:
    return f"{name}, {metric}, {first} trees" if first else f"{name}, {metric}"


def results() -> Results:
    rows = []
    for name, first, metric, least, aim in RACES:
        path = input_file(name, first)
        label = label_of(name, first, metric)
        check_agreement(path, metric)
        mine, theirs = race(ROUNDS, partial(ours, path, metric), partial(peer, path, metric))
        rows.append([label, mine, theirs, f"{theirs / mine:.1f}x"])
        yield Target(f"{label}: {least}x as quick (and the aim is {aim}x)", theirs / mine >= least)
    yield Table(["Input", "gpuphylo (s)", "rapidtrees (s)", "Ratio"], rows)
    alone = [sys.executable, "-m", "bench.published.rf_race"]
    mine, theirs = (
        process([*alone, who, input_file("boot500")]).megabytes for who in ("ours", "peer")
    )
    yield f"Peak memory on boot500: {mine:.0f} MB against {theirs:.0f} MB."
    yield Target("less memory than rapidtrees", mine < theirs)


if __name__ == "__main__":
    if len(sys.argv) == 3:  # one side in a process of its own, for its memory
        {"ours": ours, "peer": peer}[sys.argv[1]](Path(sys.argv[2]), "rf")
    else:
        report(results(), PACKAGES)
