"""Compiled steps of a summary time tree."""

import math

from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from gpuphylo.trees._walks import link_nodes

MEAN, MEDIAN, HPD_LOW, HPD_HIGH, LOWEST, HIGHEST = range(6)


@kernel
def common_ancestor_heights(
    offsets: Array,
    nodes: Array,
    heights: Array,
    summary: tuple[Array, Array],
    scratch: Array,
    out: Array,
) -> None:
    """`out[t, v]` gets the height, in tree t, at which the taxa below the summary's node v meet.

    `summary` has the node codes and the parents of the summary tree.
    """
    codes, summary_parents = summary
    stack = scratch[0]
    parents = scratch[1]
    firsts = scratch[2]
    leaf_of = scratch[3]
    meeting = scratch[4]
    for tree in range(len(offsets) - 1):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        link_nodes(tree_nodes, stack, parents, firsts)
        for node, code in enumerate(tree_nodes):
            if code >= 0:
                leaf_of[code] = node
        meeting[:] = -1
        for node, code in enumerate(codes):
            here = leaf_of[code] if code >= 0 else meeting[node]
            above = summary_parents[node]
            out[tree, node] = heights[offsets[tree] + here]
            if above >= 0:
                other = here if meeting[above] < 0 else meeting[above]
                ancestor = max(here, other)
                while firsts[ancestor] > min(here, other):
                    ancestor = parents[ancestor]
                meeting[above] = ancestor


@kernel
def match_nodes(
    trees: tuple[Array, Array],
    splits: Array,
    taxa: int,
    node_of: Array,
    group: tuple[int, int],
    out: Array,
) -> int:
    """Finds the trees' nodes whose clade is in a group of the summary's nodes. Returns how many.

    The rows of `out` get those nodes, their trees, and their matches' places in the group.
    `splits` has those of the trees' inner nodes but the roots. `node_of` has the summary's node or
    -1 for each taxon, then for each split, and last for the root.
    """
    offsets, codes = trees
    first, stop = group
    count = 0
    entry = 0
    for tree in range(len(offsets) - 1):
        root = offsets[tree + 1] - 1
        for node in range(offsets[tree], root + 1):
            clade = len(node_of) - 1
            if node < root:
                inner = int64(codes[uint64(node)]) >> 63  # a mask, since this cannot be predicted
                split = splits[uint64(min(entry, len(splits) - 1))] if len(splits) else 0
                clade = codes[uint64(node)] & ~inner | (taxa + split) & inner
                entry -= inner
            match = node_of[uint64(clade)]
            out[0, uint64(count)] = node
            out[1, uint64(count)] = tree
            out[2, uint64(count)] = match - first
            count += (first <= match) & (match < stop)
    return count


@kernel
def take_places(nodes: Array, next_places: Array, out: Array) -> None:
    for k, node in enumerate(nodes):
        out[k] = next_places[node]
        next_places[node] += 1


@kernel
def as_padded_rows(offsets: Array, values: Array, out: Array) -> None:
    for row in range(len(out)):
        own = values[offsets[row] : offsets[row + 1]]
        for k in range(len(own)):
            out[row, k] = own[k]
        out[row, len(own) :] = math.nan


@kernel
def weigh_states(
    offsets: Array, states: Array, weights: Array, places: Array, out: tuple[Array, Array, Array]
) -> None:
    """`out` gets the offsets, the distinct states of each node, and their summed weights.

    The state -1 is none. `weights` may be empty. `places` starts as -1 for each state.
    """
    out_offsets, distinct, totals = out
    count = 0
    out_offsets[0] = 0
    for node in range(len(offsets) - 1):
        for at in range(offsets[node], offsets[node + 1]):
            state = states[at]
            if state < 0:
                continue
            if places[state] < out_offsets[node]:
                places[state] = count
                distinct[count] = state
                totals[count] = 0.0
                count += 1
            totals[places[state]] += weights[at] if len(weights) else 1.0
        out_offsets[node + 1] = count


@helper
def _describe_row(x: Array, w: Array, are_counts: bool, out: Array) -> None:
    """The statistics of sorted values `x`, whose NaN come last. `w` has their weights.

    The 95 % HPD interval is the first narrowest that holds that share of the weight, which is
    rounded if weights count trees. With no values, `out` stays as it is.
    """
    size = 0
    total = 0.0
    weighted = 0.0
    while size < len(x) and not math.isnan(x[size]):
        total = total + w[size]
        weighted = weighted + w[size] * x[size]
        size = size + 1
    if not size:
        return
    out[MEAN] = weighted / total if x[0] < x[size - 1] else x[0]
    out[LOWEST] = x[0]
    out[HIGHEST] = x[size - 1]
    middle = 0
    below = w[0]
    slack = 1e-11 * total
    while below < total / 2 - slack:
        below = below + w[middle + 1]
        middle = middle + 1
    is_even = below <= total / 2 + slack
    out[MEDIAN] = (x[middle] + x[min(middle + 1, size - 1)]) / 2 if is_even else x[middle]
    wanted = math.floor(0.95 * total + 0.5) if are_counts else 0.95 * total
    stop = 0
    inside = 0.0
    narrowest = math.inf
    for start in range(size):
        while stop < size and inside < wanted - slack:
            inside = inside + w[stop]
            stop = stop + 1
        if inside >= wanted - slack and (not start or x[stop - 1] - x[start] < narrowest):
            narrowest = x[stop - 1] - x[start]
            out[HPD_LOW] = x[start]
            out[HPD_HIGH] = x[stop - 1]
        inside -= w[start]


@kernel
def describe(values: Array, weights: Array, are_counts: bool, out: Array) -> None:
    """`weights` has a row for each row of `values`, or one for all."""
    for row in range(len(out)):
        _describe_row(values[row], weights[min(row, len(weights) - 1)], are_counts, out[row])
