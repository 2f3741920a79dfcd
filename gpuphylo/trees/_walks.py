"""Compiled passes over trees in postorder. None recurses."""

import math

from cpu_fallback.jit import Array, int32, int64, kernel, uint64


@kernel
def renumber_taxa(nodes: Array, numbers: Array, out: Array) -> int:
    """Returns the number of leaves."""
    leaves = len(nodes)
    for k in range(len(nodes)):
        node = int64(nodes[k])
        inner = node >> 63  # a mask, because a branch here could not be predicted
        out[k] = (numbers[uint64(node & ~inner)] & ~inner) | (node & inner)
        leaves += inner
    return leaves


@kernel
def count_leaves(offsets: Array, nodes: Array, out: Array) -> None:
    for tree in range(len(out)):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        leaves = int32(0)
        for k in range(len(tree_nodes)):
            leaves = int32(leaves + (tree_nodes[k] >= 0))
        out[tree] = leaves


@kernel
def count_flagged_leaves(offsets: Array, nodes: Array, flags: Array, out: Array) -> None:
    """The first of `flags` is False, and stands for inner nodes. Taxon t has flag t + 1."""
    for tree in range(len(out)):
        count = 0
        for node in nodes[offsets[tree] : offsets[tree + 1]]:
            code = int64(node)
            count += flags[uint64((code + 1) & ~(code >> 63))]
        out[tree] = count


@kernel
def repeats_a_split(offsets: Array, nodes: Array, rooted: bool) -> bool:
    """Whether some node has one child, or some unrooted tree's root has two."""
    found = False
    for tree in range(0 if rooted else len(offsets) - 1):
        found |= nodes[offsets[tree + 1] - 1] == -2
    all_nodes = nodes[offsets[0] : offsets[-1]]
    for k in range(0 if found else len(all_nodes)):
        found |= all_nodes[k] == -1
    return found


@kernel
def find_root_children(offsets: Array, nodes: Array, out: Array) -> None:
    """The second child is just before the root, and the first just before that one's subtree."""
    for tree in range(len(out)):
        root = offsets[tree + 1] - 1
        out[tree] = -1
        if nodes[root] != -2:
            continue
        node = root - 1
        unfinished = 1
        while unfinished:
            unfinished += max(-nodes[node], 0) - 1
            node -= 1
        out[tree, 0] = node
        out[tree, 1] = root - 1


@kernel
def link_nodes(nodes: Array, stack: Array, parents: Array, firsts: Array) -> None:
    """For one tree: each node's parent (-1 at the root), and the first node of its subtree."""
    top = 0
    for node in range(len(nodes)):
        firsts[node] = node
        parents[node] = -1
        for _ in range(-nodes[node]):
            top -= 1
            parents[stack[top]] = node
            firsts[node] = firsts[stack[top]]
        stack[top] = node
        top += 1


@kernel
def checksum_trees(offsets: Array, nodes: Array, lengths: Array, bits: Array, out: Array) -> None:
    """`bits` are those of `lengths`. A missing length counts as if there were no such column."""
    for tree in range(len(out)):
        total = uint64(0)
        factor = uint64(1)
        for node in range(uint64(offsets[tree]), uint64(offsets[tree + 1])):
            value = uint64(nodes[node] + 1)
            if len(lengths) and not math.isnan(lengths[node]):
                value += bits[node] ^ (bits[node] >> uint64(31))
            factor += uint64(0x9E3779B97F4A7C16)
            total += value * (factor ^ (factor >> uint64(32)) | uint64(1))
        out[tree] = total
