"""Whole commands on trees of 100,000 tips and on repetitive sets: time, memory and Ctrl-C."""

import re
import tempfile
from functools import partial
from pathlib import Path

import gpuphylo as gp
from bench.common import GPUPHYLO, Targets, input_file, print_machine, print_table, process
from bench.published.startup import seconds_to_stop
from gpuphylo.runtime.memory import parse_size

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


def times(folder: str, targets: Targets) -> None:
    rows = []
    for name, jobs in TIMED.items():
        base, *runs = (
            min(process(command(job, name, folder)) for _ in range(2))
            for job in ("consensus", *jobs)
        )
        rows.append([name, "`consensus`", base.seconds, round(base.megabytes), "", ""])
        for job, run in zip(jobs, runs, strict=True):
            ratio = run.seconds / base.seconds
            verdict = targets.check(f"{name}, {job}", ratio <= 10)
            rows.append(
                [
                    name,
                    f"`{job}`",
                    run.seconds,
                    round(run.megabytes),
                    f"{ratio:.1f}x",
                    f"10x: {verdict}",
                ]
            )
    print_table(["Input", "Command", "Seconds", "MB", "Beside `consensus`", "Target"], rows)


def within_budget(words: list, budget: str, targets: Targets, what: str) -> list:
    """A job that is refused is run again with the size that the refusal names."""
    allowed = budget
    try:
        run = process([*words, "--max-memory", budget])
    except SystemExit as refusal:
        if not (named := re.search(r"([\d.]+) (\w)iB of memory in all", str(refusal))):
            raise
        allowed = "".join(named.groups())
        run = process([*words, "--max-memory", allowed])
    verdict = targets.check(what, run.megabytes * 1e6 <= 1.1 * parse_size(allowed))
    return [
        what,
        budget,
        allowed if allowed != budget else "",
        round(run.megabytes),
        run.seconds,
        f"110 %: {verdict}",
    ]


def memory(folder: str, targets: Targets) -> None:
    gp.simulate(taxa=1_000_000, trees=1, lengths=True).write(huge := Path(folder, "huge.nwk"))
    jobs = (
        ("IC, ladder20k", command("support TREE --method ic", "ladder20k", folder), "400M"),
        (
            "`--splits`, pandemic100k",
            [*command("consensus", "pandemic100k", folder), "--splits", Path(folder, "splits")],
            "450M",
        ),
        (
            "`--splits`, ladder20k",
            [*command("consensus", "ladder20k", folder), "--splits", Path(folder, "splits")],
            "300M",
        ),
        (
            "`thorough`, random500",
            command("rogues --method thorough", "random500", folder),
            "1G",
        ),
        ("Reading one tree of a million taxa", [*GPUPHYLO, "info", huge], "500M"),
    )
    rows = [within_budget(words, budget, targets, what) for what, words, budget in jobs]
    print_table(["Job", "`--max-memory`", "Refused, naming", "Peak MB", "Seconds", "Target"], rows)


def interrupts(folder: str, targets: Targets) -> None:
    stop = partial(
        seconds_to_stop, command("support TREE --method ic --max-memory 600M", "ladder100k", folder)
    )
    worst = max(
        *map(stop, (2, 4, 20)),
        seconds_to_stop(command("consensus --method greedy", "ladder100k", folder), 1.5),
    )
    print(
        "From Ctrl-C to the exit in IC and the greedy consensus of ladder100k, at worst: "
        f"{worst:.2f} s ({targets.check('Ctrl-C', worst < 1)})."
    )


if __name__ == "__main__":
    print_machine()
    all_targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        for part in (times, memory, interrupts):
            part(scratch, all_targets)
    all_targets.finish()
