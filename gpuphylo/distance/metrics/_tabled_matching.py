"""Compiled CID from a table of the costs of distinct splits. See `cpu_fallback/matching.py`."""

from cpu_fallback import assignment
from cpu_fallback.jit import Array, helper, kernel, uint32, uint64


@kernel
def fill_table(
    overlaps: Array, sizes_a: Array, sizes_b: Array, taxa: int, logs: Array, shift: int, out: Array
) -> None:
    """`out[s, t]` gets the cost of two splits that share `overlaps[s, t]` taxa."""
    for s in range(out.shape[0]):
        row = out[s]
        a = sizes_a[s]
        rounded_own = logs[a] + logs[taxa - a] + ((1 << shift) >> 1)
        for t in range(len(row)):
            shared = overlaps[s, t]
            b = sizes_b[t]
            together = logs[uint32(shared)] + logs[uint32(taxa - a - b + shared)]
            together += logs[uint32(a - shared)] + logs[uint32(b - shared)]
            row[t] = (
                rounded_own + logs[uint32(b)] + logs[uint32(taxa - b)] - 2 * together
            ) >> shift


@helper
def _list_differences(
    ids_a: Array, rows: Array, ids_b: Array, columns: Array, empty: tuple[int, int], out: Array
) -> int:
    """List the splits that only one tree has, as rows and as columns of the costs.

    The shorter list is filled up with the empty split. Returns the length of both.
    """
    a = b = only_a = only_b = 0
    while a < len(ids_a) and b < len(ids_b):  # with no branch, since none could be predicted
        id_a = ids_a[uint64(a)]
        id_b = ids_b[uint64(b)]
        out[0, uint64(only_a)] = rows[uint64(a)]
        out[1, uint64(only_b)] = columns[uint64(b)]
        only_a = only_a + (id_a < id_b)
        only_b = only_b + (id_b < id_a)
        a, b = a + (id_a <= id_b), b + (id_b <= id_a)
    size = max(only_a + len(ids_a) - a, only_b + len(ids_b) - b)
    for k in range(size - only_a):
        out[0, only_a + k] = rows[a + k] if a + k < len(rows) else empty[0]
    for k in range(size - only_b):
        out[1, only_b + k] = columns[b + k] if b + k < len(columns) else empty[1]
    return size


@kernel
def match_from_table(
    costs: Array,
    trees_a: tuple[Array, Array, Array],
    trees_b: tuple[Array, Array, Array],
    upper: bool,
    lists: Array,
    scratch: assignment.Scratch,
    out: Array,
) -> None:
    """`out[i, j]` gets the least cost.

    Trees are their offsets, their splits in ascending order, and the places of those in the table,
    whose last row and column are those of the empty split.
    """
    empty = (costs.shape[0] - 1, costs.shape[1] - 1)
    for i in range(out.shape[0]):
        a = slice(trees_a[0][i], trees_a[0][i + 1])
        for j in range(i if upper else 0, out.shape[1]):
            b = slice(trees_b[0][j], trees_b[0][j + 1])
            size = _list_differences(
                trees_a[1][a], trees_a[2][a], trees_b[1][b], trees_b[2][b], empty, lists
            )
            width = assignment.stride(size)
            columns = lists[1]
            for row in range(size):
                source = costs[lists[0, row]]
                target = scratch.costs[row * width :]
                for k in range(size):
                    target[k] = source[uint64(columns[k])]
            out[i, j] = assignment.least_total(scratch, size) if size else 0
