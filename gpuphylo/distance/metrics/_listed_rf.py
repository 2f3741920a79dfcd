"""Compiled RF straight from the trees' lists of splits, for few pairs."""

import numpy as np

from cpu_fallback.jit import Array, kernel, uint32
from cpu_fallback.scale import scaled


@kernel
def listed_rf(
    offsets: Array,
    splits: Array,
    first: int,
    others: Array,
    scale: int,
    in_row_tree: Array,
    out: Array,
) -> None:
    """`out[i, j]` gets RF of the trees `first + i` and `others[i, j]`. `in_row_tree` is all 0."""
    for i in range(out.shape[0]):
        row_splits = splits[offsets[first + i] : offsets[first + i + 1]]
        for split in row_splits:
            in_row_tree[split] = 1
        for j in range(out.shape[1]):
            other = splits[offsets[others[i, j]] : offsets[others[i, j] + 1]]
            shared = 0
            for split in other:
                shared += in_row_tree[uint32(split)]
            both = len(row_splits) + len(other)
            out[i, j] = scaled(np.float64(both - 2 * shared), both, scale)
        for split in row_splits:
            in_row_tree[split] = 0
