"""The clustering information distance: the least total cost of pairing two trees' splits.

Two splits cost their variation of information. A split with no partner is paired with the empty
split, which costs its entropy. Costs are integers, so the least total is the same on any device.
"""

from cpu_fallback import assignment
from cpu_fallback.jit import Array, helper, kernel, uint32, uint64


@helper
def information_cost(shared: int, size_a: int, size_b: int, taxa: int, logs: Array) -> int:
    """`taxa` times the variation of information of two splits, in the units of `logs`."""
    apart = logs[uint32(size_a)] + logs[uint32(taxa - size_a)]
    apart += logs[uint32(size_b)] + logs[uint32(taxa - size_b)]
    together = logs[uint32(shared)] + logs[uint32(taxa - size_a - size_b + shared)]
    together += logs[uint32(size_a - shared)] + logs[uint32(size_b - shared)]
    return apart - 2 * together


@helper
def shortened(cost: int, shift: int) -> int:
    """Rounded to the nearest multiple of 2**shift, and divided by that."""
    return (cost + ((1 << shift) >> 1)) >> shift


@kernel
def information_costs(
    overlaps: Array, sizes_a: Array, sizes_b: Array, taxa: int, logs: Array, shift: int, out: Array
) -> None:
    """`out[s, t]` (int32 or int64) gets the cost of two splits that share `overlaps[s, t]` taxa.

    `logs[c]` (int64) is c * log2(c) in fixed point. A cost loses its lowest `shift` bits.
    """
    for s in range(out.shape[0]):
        shared, row, size = overlaps[s], out[s], sizes_a[s]
        for t in range(len(row)):
            row[t] = shortened(information_cost(shared[t], size, sizes_b[t], taxa, logs), shift)


@helper
def _list_differences(
    ids_a: Array, rows: Array, ids_b: Array, columns: Array, empty: tuple[int, int], out: Array
) -> int:
    """List the splits that only one tree has, as rows and as columns of the costs.

    The shorter list is filled up with the empty split. Returns the length of both.
    """
    a = b = only_a = only_b = 0
    while a < len(ids_a) and b < len(ids_b):  # with no branch, since none could be predicted
        id_a, id_b = ids_a[uint64(a)], ids_b[uint64(b)]
        out[0, uint64(only_a)], out[1, uint64(only_b)] = rows[uint64(a)], columns[uint64(b)]
        only_a, only_b = only_a + (id_a < id_b), only_b + (id_b < id_a)
        a, b = a + (id_a <= id_b), b + (id_b <= id_a)
    size = max(only_a + len(ids_a) - a, only_b + len(ids_b) - b)
    for k in range(size - only_a):
        out[0, only_a + k] = rows[a + k] if a + k < len(rows) else empty[0]
    for k in range(size - only_b):
        out[1, only_b + k] = columns[b + k] if b + k < len(columns) else empty[1]
    return size


@kernel
def _match_splits(
    costs: Array,
    trees_a: tuple[Array, Array, Array],
    trees_b: tuple[Array, Array, Array],
    upper: bool,
    lists: Array,
    scratch: assignment.Scratch,
    out: Array,
) -> None:
    empty = (costs.shape[0] - 1, costs.shape[1] - 1)
    for i in range(out.shape[0]):
        a = slice(trees_a[0][i], trees_a[0][i + 1])
        for j in range(i if upper else 0, out.shape[1]):
            b = slice(trees_b[0][j], trees_b[0][j + 1])
            size = _list_differences(
                trees_a[1][a], trees_a[2][a], trees_b[1][b], trees_b[2][b], empty, lists
            )
            width, columns = assignment.stride(size), lists[1]
            for row in range(size):
                source, target = costs[lists[0, row]], scratch.costs[row * width :]
                for k in range(size):
                    target[k] = source[uint64(columns[k])]
            out[i, j] = assignment.least_total(scratch, size)


def match_splits(
    costs: Array,
    offsets_a: Array,
    ids_a: Array,
    rows: Array,
    offsets_b: Array,
    ids_b: Array,
    columns: Array,
    upper: bool,
    workspace: Array,
    out: Array,
) -> None:
    """`out[i, j]` (int64) gets the least cost of pairing the splits in which two trees differ.

    Tree i has the splits `ids_a[offsets_a[i] : offsets_a[i + 1]]` (int32), ascending. `rows` has
    each one's row of `costs`, and likewise for the columns. The last row and the last column are
    the empty split's. `workspace` is int64 of the shape (pairs at a time, 7, the longest list).
    With `upper`, cells below the diagonal are left undefined.
    """
    scratch = assignment.scratch_for(workspace.shape[2], costs.dtype.type)
    trees = ((offsets_a, ids_a, rows), (offsets_b, ids_b, columns))
    _match_splits(costs, *trees, upper, workspace[0], scratch, out)
