"""Runs published benchmarks, and writes their figures between their marks in the manual.

Usage: python -m bench.page [NAME...]   (default: all that have a mark)
"""

import importlib
import re
import subprocess
import sys

from bench.common import HERE, hardware, machine
from bench.results import exit_on_miss, markdown, show

PAGE = HERE.parent / "docs/performance.md"
END = "<!-- end -->"


def write(name: str, blocks: list[str]) -> None:
    before, mark, rest = PAGE.read_text("utf-8").partition(f"<!-- bench.{name} -->\n")
    after = rest[rest.index(END) :]
    body = "\n\n".join(blocks)
    PAGE.write_text(f"{before}{mark}{body}\n{after}", "utf-8")


def publish(name: str) -> None:
    """A missed target is a result, and its figures are written. A crash leaves the page alone."""
    benchmark = importlib.import_module(f"bench.published.{name}")
    packages = getattr(benchmark, "PACKAGES", ())
    figures, targets = show(benchmark.results(), packages)
    blocks = [markdown(figure) for figure in figures]
    introduction = PAGE.read_text("utf-8").partition("\n## ")[0]
    # Figures from another machine than the page names must say so.
    if name == "machine" or hardware() not in introduction:
        blocks.insert(0, machine(packages))
    write(name, blocks)
    exit_on_miss(targets)


def publish_each(names: list[str]) -> None:
    """Each runs in a process of its own, so that one's memory does not disturb the next."""
    failed = []
    for name in names:
        print(f"\n{name}", flush=True)
        if subprocess.run([sys.executable, "-m", "bench.page", name]).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"Missed a target, or failed: {', '.join(failed)}")


def main(names: list[str]) -> None:
    marked = re.findall(r"<!-- bench\.(\w+) -->", PAGE.read_text("utf-8"))
    for name in names:
        if name not in marked:
            raise SystemExit(f"{PAGE.name} has no mark <!-- bench.{name} -->.")
    if len(names) == 1:
        publish(names[0])
    else:
        publish_each(names or marked)


if __name__ == "__main__":
    main(sys.argv[1:])
