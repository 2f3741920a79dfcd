"""This checkout beside an earlier commit: the same jobs in turn, which must give the same answers.

Usage: python -m bench.earlier COMMIT
"""

import argparse
import contextlib
import hashlib
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from bench.common import (
    GPUPHYLO,
    HERE,
    OUT,
    REAL,
    input_file,
    process,
    race,
    require,
)
from bench.results import Results, Table, Target, report

ROUNDS = 10
NOISE = 1.1
"""A job counts as slower if its best time is over this many times the earlier one."""

# Runs in each checkout. It evaluates a line, and answers with the time and a digest of the value.
WORKER = """
import hashlib, json, sys, time, warnings
import gpuphylo as gp
warnings.simplefilter("ignore")
files = json.loads(sys.argv[1])
read = lambda name: gp.read_trees(files[name])
for line in sys.stdin:
    start = time.perf_counter()
    value = eval(line)
    seconds = time.perf_counter() - start
    if hasattr(value, "to_newick"):
        value = value.to_newick().encode()
    elif hasattr(value, "to_frame"):
        value = value.to_frame().to_csv().encode()
    value = hashlib.sha256(value).hexdigest()
    print(json.dumps([seconds, value]), flush=True)
"""

CALLS = {
    "RF, boot500": "gp.distances(read('boot500'), device='cpu')",
    "RF, boot2500": "gp.distances(read('boot2500'), device='cpu')",
    "RF, random500": "gp.distances(read('random500'), device='cpu')",
    "Weighted RF, 3,000 of post300": "gp.distances(read('post300'), metric='wrf', device='cpu')",
    "Sketched RF, boot2500": "gp.distances(read('boot2500'), approx=0.1, device='cpu')",
    "Majority consensus, boot500": "gp.consensus(read('boot500'), device='cpu')",
    "Greedy consensus, boot2500": "gp.consensus(read('boot2500'), method='greedy', device='cpu')",
    "TBE, boot350": "gp.support(read('best350'), read('boot350'), method='tbe', device='cpu')",
    "IC, boot350": "gp.support(read('best350'), read('boot350'), method='ic', device='cpu')",
    "Bootstopping, boot2500": "gp.bootstop(read('boot2500'), device='cpu')",
    "Rogues, boot350": "gp.find_rogues(read('boot350'), device='cpu')",
    "Rogues, greedy": "gp.find_rogues(read('boot350'), consensus='greedy', device='cpu')",
    "Rogues, BMA": "gp.find_rogues(read('boot350'), method='bma', device='cpu')",
    "Rogues, thorough": "gp.find_rogues(read('boot350'), method='thorough', device='cpu')",
}


def checkout(commit: str) -> Path:
    folder = OUT / f"commit-{commit}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
    return folder


@contextlib.contextmanager
def worker(folder: Path, files: dict[str, Path]) -> Iterator[Callable[[str], Any]]:
    """A function that evaluates a call with the package in `folder`."""
    command = [sys.executable, "-c", WORKER, json.dumps(files, default=str)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True) as child:

        def evaluate(call: str) -> Any:
            print(call, file=child.stdin, flush=True)
            assert child.stdout
            return json.loads(child.stdout.readline())

        yield evaluate


def warm_calls(folders: list[Path]) -> Iterator[tuple[str, list[float]]]:
    files = {name: input_file(name) for name in ("boot500", "boot2500", "random500", "boot350")}
    files |= {"post300": input_file("post300", 3000), "best350": Path(f"{files['boot350']}.best")}
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(worker(folder, files)) for folder in folders]
        for name, call in CALLS.items():
            # They swap the lead, since the second finds the memory that the first has just freed.
            steps = (1, -1) * (ROUNDS // 2)
            answers = [[evaluate(call) for evaluate in workers[::step]][::step] for step in steps]
            require(len({digest for turn in answers for _, digest in turn}) == 1, name)
            yield name, [min(seconds for seconds, _ in one) for one in zip(*answers, strict=True)]


def small_input() -> Path:
    return REAL / "raxml_150.bs" if REAL.is_dir() else input_file("boot350")


def whole_commands(folders: list[Path]) -> Iterator[tuple[str, list[float]]]:
    small = small_input()
    matrix = OUT / "earlier.npy"
    on_cpu = ["--device", "cpu"]
    for name, words in {
        "`--version`": ["--version"],
        f"`distance {small.name}`": ["distance", small, "-o", matrix, *on_cpu],
        f"`consensus {small.name}`": ["consensus", small, *on_cpu],
        f"`rogues {small.name}`": ["rogues", small, *on_cpu],
        "`distance boot500`": ["distance", input_file("boot500"), "-o", matrix, *on_cpu],
        "`consensus pandemic100k`": ["consensus", input_file("pandemic100k"), *on_cpu],
    }.items():
        runs = [partial(process, [*GPUPHYLO, *words], folder) for folder in folders]
        answers = {
            (run().stdout, matrix in words and hashlib.sha256(matrix.read_bytes()).digest())
            for run in runs
        }
        require(len(answers) == 1 or words == ["--version"], name)
        yield name, race(ROUNDS, *runs)
    matrix.unlink()


def same_answers(now: str, then: str) -> bool:
    """Later releases may add keys and columns."""
    if now.startswith("{"):
        return json.loads(then).items() <= json.loads(now).items()
    return all(map(str.startswith, now.splitlines(), then.splitlines()))


def reductions(folders: list[Path]) -> Iterator[tuple[str, list[float]]]:
    for job in ("distance --summary --json", "nearest -k 15"):
        name = f"`{job} boot500`"
        command = [*GPUPHYLO, *job.split(), input_file("boot500"), "--device", "cpu"]
        runs = [partial(process, command, folder) for folder in folders]
        now, then = (run().stdout for run in runs)
        require(same_answers(now, then), name)
        yield name, race(ROUNDS, *runs)


def first_runs(folders: list[Path]) -> Iterator[tuple[str, list[float]]]:
    small = small_input()

    def with_empty_cache(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as empty:
            words = ["distance", small, "-o", Path(empty, "rf.npy"), "--device", "cpu"]
            process(["env", f"NUMBA_CACHE_DIR={empty}", *GPUPHYLO, *words], folder)

    runs = [partial(with_empty_cache, folder) for folder in folders]
    # Two rounds only, as each run compiles for seconds.
    yield f"`distance {small.name}`, the first time", race(2, *runs)


def results(commit: str) -> Results:
    folders = [HERE.parent, checkout(commit)]
    rows = []
    jobs = chain(
        warm_calls(folders), whole_commands(folders), reductions(folders), first_runs(folders)
    )
    for name, (now, then) in jobs:
        rows.append([name, now, then, f"{now / then:.2f}"])
        yield Target(f"{name}: no slower", now < NOISE * then)
    yield Table(["Job", "Now (s)", f"{commit} (s)", "Ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m bench.earlier")
    parser.add_argument("commit", metavar="COMMIT", help="the commit to race this checkout against")
    report(results(parser.parse_args().commit))
