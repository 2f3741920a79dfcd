"""How a matrix is cut into tiles."""

import itertools

import numpy as np
import pytest

from gpuphylo.engine.tiles import even_step, tiles_of


@pytest.mark.parametrize("seed", range(20))
def test_upper_tiles_cover_each_pair_once(seed):
    rng = np.random.default_rng(seed)
    trees, height, width = rng.integers(1, [150, 30, 90]).tolist()
    covered = np.zeros((trees, trees), int)
    for tile in tiles_of(range(trees), trees, (height, width), upper=True):
        assert tile.shape[1] <= max(height, width)
        assert tile.upper or tile.left >= tile.bottom
        covered[tile.rows, tile.columns] += 1
    assert (covered[np.triu_indices(trees)] == 1).all()


def test_no_strip_ends_in_a_sliver():
    tiles = tiles_of(range(1000), 1000, (10, 480), upper=True)
    for _, strip in itertools.groupby(tiles, lambda tile: tile.top):
        widths = [tile.shape[1] for tile in strip]
        assert max(widths) - min(widths) <= 10 * len(widths)


@pytest.mark.parametrize(
    ("length", "most", "unit", "step"),
    [(100, 48, 4, 36), (96, 48, 4, 48), (5, 48, 4, 8), (20, 10, 4, 10)],
)
def test_even_steps(length, most, unit, step):
    assert even_step(length, most, unit) == step
