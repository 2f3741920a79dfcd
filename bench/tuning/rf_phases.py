"""Where the time goes between the file and the matrix, on the inputs of the race for RF."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import gpuphylo as gp
from bench.common import GPUPHYLO, best_of, input_file, process
from bench.published.rf_race import RACES, label_of
from bench.results import Results, Table, report
from gpuphylo.distance import matrix
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.distance.planning import plan_on
from gpuphylo.distance.writing import matrix_sink
from gpuphylo.engine import scheduler
from gpuphylo.engine.devices import choose_engine
from gpuphylo.io.matrix_formats import MatrixFile
from gpuphylo.runtime.parallel import ordered_map

PHASES = (
    "Read",
    "Profile",
    "Kernel",
    "Filling alone",
    "Kernel and .npy",
    "Kernel and .tsv",
    "Whole command",
)


def phases(path: Path, metric: str, folder: Path) -> list[float]:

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


def results() -> Results:
    rows = []
    for name, first, metric, _, _ in RACES:
        with tempfile.TemporaryDirectory() as folder:
            seconds = phases(input_file(name, first), metric, Path(folder))
        rows.append([label_of(name, first, metric), *seconds])
    yield Table(["Seconds", *PHASES], rows)


if __name__ == "__main__":
    report(results())
