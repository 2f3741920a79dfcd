"""Compiled passes over trees in postorder. None recurses."""

import math

from cpu_fallback.jit import Array, helper, int32, int64, kernel, uint64


@kernel
def renumber_taxa(nodes: Array, numbers: Array, out: Array) -> None:
    for k in range(len(nodes)):
        node = int64(nodes[k])
        inner = node >> 63  # a mask, because a branch here could not be predicted
        out[k] = (numbers[uint64(node & ~inner)] & ~inner) | (node & inner)


@kernel
def count_leaves(offsets: Array, nodes: Array, out: Array) -> None:
    for tree in range(len(out)):
        own, leaves = nodes[offsets[tree] : offsets[tree + 1]], int32(0)
        for k in range(len(own)):
            leaves = int32(leaves + (own[k] >= 0))
        out[tree] = leaves


@kernel
def link_nodes(nodes: Array, stack: Array, parents: Array, firsts: Array) -> None:
    """For one tree: each node's parent (-1 at the root), and the first node of its subtree."""
    top = 0
    for node in range(len(nodes)):
        firsts[node], parents[node] = node, -1
        for _ in range(-nodes[node]):
            top -= 1
            parents[stack[top]] = node
            firsts[node] = firsts[stack[top]]
        stack[top] = node
        top += 1


@helper
def _absorb(lengths: Array, labels: Array, node: int, length: float, label: int) -> None:
    """Make `node`'s branch take over that of a node which goes away."""
    if len(lengths) and not math.isnan(length):
        lengths[node] = length if math.isnan(lengths[node]) else lengths[node] + length
    if len(labels) and labels[node] < 0:
        labels[node] = label


@helper
def _move(nodes: Array, lengths: Array, labels: Array, source: int, target: int) -> None:
    nodes[target] = nodes[source]
    if len(lengths):
        lengths[target] = lengths[source]
    if len(labels):
        labels[target] = labels[source]


@helper
def _dissolve_root(nodes: Array, lengths: Array, labels: Array, left: int, root: int) -> int:
    """Join the two branches of a two-child root into one. Returns the root's new place."""
    right = root - 1
    gone, kept = (right, left) if nodes[right] < 0 else (left, right)
    if nodes[gone] >= 0:  # two leaves: the whole branch goes to the lower taxon
        gone, kept = (left, right) if nodes[left] > nodes[right] else (right, left)
        if len(lengths) and not math.isnan(lengths[gone]):
            _absorb(lengths, labels, kept, lengths[gone], -1)
            lengths[gone] = 0.0
        return root
    length = lengths[gone] if len(lengths) else 0.0
    _absorb(lengths, labels, kept, length, labels[gone] if len(labels) and nodes[kept] < 0 else -1)
    nodes[root] = nodes[gone] - 1
    for node in range(gone, root):
        _move(nodes, lengths, labels, node + 1, node)
    return root - 1


@kernel
def restrict_trees(
    offsets: Array,
    source: tuple[Array, Array, Array],
    numbers: Array,
    unroot: Array,
    stack: Array,
    target: tuple[Array, Array, Array],
    sizes: Array,
) -> None:
    """Renumber the taxa, drop those numbered -1, and remove every node left with one child.

    `source` and `target` are (nodes, lengths, labels). Trees flagged in `unroot` also lose a
    two-child root. `sizes` gets each tree's node count.
    """
    nodes, lengths, labels = target
    end = 0
    for tree in range(len(offsets) - 1):
        start, top, left = end, 0, -1
        for old in range(offsets[tree], offsets[tree + 1]):
            code = source[0][old]
            length = source[1][old] if len(lengths) else 0.0
            label = source[2][old] if len(labels) else -1
            children, survivor = 0, -1  # the stack holds each subtree's new root, or -1
            for _ in range(-code):
                top -= 1
                if stack[top] >= 0:
                    children, survivor = children + 1, stack[top]
            if children == 1:
                _absorb(lengths, labels, survivor, length, label if nodes[survivor] < 0 else -1)
            elif children > 1 or (code >= 0 and numbers[code] >= 0):
                nodes[end] = -children if children else numbers[code]
                if len(lengths):
                    lengths[end] = length
                if len(labels):
                    labels[end] = label
                left, survivor, end = survivor, end, end + 1
            stack[top] = survivor
            top += 1
        if end > start:
            if len(lengths):  # the path down to a lower root is no branch of the new tree
                lengths[end - 1] = source[1][offsets[tree + 1] - 1]
            if unroot[tree] and nodes[end - 1] == -2:
                end = _dissolve_root(nodes, lengths, labels, left, end - 1) + 1
        sizes[tree] = end - start
