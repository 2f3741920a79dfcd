"""Compiled passes over trees in postorder. None recurses."""

from cpu_fallback.jit import Array, int32, int64, kernel, uint64


@kernel
def renumber_taxa(nodes: Array, numbers: Array, out: Array) -> None:
    for k in range(len(nodes)):
        node = int64(nodes[k])
        inner = node >> 63  # a mask, because a branch here could not be predicted
        out[k] = (numbers[uint64(node & ~inner)] & ~inner) | (node & inner)


@kernel
def count_leaves(offsets: Array, nodes: Array, out: Array) -> None:
    for tree in range(len(out)):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        leaves = int32(0)
        for k in range(len(tree_nodes)):
            leaves = int32(leaves + (tree_nodes[k] >= 0))
        out[tree] = leaves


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
