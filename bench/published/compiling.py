"""`doctor --compile` from an empty cache. After it, no example may compile anything."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.common import GPUPHYLO, HERE, process
from bench.results import Results, Target, report

BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)


def run_examples(page: Path, folder: Path) -> None:
    """In one process, as the commands' own start would take most of the time."""
    lines = ["import matplotlib; matplotlib.use('agg')", "from gpuphylo.cli.main import main"]
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        commands = (f"assert not main({shlex.split(line)[1:]})" for line in code.splitlines())
        lines += commands if language == "sh" else [code]
    shutil.copytree(HERE.parent / "examples/data", folder)
    subprocess.run(
        [sys.executable, "-c", "\n".join(lines)], cwd=folder, check=True, capture_output=True
    )


def results() -> Results:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(cache := Path(folder, "cache"))
        cold, again = (process([*GPUPHYLO, "doctor", "--compile"]).seconds for _ in range(2))
        before = set(cache.rglob("*.nbc"))
        for page in (HERE.parent / "README.md", *(HERE.parent / "docs").glob("*.md")):
            run_examples(page, Path(folder, page.stem))
        late = sorted(path.name for path in set(cache.rglob("*.nbc")) - before)
    yield (
        f"`doctor --compile` makes {len(before)} kernels in {cold:.0f} s, and takes {again:.0f} s "
        f"when they are there. After it, the manual's examples compile {len(late)}."
    )
    yield Target(f"the examples compile nothing (found: {' '.join(late) or 'none'})", not late)


if __name__ == "__main__":
    report(results())
