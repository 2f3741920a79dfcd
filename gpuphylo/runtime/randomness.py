"""Seeded draws that do not change with the NumPy version: they use only a generator's raw bits."""

import numpy as np

from gpuphylo.runtime.arrays import Array


def random_words(shape: tuple[int, ...], *seeds: int) -> Array:
    return np.asarray(np.random.PCG64(list(seeds)).random_raw(shape))


def permutations(size: int, count: int, *seeds: int) -> Array:
    """`count` rows, each a random order of `range(size)`."""
    return np.argsort(random_words((count, size), *seeds), axis=1)


def random_order(count: int, seed: int) -> Array:
    return np.random.default_rng(seed).permutation(count)
