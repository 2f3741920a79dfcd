import dataclasses
import random
import sys
from pathlib import Path

import gpuphylo as gp
from tests import naive

DATA = Path(__file__).parent / "data"
COMMAND = [sys.executable, "-m", "gpuphylo"]
THREE = "((A,B),C,(D,(E,F)));\n((A,C),B,(D,(E,F)));\n((A,B),D,(C,(E,F)));\n"
THREE_RF = [[0, 2, 2], [2, 0, 4], [2, 4, 0]]


def load(forest):
    return gp.parse_trees(naive.newick(tree) for tree in forest)


def sample(seed, taxa, count, **style):
    """The same seeded trees for the oracle and for the package."""
    forest = naive.forest(random.Random(seed), taxa, count, **style)
    return forest, load(forest)


def unload(trees):
    return [naive.parse(line) for line in trees.to_newick().splitlines()]


def engine_for(device, threads=2, tile_size=None):
    from gpuphylo.engine.devices import choose_engine

    return dataclasses.replace(choose_engine(device, threads, False), tile_size=tile_size)
