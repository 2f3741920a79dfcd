"""The compiled contraction of branches."""

import math

from cpu_fallback.jit import Array, kernel


@kernel
def contract_branches(nodes: Array, is_kept: Array, stack: Array, out: Array) -> None:
    """`out` gets each node's code once the nodes that are not kept have been removed.

    The children of a removed node go to its parent. Leaves and roots must be kept. For each
    finished subtree, `stack` holds the number of children that it gives to its parent.
    """
    top = 0
    for node in range(len(nodes)):
        children = 0
        for _ in range(-nodes[node]):
            top -= 1
            children += stack[top]
        out[node] = nodes[node] if nodes[node] >= 0 else -children
        stack[top] = 1 if is_kept[node] else children
        top += 1


@kernel
def hand_down_lengths(parents: Array, hands_down: Array, lengths: Array) -> None:
    """Add the length of each flagged node's branch to those of its children, from the top down."""
    for node in range(len(parents) - 1, -1, -1):
        parent = parents[node]
        if parent >= 0 and hands_down[parent] and not math.isnan(lengths[parent]):
            lengths[node] += lengths[parent]
