"""Incidence lists to bit matrices."""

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
