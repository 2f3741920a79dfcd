"""`--max-memory`, and jobs that cannot fit."""

import inspect
import re
import subprocess

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import COMMAND


def test_jobs_that_cannot_fit_are_refused_with_the_ways_out(tmp_path):
    trees = gp.parse_trees("((A,B),C,D);" * 3)[np.zeros(3_000_000, int)]
    with pytest.raises(
        gp.InputError, match=r"32\.7 TiB.*-o.*--condensed.*--dtype.*--thin.*--summary.*nearest"
    ):
        gp.distances(trees)
    with pytest.raises(gp.InputError, match=r"m\.npy would take 32\.7 TiB, and its disk has"):
        gp.distances(trees, out=tmp_path / "m.npy")
    assert not list(tmp_path.iterdir())
    with pytest.raises(gp.InputError, match="--max-memory must be a size"):
        gp.nearest(trees, max_memory="plenty")


@pytest.mark.slow
def test_the_budget_covers_reading(tmp_path):
    (tmp_path / "t.nwk").write_text(gp.simulate(taxa=500, trees=100, nni=100).to_newick() * 700)

    def run(budget, *words):
        return subprocess.run(
            [*COMMAND, *words, tmp_path / "t.nwk", "--max-memory", budget, "--json"],
            capture_output=True,
            text=True,
        )

    assert re.search(
        r"this job would take .* --max-memory allows 20\.0 MiB", run("20M", "info").stderr
    )
    refused = run("330M", "stability")
    assert refused.returncode == 2
    assert re.search(r"t\.nwk: reading on would take .*MiB.*--thin", refused.stderr)
    assert run("1G", "consensus", "--thin", "100").returncode == 0


@pytest.mark.slow
def test_an_unforeseen_overrun_stops_the_command():
    code = """
import sys, time, gpuphylo as gp
from gpuphylo.cli import info, main
def run(args):
    gp.info(gp.simulate())
    return b"x" * (600 << 20), [time.sleep(0.01) for _ in range(3000)]
info.run = run
sys.argv[1:] = ["info", "t.nwk", "--max-memory", "500M"]
main.run()
"""
    done = subprocess.run([COMMAND[0], "-c", code], capture_output=True, text=True)
    assert done.returncode == 2
    assert "because --max-memory allows 500.0 MiB" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "trees", "moves"),
    [("consensus", 6000, 30), ("splits", 2000, 3000), ("distance --summary", 6000, 3000)],
)
def test_the_size_that_a_refusal_names_is_enough(tmp_path, command, trees, moves):
    gp.simulate(taxa=200, trees=trees, nni=moves, lengths=True).write(path := tmp_path / "t.nwk.gz")

    def run(budget):
        words = [*COMMAND, *command.split(), path, "--max-memory", budget]
        return subprocess.run(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)

    size = re.search(r"([\d.]+ [MG]iB) of memory in all", run("50M").stderr)[1]
    assert run(size).returncode == 0


def test_every_analysis_takes_a_budget():
    trees = gp.simulate(taxa=8, trees=8)
    functions = [getattr(gp, name) for name in gp.__all__ if name.islower()]
    for function in functions:
        parameters = inspect.signature(function).parameters
        if any("TreeScan" in repr(one.annotation) for one in parameters.values()):
            assert "max_memory" in parameters, function
    with pytest.raises(gp.InputError, match="--max-memory allows 1\\.0 MiB"):
        gp.consensus(trees, max_memory="1M")
