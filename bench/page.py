"""Runs benchmarks, and puts what they print between their marks in the manual.

Usage: python -m bench.page [NAME...]   (default: all of them)
"""

import re
import subprocess
import sys

from bench.common import HERE

PAGE = HERE.parent / "docs/performance.md"
_FOR_DEVELOPERS = (
    "| Seconds | Read |",
    "| Greedy selection",
    "| Job | `--max-memory` |",
    "| What grows",
    "| Taxa of the large tree",
    "| One thread | µs a pair | The other",
)
"""The starts of tables that help to tune the code, and tell a user little."""
_COLUMNS_LEFT_OUT = ("Target", "Aim", "Beside `consensus`", "ns a pair")
"""Columns with our own targets, and those that follow from the others."""


def figures_only(output: str) -> str:
    """The page gives figures. Our own targets, and whether they are met, stay in the output."""
    lines = []
    kept = None
    for line in output.splitlines():
        if line.startswith("|"):
            cells = [cell.strip() for cell in line[1:-1].split("|")]
            kept = kept or [k for k, title in enumerate(cells) if title not in _COLUMNS_LEFT_OUT]
            line = "| " + " | ".join(cells[k] for k in kept) + " |"
        else:
            kept = None
        if not re.fullmatch(r"- .*: (met|MISSED)", line):
            lines.append(re.sub(r" \(([^()]*: )?(met|MISSED)\)", "", line))
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip()


def for_the_page(output: str, page: str) -> str:
    """A benchmark keeps its first line only if it ran on another machine than the page names."""
    machine, *parts = figures_only(output).split("\n\n")
    parts = [part for part in parts if not part.startswith(_FOR_DEVELOPERS)]
    is_named = machine.partition(";")[0] in page.partition("\n## ")[0]
    return "\n\n".join(parts if parts and is_named else [machine, *parts])


def main(names: list[str]) -> None:
    failed = []
    for name in names or re.findall(r"<!-- bench\.(\w+) -->", PAGE.read_text("utf-8")):
        done = subprocess.run(
            [sys.executable, "-m", f"bench.published.{name}"], capture_output=True, encoding="utf-8"
        )
        print(f"{name}\n{done.stdout}{done.stderr}", flush=True)
        if done.returncode:
            failed.append(name)
        if not done.returncode or "Missed: " in done.stderr:  # a miss is a result, a crash is not
            text = PAGE.read_text("utf-8")
            before, mark, rest = text.partition(f"<!-- bench.{name} -->\n")
            rest = rest[rest.index("<!-- end -->") :]
            PAGE.write_text(f"{before}{mark}{for_the_page(done.stdout, text)}\n{rest}", "utf-8")
    if failed:
        raise SystemExit(f"Missed a target, or failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
