"""Trees from arrays of parents, with no Newick in between."""

from collections.abc import Sequence

import numpy as np

from cpu_fallback.jit import Array, kernel
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import row_of
from gpuphylo.trees.node_table import NodeTable


@kernel
def _to_postorder(offsets: Array, parents: Array, scratch: Array, codes: Array, out: Array) -> None:
    """`out` gets each node's place. Children keep the order of their numbers, and so do leaves."""
    waiting = scratch[0]
    sizes = scratch[1]
    rising = scratch[2]
    for tree in range(len(offsets) - 1):
        start = offsets[tree]
        nodes = offsets[tree + 1] - offsets[tree]
        own = parents[start : start + nodes]
        places = out[start : start + nodes]
        waiting[: nodes + 1] = 0  # the root's parent, -1, has the first entry
        for parent in own:
            waiting[parent + 1] += 1
        listed = 0
        for node in range(nodes):
            sizes[node] = 1
            rising[listed] = node
            codes[start + node] = -waiting[node + 1] if waiting[node + 1] else listed
            listed += waiting[node + 1] == 0
        for k in range(nodes - 1):  # a parent is listed once all its children are
            parent = own[rising[k]]
            sizes[parent] += sizes[rising[k]]
            waiting[parent + 1] -= 1
            if waiting[parent + 1] == 0:
                rising[listed] = parent
                listed += 1
        for node in range(nodes):  # the nodes below its elder siblings
            places[node] = waiting[own[node] + 1] if own[node] >= 0 else 0
            waiting[own[node] + 1] += sizes[node]
        for k in range(nodes - 2, -1, -1):
            places[rising[k]] += places[own[rising[k]]]
        for node in range(nodes):
            places[node] += start + sizes[node] - 1


def _check_parents(offsets: Array, parents: Array, what: str) -> None:
    sizes = np.diff(offsets)
    starts = np.repeat(offsets[:-1], sizes)

    def refuse(flags: Array, cause: str) -> None:
        if flags.any():
            tree = row_of(offsets, at := int(flags.argmax()))
            facts = {"node": at - offsets[tree], "parent": parents[at], "last": sizes[tree] - 1}
            raise InputError(f"{what}, tree {tree + 1}: {cause.format(**facts)}.")

    if (sizes < 3).any():
        raise InputError(f"{what}, tree {(sizes < 3).argmax() + 1}: it has fewer than three nodes.")
    is_outside = (parents < -1) | (parents >= np.repeat(sizes, sizes))
    refuse(is_outside, "node {node} has the parent {parent}, but the nodes go from 0 to {last}")
    is_root = parents == -1
    roots_so_far = np.cumsum(is_root)
    roots_so_far -= (roots_so_far - is_root)[starts]
    refuse(is_root & (roots_so_far > 1), "node {node} is a second root; only one may have -1")
    above = np.where(is_root, np.arange(len(parents)), starts + parents)
    for _ in range(int(sizes.max()).bit_length()):  # each round doubles the steps
        if is_root[above].all():
            return
        above = above[above]
    refuse(~is_root[above], "from node {node}, the parents lead into a cycle and to no root")


def table_from_parents(
    offsets: Array, parents: Array, lengths: Array | None, taxa: Sequence[str] | None, what: str
) -> NodeTable:
    """Tree t has the nodes from `offsets[t]`. Its k-th leaf gets the number k."""
    _check_parents(offsets, parents, what)
    codes = np.empty(len(parents), np.int32)
    places = np.empty(len(parents), np.int64)
    scratch = np.empty((3, np.diff(offsets).max() + 1), np.int64)
    _to_postorder(offsets, parents, scratch, codes, places)
    nodes = np.empty_like(codes)
    nodes[places] = codes
    table = NodeTable(offsets, nodes)
    leaves = table.leaf_counts()
    if (is_wrong := leaves < 2 if taxa is None else leaves != len(taxa)).any():
        tree = int(is_wrong.argmax())
        expected = "two are needed" if taxa is None else f"taxa has {len(taxa):,} names"
        raise InputError(
            f"{what}, tree {tree + 1}: its leaves are {leaves[tree]:,}, and {expected}."
        )
    if lengths is None:
        return table
    if np.isinf(lengths).any():
        tree = row_of(offsets, int(np.isinf(lengths).argmax()))
        raise InputError(f"{what}, tree {tree + 1}: a branch length is infinite.")
    ordered = np.empty(len(nodes))
    ordered[places] = lengths
    ordered[offsets[1:] - 1] = np.nan  # a root has no branch
    return table.with_lengths(ordered)
