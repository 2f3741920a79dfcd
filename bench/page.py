"""Runs benchmarks, and puts what they print between their marks in the manual.

Usage: python -m bench.page [NAME...]   (default: all of them)
"""

import re
import subprocess
import sys

from bench.common import HERE

PAGES = [HERE.parent / "docs" / name for name in ("performance.md", "gpu.md")]


def without_targets(output: str) -> str:
    """The page gives figures. Our own targets, and whether they are met, stay in the output."""
    lines, kept = [], None
    for line in output.splitlines():
        if line.startswith("|"):
            cells = [cell.strip() for cell in line[1:-1].split("|")]
            kept = kept or [k for k, title in enumerate(cells) if title not in ("Target", "Aim")]
            line = "| " + " | ".join(cells[k] for k in kept) + " |"
        else:
            kept = None
        if not re.fullmatch(r"- .*: (met|MISSED)", line):
            lines.append(re.sub(r" \(([^()]*: )?(met|MISSED)\)", "", line))
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip()


def main(names: list[str]) -> None:
    failed = []
    marks = re.compile(r"<!-- bench\.(\w+) -->")
    pages = {name: page for page in PAGES for name in marks.findall(page.read_text("utf-8"))}
    for name in names or pages:
        done = subprocess.run(
            [sys.executable, "-m", f"bench.{name}"], capture_output=True, encoding="utf-8"
        )
        print(f"{name}\n{done.stdout}{done.stderr}", flush=True)
        if done.returncode:
            failed.append(name)
        if not done.returncode or "Missed: " in done.stderr:  # a miss is a result, a crash is not
            text = pages[name].read_text("utf-8")
            before, mark, rest = text.partition(f"<!-- bench.{name} -->\n")
            rest = rest[rest.index("<!-- end -->") :]
            pages[name].write_text(f"{before}{mark}{without_targets(done.stdout)}\n{rest}", "utf-8")
    if failed:
        raise SystemExit(f"Missed a target, or failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
