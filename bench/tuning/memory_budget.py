"""Whether whole commands on huge trees keep to `--max-memory`."""

import re
import tempfile
from pathlib import Path

import gpuphylo as gp
from bench.common import GPUPHYLO, Process, process
from bench.published.shapes import command
from bench.results import Results, Table, Target, report
from gpuphylo.runtime.memory import parse_size


def within_budget(words: list, budget: str) -> tuple[Process, str]:
    """A job that is refused is run again with the size that the refusal names."""
    allowed = budget
    try:
        run = process([*words, "--max-memory", budget])
    except SystemExit as refusal:
        if not (named := re.search(r"([\d.]+) (\w)iB of memory in all", str(refusal))):
            raise
        allowed = "".join(named.groups())
        run = process([*words, "--max-memory", allowed])
    return run, allowed


def memory(folder: str) -> Results:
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
    rows = []
    for what, words, budget in jobs:
        run, allowed = within_budget(words, budget)
        named = allowed if allowed != budget else ""
        rows.append([what, budget, named, round(run.megabytes), run.seconds])
        is_within = run.megabytes * 1e6 <= 1.1 * parse_size(allowed)
        yield Target(f"{what}: at most 110 % of {allowed}", is_within)
    yield Table(["Job", "`--max-memory`", "Refused, naming", "Peak MB", "Seconds"], rows)


def results() -> Results:
    with tempfile.TemporaryDirectory() as folder:
        yield from memory(folder)


if __name__ == "__main__":
    report(results())
