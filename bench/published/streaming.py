"""The peak memory of whole commands on 100,000 trees of 200 taxa with lengths."""

import os

from bench.common import GPUPHYLO, Targets, input_file, print_machine, print_table, process

MOST_MEGABYTES = {
    "info": 350,
    "prune --drop Taxon_1": 350,
    "root --midpoint": 350,
    "stats": 350,
    "splits": 650,
    "consensus": 650,
}


def main() -> None:
    print_machine()
    targets = Targets()
    rows = []
    for command, most in MOST_MEGABYTES.items():
        words = [*GPUPHYLO, *command.split(), "-o", os.devnull]
        process([*words, input_file("post200", 50)])  # compiles
        seconds, megabytes, _ = process([*words, input_file("post200")])
        verdict = targets.check(command, megabytes <= most)
        rows.append([f"`{command}`", seconds, round(megabytes), f"{most} MB: {verdict}"])
    print_table(["Command on post200", "Seconds", "Peak (MB)", "Target"], rows)
    targets.finish()


if __name__ == "__main__":
    main()
