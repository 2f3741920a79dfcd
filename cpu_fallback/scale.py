"""The last step of every RF kernel: from shared splits to the output's scale and type."""

import numpy as np

from cpu_fallback.jit import Array, helper, int32

COUNT = 0
HALF = 1
RATE = 2
SCALES = {"count": COUNT, "half": HALF, "rate": RATE}


@helper
def scaled(distance: float, splits: float, scale: int) -> float:
    """`splits` is the two trees' split counts added together."""
    if scale == RATE:
        return distance / max(splits, 1)
    return distance * 0.5 if scale == HALF else distance


@helper
def finish_row(
    shared: Array, size: int, sizes: Array, own_splits: int, splits: Array, scale: int, out: Array
) -> None:
    """One row of RF = size + size - 2 * shared."""
    if scale == COUNT:  # stays in 32-bit integers, which doubles the lanes
        for j in range(len(out)):
            out[j] = int32(size + sizes[j] - 2 * shared[j])
    else:
        for j in range(len(out)):
            distance = np.float64(int32(size + sizes[j] - 2 * shared[j]))
            out[j] = scaled(distance, own_splits + splits[j], scale)
