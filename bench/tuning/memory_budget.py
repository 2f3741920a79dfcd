"""Whether whole commands on huge trees, or on many threads, keep to `--max-memory`."""

import re
import tempfile
from pathlib import Path

import gpuphylo as gp
from bench.common import GPUPHYLO, Process, input_file, process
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


def many_threads(folder: str) -> Results:
    """A budget that is ample for two threads must do for any number."""
    rows = []
    for job, name, budget in (
        ("info", "post200", "400M"),
        ("root --midpoint", "post200", "400M"),
        ("consensus", "post200", "700M"),
        ("consensus --method hipstr --burnin 0", "dated500", "700M"),
    ):
        output = [] if job == "info" else ["-o", Path(folder, "trees.nex")]
        words = [*GPUPHYLO, *job.split(), input_file(name), *output]
        runs = [within_budget([*words, "--threads", threads], budget) for threads in (2, 16, 64)]
        rows.append([f"`{job}`, {name}", budget, *(round(run.megabytes) for run, _ in runs)])
        fits = [size == budget and run.megabytes * 1e6 <= parse_size(budget) for run, size in runs]
        yield Target(f"{job}: within {budget} on any threads", all(fits))
    yield Table(["Job", "`--max-memory`", "MB on 2 threads", "On 16", "On 64"], rows)


def passes_near_the_limit(folder: str) -> Results:
    """Once a time tree's passes are planned within a budget, they must run to their end."""
    job = ["consensus", "--method", "hipstr", "--burnin", 0, "-o", Path(folder, "trees.nex")]
    for threads in (1, 2, 16):
        words = [*GPUPHYLO, *job, input_file("dated500"), "--threads", threads]
        outcomes = []
        for megabytes in range(350, 500, 10):
            try:
                process([*words, "--max-memory", f"{megabytes}M"])
            except SystemExit as refusal:
                outcomes.append("stopped midway" if " passes" in str(refusal) else "refused")
            else:
                outcomes.append("done")
        # Both must occur, or these budgets do not span the limit.
        is_met = set(outcomes) == {"refused", "done"}
        yield Target(f"HIPSTR with --threads {threads}: done, or refused before its passes", is_met)


def results() -> Results:
    with tempfile.TemporaryDirectory() as folder:
        yield from memory(folder)
        yield from many_threads(folder)
        yield from passes_near_the_limit(folder)


if __name__ == "__main__":
    report(results())
