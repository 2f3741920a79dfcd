"""Billions of pairs with no matrix, within 1 GiB; then the report and tree space."""

import json
import tempfile
from pathlib import Path

from bench.common import GPUPHYLO, Targets, input_file, print_machine, print_table, process, require


def main() -> None:
    print_machine()
    targets = Targets()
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
            rows.append(
                [
                    f"`{' '.join(words).removesuffix(' --json')}`",
                    f"{trees:,}",
                    run.seconds,
                    1e9 * run.seconds / pairs,
                    round(run.megabytes),
                ]
            )
    print_table(["Command", "Trees", "Seconds", "ns a pair", "MB"], rows)
    small = runs["distance", 10_000]
    large = runs["distance", 100_000]
    near = runs["nearest", 100_000]
    for name, met in {
        "summary under 40 s": large.seconds < 40,
        "both within the budget": max(large.megabytes, near.megabytes) < 2**30 / 1e6,
        f"nearest within 1.5 times the summary ({near.seconds / large.seconds:.2f})": near.seconds
        <= 1.5 * large.seconds,
        "time a pair does not rise": large.seconds <= 100 * small.seconds,
        "memory grows at most linearly": large.megabytes <= 10 * small.megabytes,
    }.items():
        print(f"- {name}: {targets.check(name, met)}")
    print()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for command, name, seconds, megabytes in (
            ("report", "boot500", 30, 1500),
            ("treespace", "boot100k", 60, 2000),
        ):
            process(
                [
                    *GPUPHYLO,
                    command,
                    input_file("boot350"),
                    "--thin",
                    "9",
                    "-o",
                    Path(folder, "out"),
                ]
            )
            run = process(
                [*GPUPHYLO, command, input_file(name), "--device", "cpu", "-o", Path(folder, "out")]
            )
            size = Path(folder, "out").stat().st_size / 1e6
            is_small = command != "report" or size < 5
            verdict = targets.check(
                command, run.seconds < seconds and run.megabytes < megabytes and is_small
            )
            rows.append(
                [
                    f"{command} of {name}",
                    run.seconds,
                    round(run.megabytes),
                    size,
                    f"{seconds} s, {megabytes} MB: {verdict}",
                ]
            )
    print_table(["Command", "Seconds", "MB", "Output (MB)", "Target"], rows)
    targets.finish()


if __name__ == "__main__":
    main()
