"""The rivals of a reference tree's splits, found by walking that tree.

The tree is rooted so that each split is a clade. The clades that conflict with another clade C are
then those that hold some of C's taxa and not only those, and that lie below the node where all of
C meets. Finding them takes time in proportion to C, whatever the number of taxa.
"""

from typing import NamedTuple

from cpu_fallback.jit import Array, helper, kernel


class RootedReference(NamedTuple):
    """Its nodes are the taxa, and after them the inner nodes."""

    parents: Array
    sizes: Array
    splits: Array
    """For each node, its split in the reference, or -1."""


@helper
def _conflicts(
    clades: tuple[Array, Array, Array, Array], one: int, other: int, marks: Array
) -> bool:
    """`marks` holds `one` at each taxon of that split."""
    items, spans, nodes, sizes = clades
    shared = 0
    for item in items[nodes[other] + 1 - spans[nodes[other]] : nodes[other]]:
        shared += item < len(marks) and marks[item] == one
    return 0 < shared < min(sizes[one], sizes[other])


@kernel
def add_rivals(
    candidates: Array,
    frequent: int,
    clades: tuple[Array, Array, Array, Array],
    tree: RootedReference,
    scratch: tuple[Array, ...],
    rivals: Array,
) -> None:
    """Append each candidate to the `rivals` of the splits that it conflicts with.

    A row of `rivals` starts as -1. Once it has an entry, it takes only the first `frequent`
    candidates, and only those that conflict with all its entries.

    `scratch` has, for each node, a count that starts as 0 and room for a list; for each taxon, a
    mark that starts as -1; and for each split, the last candidate that it was tested against, and
    the outcome.
    """
    items, spans, nodes, sizes = clades
    inside, touched, marks, tested_against, outcomes = scratch
    for rank, split in enumerate(candidates):
        count = 0
        for taxon in items[nodes[split] + 1 - spans[nodes[split]] : nodes[split]]:
            if taxon < len(marks):
                marks[taxon] = split
                node = tree.parents[taxon]
                while node >= 0:
                    touched[count] = node
                    count += inside[node] == 0
                    inside[node] = inside[node] + 1
                    node = tree.parents[node]
        for node in touched[:count]:
            is_conflict = inside[node] < min(tree.sizes[node], sizes[split])
            inside[node] = 0
            if not is_conflict or tree.splits[node] < 0:
                continue
            row = rivals[tree.splits[node]]
            for place in range(len(row) if rank < frequent else 1):
                rival = row[place]
                if rival < 0:
                    row[place] = split
                    break
                if rank < frequent and tested_against[rival] != split:
                    tested_against[rival] = split
                    outcomes[rival] = _conflicts(clades, split, rival, marks)
                if rank >= frequent or not outcomes[rival]:
                    break
