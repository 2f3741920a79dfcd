import dataclasses
import json
import random
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from tests.oracles import naive

DATA = Path(__file__).parent / "data"
COMMAND = [sys.executable, "-m", "gpuphylo"]
THREE = "((A,B),C,(D,(E,F)));\n((A,C),B,(D,(E,F)));\n((A,B),D,(C,(E,F)));\n"
THREE_RF = [[0, 2, 2], [2, 0, 4], [2, 4, 0]]


class _Optional:
    """A package that is imported on first use. Without it, only the tests that use it skip."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith(("_", "pytest")):  # pytest inspects every global of a test file
            raise AttributeError(attribute)
        return getattr(pytest.importorskip(self._name), attribute)


dendropy = _Optional("dendropy")
sklearn_metrics = _Optional("sklearn.metrics")
openpyxl = _Optional("openpyxl")
xopen = _Optional("xopen")


def stored_cases(kind):
    """(folder, case) for the cases that have "files", or a "command"; see data/README.md."""
    return [
        (path.parent, case)
        for path in sorted(DATA.glob("*/CASES.json"))
        for case in json.loads(path.read_text("utf-8"))
        if kind in case
    ]


def load(forest):
    return gp.parse_trees(naive.newick(tree) for tree in forest)


def sample(seed, taxa, count, **style):
    """The same seeded trees for the oracle and for the package."""
    forest = naive.forest(random.Random(seed), taxa, count, **style)
    return forest, load(forest)


def host(array):
    """A NumPy array, from either device."""
    return array.get() if hasattr(array, "get") else array


def on(device, array):
    if device == "cpu":
        return array
    import cupy

    return cupy.asarray(array)


def unload(trees):
    return [naive.parse(line) for line in trees.to_newick().splitlines()]


def profile_of(trees, rooted=False, threads=1):
    from gpuphylo.splits.profiling import build_profile
    from gpuphylo.trees.treeset import forest_of

    return build_profile(forest_of(trees), rooted, threads)


def plan_of(engine, trees, other=None, **options):
    from gpuphylo.distance.metrics.options import MetricOptions
    from gpuphylo.distance.planning import plan_on

    if options.get("metric") in ("triplet", "kc"):
        options["rooted"] = True
    return plan_on(engine, MetricOptions(**options), trees, *([] if other is None else [other]))


def engine_for(device, threads=2, tile_size=None):
    from gpuphylo.engine.devices import choose_engine

    return dataclasses.replace(choose_engine(device, threads, False), tile_size=tile_size)


def compute(engine, trees, other=None, condensed=False, **measure):
    from gpuphylo.distance import matrix

    job = plan_of(engine, trees, other, **measure).job
    return matrix.in_memory(job, condensed, engine)


class Foreign:
    """An array of some other library."""

    def __init__(self, array):
        self.__dlpack__ = array.__dlpack__
        self.__dlpack_device__ = array.__dlpack_device__


def subtrees(rng, large, count, sizes, moves):
    """Parts of a tree, by the product's pruning, then rearranged."""
    names = sorted(naive.leaves(large))
    trees = load([large])
    parts = (
        gp.prune(trees, keep=rng.sample(names, rng.choice(sizes)), rooted=True)
        for _ in range(count)
    )
    return [naive.perturbed(rng, unload(part)[0], rng.randrange(moves)) for part in parts]


def flags_in(text):
    """Whole options, so that `--min-support` does not pass for `--min`."""
    return set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text))


def run_r(script, folder):
    """What a script that uses ape prints. Without R or ape, the test skips."""
    if not shutil.which("Rscript"):
        pytest.skip("needs R with ape")
    words = ["Rscript", "-e", f"if (!require(ape)) quit(status=3); {script}"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    if done.returncode == 3:
        pytest.skip("needs R with ape")
    assert done.returncode == 0, done.stderr
    return done.stdout


def clock_trees(seed, taxa, count):
    """Rooted binary trees whose tips are all of one age."""
    from scipy.cluster.hierarchy import linkage

    points = np.random.default_rng(seed).random((count, taxa, 3))
    return gp.from_linkage([linkage(own, "average") for own in points], naive.taxon_names(taxa))


def genes_with_a_long_branch():
    """A species tree, and 60 genes that each lack one taxon. Gene 8 has t05 on a long branch."""
    rng = random.Random(1)
    trees = gp.simulate(taxa=20, trees=61, nni=1, lengths=True)
    others = [name for name in trees.taxa if name != "t05"]
    genes = [gp.prune(tree, drop=rng.choice(others)).to_newick() for tree in trees[1:]]
    genes[7] = re.sub(r"t05:[^,)]*", "t05:500", genes[7])
    return trees[0], gp.parse_trees(genes)
