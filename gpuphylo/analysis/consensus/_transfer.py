"""The compiled step of transfer support."""

from cpu_fallback.jit import Array, kernel, uint32


@kernel
def lower_distances(
    shared: Array,
    sizes_a: Array,
    sizes_b: Array,
    taxa: int,
    splits: Array,
    postings: tuple[Array, Array],
    best: Array,
) -> None:
    """Lower `best[i, t]` to the taxa that must move to turn split i into one that tree t holds.

    `shared` has the common taxa of the splits i and `splits`. Most pairs are no closer than a
    leaf branch is, and are passed over without a look at their trees.
    """
    offsets, trees = postings
    for i in range(shared.shape[0]):
        row = best[i]
        by_leaf = min(sizes_a[i], taxa - sizes_a[i]) - 1
        for j in range(shared.shape[1]):
            apart = sizes_a[i] + sizes_b[j] - 2 * shared[i, j]
            distance = min(apart, taxa - apart)
            if distance < by_leaf:
                for tree in trees[offsets[splits[j]] : offsets[splits[j] + 1]]:
                    row[uint32(tree)] = min(row[uint32(tree)], distance)
