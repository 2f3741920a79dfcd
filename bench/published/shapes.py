"""Whole commands on trees of 100,000 tips and on repetitive sets: time, memory and Ctrl-C."""

import tempfile
from functools import partial
from pathlib import Path

from bench.common import GPUPHYLO, input_file, process
from bench.published.startup import seconds_to_stop
from bench.results import Results, Table, Target, report

TIMED = {
    "ladder100k": (
        "consensus --method greedy --max-memory 1G",
        "support TREE --method tbe --max-memory 1G",
    ),
    "pandemic100k": ("support TREE --method tbe", "support TREE --method ic", "report"),
    "repeats1m": ("distance --summary", "nearest -k 2", "diversity", "report"),
}


def command(job: str, name: str, folder: str) -> list:
    """`TREE` stands for the file's first tree."""
    words = [input_file(name, 1) if word == "TREE" else word for word in job.split()]
    return [*GPUPHYLO, *words, input_file(name), "-o", Path(folder, "out")]


def times(folder: str) -> Results:
    rows = []
    for name, jobs in TIMED.items():
        base, *runs = (
            min(process(command(job, name, folder)) for _ in range(2))
            for job in ("consensus", *jobs)
        )
        rows.append([name, "`consensus`", base.seconds, round(base.megabytes)])
        for job, run in zip(jobs, runs, strict=True):
            ratio = run.seconds / base.seconds
            rows.append([name, f"`{job}`", run.seconds, round(run.megabytes)])
            yield Target(f"{name}, `{job}`: at most 10x `consensus` ({ratio:.1f}x)", ratio <= 10)
    yield Table(["Input", "Command", "Seconds", "MB"], rows)


def interrupts(folder: str) -> Results:
    stop = partial(
        seconds_to_stop, command("support TREE --method ic --max-memory 600M", "ladder100k", folder)
    )
    greedy = command("consensus --method greedy", "ladder100k", folder)
    midway = 0.6 * process(greedy).seconds
    worst = max(*map(stop, (2, 4, 20)), seconds_to_stop(greedy, midway))
    yield (
        "From Ctrl-C to the exit in IC and the greedy consensus of ladder100k, at worst: "
        f"{worst:.2f} s."
    )
    yield Target("Ctrl-C: under 1 s", worst < 1)


def results() -> Results:
    with tempfile.TemporaryDirectory() as folder:
        yield from times(folder)
        yield from interrupts(folder)


if __name__ == "__main__":
    report(results())
