"""Compiled exact RF for chosen pairs."""

import numpy as np

from cpu_fallback.jit import Array, kernel, uint32
from cpu_fallback.scale import scaled


@kernel
def listed_rf(
    offsets: Array, splits: Array, first: int, others: Array, scale: int, held: Array, out: Array
) -> None:
    """`out[i, j]` gets RF between the trees `first + i` and `others[i, j]`. `held` is all 0."""
    for i in range(out.shape[0]):
        own = splits[offsets[first + i] : offsets[first + i + 1]]
        for split in own:
            held[split] = 1
        for j in range(out.shape[1]):
            other, shared = splits[offsets[others[i, j]] : offsets[others[i, j] + 1]], 0
            for split in other:
                shared += held[uint32(split)]
            both = len(own) + len(other)
            out[i, j] = scaled(np.float64(both - 2 * shared), both, scale)
        for split in own:
            held[split] = 0
