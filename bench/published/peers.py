"""Running other programs, each in a folder of its own."""

import shutil
import sys
import tempfile
from pathlib import Path

from bench.common import process
from gpuphylo.runtime.parallel import thread_count


def peer(*names: str) -> str:
    found = next(filter(None, map(shutil.which, names)), None)
    return found or sys.exit(f"Install {names[-1]} to run this benchmark.")


def run_in_folder(command: list, result: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        process(command, folder)
        return Path(folder, result).read_text()


def raxml(result: str, *options: object) -> str:
    program = [
        peer("raxmlHPC-PTHREADS-AVX", "raxmlHPC-PTHREADS", "raxmlHPC"),
        "-T",
        max(thread_count(None), 2),
    ]
    return run_in_folder(
        [*program, "-m", "GTRCAT", "-p", "1", "-n", "x", *options], f"RAxML_{result}.x"
    )


def roguenarok(path: Path, *options: object, threaded: bool = True) -> tuple[float, float, list]:
    """The first and last RBIC that it reports, and the taxa that it drops."""
    program = [peer("roguenarok-parallel"), "-T", max(thread_count(None), 2)]
    program = program if threaded else [peer("roguenarok-single")]
    table = run_in_folder([*program, "-i", path, "-n", "x", *options], "RogueNaRok_droppedRogues.x")
    rows = [line.split("\t") for line in table.splitlines()[1:]]
    dropped = [name for row in rows[1:] for name in row[2].split(",")]
    return float(rows[0][-1]), float(rows[-1][-1]), dropped
