"""Billions of pairs with no matrix, within 1 GiB; then the report and tree space."""

import json
import tempfile
from pathlib import Path

from bench.common import GPUPHYLO, input_file, process, require
from bench.results import Results, Table, Target, report


def reductions() -> Results:
    rows = []
    runs = {}
    options = ["--max-memory", "1G", "--device", "cpu"]
    for words in (["distance", "--summary", "--json"], ["nearest", "-k", "15"]):
        process([*GPUPHYLO, *words, input_file("boot350"), *options])  # compiles
        for trees in (10_000, 100_000):
            path = input_file("boot100k", None if trees == 100_000 else trees)
            run = runs[words[0], trees] = process([*GPUPHYLO, *words, path, *options])
            pairs = trees * (trees - 1) // 2
            require(words[0] == "nearest" or json.loads(run.stdout)["pairs"] == pairs, "the pairs")
            job = " ".join(words).removesuffix(" --json")
            rows.append([f"`{job}`", f"{trees:,}", run.seconds, round(run.megabytes)])
    yield Table(["Command", "Trees", "Seconds", "MB"], rows)
    small = runs["distance", 10_000]
    large = runs["distance", 100_000]
    near = runs["nearest", 100_000]
    yield Target("summary under 40 s", large.seconds < 40)
    yield Target("both within the budget", max(large.megabytes, near.megabytes) < 2**30 / 1e6)
    ratio = near.seconds / large.seconds
    yield Target(f"nearest within 1.5 times the summary ({ratio:.2f})", ratio <= 1.5)
    yield Target("time a pair does not rise", large.seconds <= 100 * small.seconds)
    yield Target("memory grows at most linearly", large.megabytes <= 10 * small.megabytes)


def overviews() -> Results:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        for command, name, seconds, megabytes in (
            ("report", "boot500", 30, 1500),
            ("treespace", "boot100k", 60, 2000),
        ):
            process(
                [*GPUPHYLO, command, input_file("boot350"), "--thin", "9", "-o", out]
            )  # compiles
            run = process([*GPUPHYLO, command, input_file(name), "--device", "cpu", "-o", out])
            size = out.stat().st_size / 1e6
            rows.append([f"{command} of {name}", run.seconds, round(run.megabytes), size])
            yield Target(f"{command}: under {seconds} s", run.seconds < seconds)
            yield Target(f"{command}: under {megabytes} MB", run.megabytes < megabytes)
            if command == "report":
                yield Target("report: a file under 5 MB", size < 5)
    yield Table(["Command", "Seconds", "MB", "Output (MB)"], rows)


def results() -> Results:
    yield from reductions()
    yield from overviews()


if __name__ == "__main__":
    report(results())
