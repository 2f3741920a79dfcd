from collections import Counter

import numpy as np
from scipy.stats import chisquare

import gpuphylo as gp
from tests.helpers import unload
from tests.oracles import naive


def test_seed_trees_are_uniform_over_topologies():
    trees = [unload(gp.simulate(taxa=6, trees=1, tbr=0, nni=0, seed=s))[0] for s in range(1500)]
    counts = Counter(naive.splits(tree) for tree in trees)
    assert len(counts) == 105
    assert chisquare(list(counts.values())).pvalue > 0.001


def test_one_interchange_changes_one_split_and_reaches_every_neighbour():
    centre = gp.simulate(taxa=9, trees=1, nni=0)
    moved = gp.simulate(taxa=9, trees=300, nni=1)
    assert set(gp.distances(moved, centre).ravel()) == {2}
    assert len({naive.splits(tree) for tree in unload(moved)}) == 2 * (9 - 3)


def test_one_tbr_move_leaves_two_subtrees_intact():
    base = unload(gp.simulate(taxa=12, trees=1, tbr=0, nni=0))[0]
    everyone = naive.leaves(base)
    changed = 0
    for tree in unload(gp.simulate(taxa=12, trees=60, islands=60, tbr=1, nni=0)):
        changed += naive.splits(tree) != naive.splits(base)
        cuts = {side for side, _ in naive.branches(base)} & {s for s, _ in naive.branches(tree)}
        assert any(
            all(
                naive.splits(tree, keep=part) == naive.splits(base, keep=part)
                for part in (cut, everyone - cut)
            )
            for cut in cuts
        )
    assert changed > 30


def test_islands_are_apart_and_rogues_alone_wander():
    distances = gp.distances(gp.simulate(taxa=80, trees=30, islands=3, nni=3))
    same = np.arange(30)[:, None] // 10 == np.arange(30) // 10
    assert distances[same].max() <= 12 < distances[~same].min()
    trees = gp.simulate(taxa=20, trees=30, nni=0, rogues=2)
    stable = [name for name in trees.taxa if not name.startswith("rogue")]
    assert len(stable) == 18
    assert len({naive.splits(tree, keep=stable) for tree in unload(trees)}) == 1
    assert len({naive.splits(tree) for tree in unload(trees)}) > 20


def test_the_seed_decides(cli):
    first, again, other = (cli("simulate", "--lengths", "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other
