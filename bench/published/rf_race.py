"""From a file to the full matrix in a warm process, against rapidtrees, both on all cores."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from bench.common import (
    GPUPHYLO,
    Targets,
    best_of,
    input_file,
    print_machine,
    print_table,
    process,
    race,
    require,
)

RACES = (  # input, its first trees, metric, least ratio, aim
    ("boot500", None, "rf", 12, 15),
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


def phases(path: Path, metric: str, folder: Path) -> list[float]:
    import gpuphylo as gp
    from gpuphylo.distance import matrix
    from gpuphylo.distance.metrics.options import MetricOptions
    from gpuphylo.distance.planning import plan_on
    from gpuphylo.distance.writing import matrix_sink
    from gpuphylo.engine import scheduler
    from gpuphylo.engine.devices import choose_engine
    from gpuphylo.io.matrix_formats import MatrixFile
    from gpuphylo.runtime.parallel import ordered_map

    trees = gp.read_trees(path)
    engine = choose_engine("cpu", None)
    profile = partial(plan_on, engine, MetricOptions(metric), trees)
    job = profile().job

    def fill() -> None:
        parts = np.array_split(np.empty(job.pairs.shape, job.dtype), engine.threads)
        list(ordered_map(lambda part: part.fill(1), parts, engine.threads))

    def to(name: str) -> float:
        def work() -> None:
            with matrix_sink(
                plan, folder / name, MatrixFile(name[-3:], False, False, False)
            ) as sink:
                scheduler.run(plan.job, sink, engine=engine)

        return min(
            best_of(1, work) for _ in range(2) if not (folder / name).unlink(missing_ok=True)
        )

    plan = profile()
    command = [*GPUPHYLO, "distance", path, "--metric", metric, "--device", "cpu", "-o"]
    return [
        best_of(3, partial(gp.read_trees, path)),
        best_of(3, profile),
        best_of(3, partial(matrix.in_memory, job, False, engine)),
        best_of(3, fill),
        to("matrix.npy"),
        to("matrix.tsv"),
        min(process([*command, folder / f"command{k}.npy"]).seconds for k in range(2)),
    ]


def main() -> None:
    print_machine("rapidtrees")
    targets = Targets()
    results = []
    parts = []
    for name, first, metric, least, aim in RACES:
        path = input_file(name, first)
        label = f"{name}, {metric}" + f", {first} trees" * bool(first)
        check_agreement(path, metric)
        mine, theirs = race(5, partial(ours, path, metric), partial(peer, path, metric))
        verdict = targets.check(label, theirs / mine >= least)
        results.append(
            [label, mine, theirs, f"{theirs / mine:.1f}x", f"{least}x: {verdict}", f"{aim}x"]
        )
        with tempfile.TemporaryDirectory() as folder:
            parts.append([label, *phases(path, metric, Path(folder))])
    print_table(["Input", "gpuphylo (s)", "rapidtrees (s)", "Ratio", "Target", "Aim"], results)
    titles = [
        "Read",
        "Profile",
        "Kernel",
        "Filling alone",
        "Kernel and .npy",
        "Kernel and .tsv",
        "Whole command",
    ]
    print_table(["Seconds", *titles], parts)
    alone = [sys.executable, "-m", "bench.published.rf_race"]
    mine, theirs = (
        process([*alone, who, input_file("boot500")]).megabytes for who in ("ours", "peer")
    )
    verdict = targets.check("memory", mine < theirs)
    print(f"Peak memory on boot500: {mine:.0f} MB against {theirs:.0f} MB ({verdict}).")
    targets.finish()


if __name__ == "__main__":
    if len(sys.argv) == 3:  # one side in a process of its own, for its memory
        {"ours": ours, "peer": peer}[sys.argv[1]](Path(sys.argv[2]), "rf")
    else:
        main()
