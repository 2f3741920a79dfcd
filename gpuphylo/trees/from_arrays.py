"""Trees from arrays of parents, with no Newick in between."""

from collections.abc import Sequence

import numpy as np

from cpu_fallback.jit import Array, kernel
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import offsets_of, row_of
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.sides import links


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


NO_NODE = -2


def parent_rows(table: NodeTable, taxa: int) -> tuple[Array, Array]:
    """Each tree's parents and lengths. Taxon t is node t; the inner nodes follow."""
    is_inner = table.nodes < 0
    rows = np.repeat(np.arange(len(table)), np.diff(table.offsets))
    inner_counts = table.count(is_inner)
    numbers = np.where(
        is_inner, taxa + np.cumsum(is_inner) - 1 - offsets_of(inner_counts)[rows], table.nodes
    )
    shape = (len(table), taxa + int(inner_counts.max(initial=0)))
    require_memory(12 * shape[0] * shape[1], "the arrays of parents", fewer_trees(len(table)))
    roots = table.offsets[1:] - 1
    above = numbers[links(table.nodes)[0]]
    above[roots] = -1
    parents = np.full(shape, NO_NODE, np.int32)
    parents[rows, numbers] = above
    lengths = np.full(shape, np.nan)
    if table.lengths.size:
        lengths[rows, numbers] = table.lengths
    return parents, lengths
