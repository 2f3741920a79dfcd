"""Making bit matrices from lists, and taking them apart again."""

import numpy as np

from cpu_fallback.jit import Array, kernel, uint64


@kernel
def pack_bits(offsets: Array, columns: Array, out: Array) -> None:
    """Row i of `out` (rows, words; uint64) gets the bits `columns[offsets[i] : offsets[i + 1]]`.

    Column c is bit `c % 64` of word `c // 64`, here and in every bit matrix.
    """
    for row in range(out.shape[0]):
        for word in range(out.shape[1]):
            out[row, word] = 0
        for entry in range(offsets[row], offsets[row + 1]):
            column = columns[entry]
            out[row, column >> 6] |= uint64(1) << uint64(column & 63)


@kernel
def pack_leaves(nodes: Array, starts: Array, stops: Array, taxa: int, out: Array) -> None:
    """Row i of `out` (uint64) gets the taxa among `nodes[starts[i] : stops[i]]` (int32).

    A node is a leaf if it is from 0 to `taxa` - 1. Other nodes are skipped.
    """
    for row in range(out.shape[0]):
        for word in range(out.shape[1]):
            out[row, word] = 0
        for node in nodes[starts[row] : stops[row]]:
            if 0 <= node < taxa:
                out[row, node >> 6] |= uint64(1) << uint64(node & 63)


def unpack_bits(bits: Array, out: Array) -> None:
    """`out[i, j]` (uint8) gets bit j of row i of `bits`."""
    out[:] = np.unpackbits(bits.view(np.uint8), axis=1, count=out.shape[1], bitorder="little")


def count_bits(bits: Array, out: Array) -> None:
    """`out[i]` (int32) gets the number of bits set in row i."""
    np.bitwise_count(bits).sum(axis=1, dtype=np.int32, out=out)
