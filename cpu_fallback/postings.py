"""The part of a distance that comes from rare splits, through their posting lists.

Row i holds the rare splits `columns[offsets[i] : offsets[i + 1]]`. Split s is in the trees
`posting_trees[posting_offsets[s] : posting_offsets[s + 1]]`, ascending. Column j of `out` stands
for the tree `first_tree + j`.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, kernel, uint64


@helper
def _first_at_least(values: Array, start: int, stop: int, bound: int) -> int:
    if values[start] >= bound:
        return start
    length = stop - start
    while length > 1:  # values[start] < bound throughout; halving this way needs no branch
        half = length >> 1
        start += half * (values[start + half] < bound)
        length -= half
    return start + 1


@helper
def _count_from(start: int, stop: int, posting_trees: Array, first_tree: int, row: Array) -> None:
    for at in range(uint64(start), uint64(stop)):
        j = uint64(posting_trees[at] - first_tree)
        if j >= uint64(len(row)):
            break
        row[j] += 1


@helper
def add_rare_shared(
    columns: Array,
    postings: tuple[Array, Array],
    before: Array,
    after: Array,
    first_tree: int,
    row: Array,
) -> None:
    """Add 1 to `row` for each tree and each of `columns` that it holds.

    For as many columns as `before` and `after` have, the place of `first_tree` in the posting list
    lies between these two.
    """
    offsets, trees = postings
    for column in columns:
        simd.prefetch(trees, offsets[column] + (before[column] if column < len(before) else 0))
    for column in columns:
        start, stop = offsets[column], offsets[column + 1]
        limit = stop
        if column < len(before):
            limit = start + after[column]
            start = start + before[column]
        if start < limit:
            start = _first_at_least(trees, start, limit, first_tree)
        _count_from(start, stop, trees, first_tree, row)


@kernel
def rare_shared(
    offsets: Array,
    columns: Array,
    posting_offsets: Array,
    posting_trees: Array,
    first_tree: int,
    out: Array,
) -> None:
    """`out` (int32) gets the number of rare splits that each pair shares."""
    for i in range(out.shape[0]):
        row = out[i]
        row[:] = 0
        tree_columns = columns[offsets[i] : offsets[i + 1]]
        postings = (posting_offsets, posting_trees)
        no_index = columns[:0]
        add_rare_shared(tree_columns, postings, no_index, no_index, first_tree, row)


@kernel
def rare_weighted(
    offsets: Array,
    columns: Array,
    weights: Array,
    posting_offsets: Array,
    posting_trees: Array,
    posting_weights: Array,
    first_tree: int,
    squared: bool,
    out: Array,
) -> None:
    """`out` (float64) gets what sharing rare splits takes off a pair's sum of rare weights.

    That is |a| + |b| - |a - b| a split, or 2ab if `squared`. Terms are added in column order, so
    the sum does not depend on which tree is the row.
    """
    for i in range(out.shape[0]):
        row = out[i]
        row[:] = 0.0
        for entry in range(offsets[i], offsets[i + 1]):
            column = columns[entry]
            a = weights[entry]
            stop = posting_offsets[column + 1]
            start = _first_at_least(posting_trees, posting_offsets[column], stop, first_tree)
            for at in range(uint64(start), uint64(stop)):
                j = uint64(posting_trees[at] - first_tree)
                if j >= uint64(len(row)):
                    break
                b = posting_weights[at]
                row[j] += 2.0 * (a * b) if squared else (abs(a) + abs(b)) - abs(a - b)
