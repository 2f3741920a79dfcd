"""Compiled work on the ways in which clades divide in two.

Here a clade's number is a taxon's for a leaf, `taxa + split` for a split, and one more for the
root.
"""

import math

from cpu_fallback.jit import Array, kernel, uint64
from cpu_fallback.random_bits import mix
from gpuphylo.splits._hashing import probe


@kernel
def list_divisions(
    offsets: Array, nodes: Array, splits: Array, root: int, stack: Array, keys: Array, out: Array
) -> None:
    """For each inner node of binary trees, `out` gets its clade and its two children's.

    `splits` starts at the first tree's. `keys` gets a fingerprint of the division.
    """
    taxa = (offsets[1] - offsets[0] + 1) // 2
    entry = 0
    row = 0
    for tree in range(len(offsets) - 1):
        top = 0
        for node in range(offsets[tree], offsets[tree + 1]):
            clade = nodes[node]
            if clade < 0:
                clade = root
                top = top - 2
                if node < offsets[tree + 1] - 1:
                    clade = taxa + splits[entry]
                    entry = entry + 1
                low, high = min(stack[top], stack[top + 1]), max(stack[top], stack[top + 1])
                out[row, 0] = clade
                out[row, 1] = low
                out[row, 2] = high
                keys[row, 0] = uint64(low << 32 | high)
                keys[row, 1] = mix(keys[row, 0])
                row = row + 1
            stack[top] = clade
            top = top + 1


@kernel
def add_masses(divisions: Array, weights: Array, masses: Array) -> None:
    """Add each tree's weight to its divisions. Binary trees all have equally many."""
    per_tree = len(divisions) // len(weights)
    for tree, weight in enumerate(weights):
        for division in divisions[tree * per_tree : (tree + 1) * per_tree]:
            masses[division] += weight


@kernel
def describe_clades(divisions: Array, sizes: Array, first_taxa: Array) -> None:
    """Both arrays start filled for the leaves. A clade's division comes after its children's."""
    for row in range(len(divisions)):
        clade = divisions[row, 0]
        one = divisions[row, 1]
        other = divisions[row, 2]
        sizes[clade] = sizes[one] + sizes[other]
        first_taxa[clade] = min(first_taxa[one], first_taxa[other])


@kernel
def find_divisions(
    order: Array,
    group_starts: Array,
    start: int,
    stop: int,
    ordered_keys: Array,
    sizes: Array,
    table: tuple[Array, Array],
    is_known: Array,
    out: Array,
) -> int:
    """Every division of the clades `order[start:stop]` into two known clades.

    `order` groups the clades by their first taxon, and sorts each group by size. One part of a
    division is an earlier clade of the same group, and the XOR of the fingerprints finds the
    other. `is_known` flags the low bits of each known fingerprint, which settles most look-ups.
    Returns the number of divisions, which may be more than `out` holds.
    """
    count = 0
    mask = uint64(len(is_known) - 1)
    for at in range(start, stop):
        clade = order[at]
        high = ordered_keys[0, at]
        low = ordered_keys[1, at]
        for earlier in range(uint64(group_starts[at]), uint64(at)):
            if is_known[(high ^ ordered_keys[0, earlier]) & mask]:
                rest = (high ^ ordered_keys[0, earlier], low ^ ordered_keys[1, earlier])
                one = order[earlier]
                other = probe(table[0], table[1], rest[0], rest[1])[0]
                if other >= 0 and sizes[one] + sizes[other] == sizes[clade]:
                    if count < len(out):
                        out[count, 0] = clade
                        out[count, 1] = one
                        out[count, 2] = other
                    count += 1
    return count


@kernel
def choose_divisions(divisions: Array, gains: Array, scores: Array, best: Array) -> None:
    """`best` gets each clade's division with the highest total gain below it; the first wins ties.

    `divisions` is sorted by the clade's size. A gain has two whole numbers, of which the first
    counts before the second. `scores` starts as 0, and `best` as -1.
    """
    for row in range(len(divisions)):
        clade = divisions[row, 0]
        one = divisions[row, 1]
        other = divisions[row, 2]
        first = gains[row, 0] + scores[one, 0] + scores[other, 0]
        second = gains[row, 1] + scores[one, 1] + scores[other, 1]
        if best[clade] < 0 or (first, second) > (scores[clade, 0], scores[clade, 1]):
            best[clade] = row
            scores[clade, 0] = first
            scores[clade, 1] = second


@kernel
def find_entropies(divisions: Array, log_weights: Array, log_totals: Array, out: Array) -> None:
    """The entropy below each clade, where a tree's chance goes by the product of its weights.

    `divisions` is sorted by the clade's size, and then by the clade. `log_totals` gets the log of
    the summed products of the trees on each clade. It and `out` start as 0.
    """
    start = 0
    while start < len(divisions):
        clade = divisions[start, 0]
        stop = start
        largest = -math.inf
        total = 0.0
        while stop < len(divisions) and divisions[stop, 0] == clade:
            log_weights[stop] += log_totals[divisions[stop, 1]] + log_totals[divisions[stop, 2]]
            largest = max(largest, log_weights[stop])
            stop = stop + 1
        for row in range(start, stop):
            total += math.exp(log_weights[row] - largest)
        log_totals[clade] = largest + math.log(total)
        for row in range(start, stop):
            log_chance = log_weights[row] - log_totals[clade]
            below = out[divisions[row, 1]] + out[divisions[row, 2]]
            out[clade] += math.exp(log_chance) * (below - log_chance)
        start = stop
