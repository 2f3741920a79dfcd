"""Compiled random moves on one binary unrooted tree.

`links[node]` holds a node's three neighbours; a leaf uses the first entry only. Nodes below `taxa`
are leaves, and leaf k (from 2) comes with the inner node `taxa + k - 2`.
"""

import math

import numpy as np

from cpu_fallback.jit import Array, helper, int64, kernel
from cpu_fallback.random_bits import below


@helper
def _relink(links: Array, node: int, old: int, new: int) -> None:
    for side in range(3):
        if links[node, side] == old:
            links[node, side] = new
            return


@helper
def _others(links: Array, node: int, neighbour: int) -> tuple[int, int]:
    a = links[node, 0]
    b = links[node, 1]
    c = links[node, 2]
    return (b, c) if a == neighbour else (a, c) if b == neighbour else (a, b)


@helper
def _insert(links: Array, joint: int, hanging: int, a: int, b: int) -> None:
    """Put `joint`, which carries `hanging`, into the branch between `a` and `b`."""
    _relink(links, a, b, joint)
    _relink(links, b, a, joint)
    links[joint, 0] = hanging
    links[joint, 1] = a
    links[joint, 2] = b


@helper
def _random_branch(links: Array, taxa: int, leaves: int, state: Array) -> tuple[int, int]:
    """A uniform branch of a tree that holds its first `leaves` leaves: each has two ends."""
    end = below(4 * leaves - 6, state)
    node, side = (end, 0) if end < leaves else (taxa + (end - leaves) // 3, (end - leaves) % 3)
    return node, int64(links[node, side])


@kernel
def grow(links: Array, taxa: int, leaves: int, wanted: int, state: Array) -> None:
    """Add leaves on uniform branches, which gives every topology the same chance."""
    if leaves == 0:
        links[0, 0] = 1
        links[1, 0] = 0
    for leaf in range(max(leaves, 2), wanted):
        a, b = _random_branch(links, taxa, leaf, state)
        links[leaf, 0] = taxa + leaf - 2
        _insert(links, taxa + leaf - 2, leaf, a, b)


@helper
def _reattach(links: Array, taxa: int, joint: int, other: int, state: Array, stack: Array) -> None:
    """Move `joint` to a uniform branch on its own side of the branch to `other`."""
    if joint < taxa:
        return
    a, b = _others(links, joint, other)
    _relink(links, a, joint, b)
    _relink(links, b, joint, a)
    stack[0, 0] = a
    stack[0, 1] = b
    stack[1, 0] = b
    stack[1, 1] = a
    top = 2
    seen = 1
    while top:
        top -= 1
        node = stack[top, 0]
        parent = stack[top, 1]
        if node >= taxa:
            for child in _others(links, node, parent):
                stack[top, 0] = child
                stack[top, 1] = node
                top = top + 1
                seen = seen + 1
                if below(seen, state) == 0:  # reservoir sampling
                    a, b = child, node
    _insert(links, joint, other, a, b)


@kernel
def bisect_and_reconnect(links: Array, taxa: int, leaves: int, state: Array, stack: Array) -> None:
    a, b = _random_branch(links, taxa, leaves, state)
    _reattach(links, taxa, a, b, state, stack)
    _reattach(links, taxa, b, a, state, stack)


@helper
def _interchange(links: Array, taxa: int, leaves: int, state: Array) -> None:
    a, b = _random_branch(links, taxa, leaves, state)
    while a < taxa or b < taxa:
        a, b = _random_branch(links, taxa, leaves, state)
    from_a = _others(links, a, b)[0]
    from_b = _others(links, b, a)[below(2, state)]
    _relink(links, a, from_a, from_b)
    _relink(links, from_b, b, a)
    _relink(links, b, from_b, from_a)
    _relink(links, from_a, a, b)


@helper
def _write_postorder(links: Array, numbers: Array, stack: Array, out: Array) -> None:
    """Preorder, written from the end, is a postorder."""
    root = links[0, 0]
    at = len(out) - 1
    out[at] = -3
    for top in range(3):
        stack[top, 0] = links[root, top]
        stack[top, 1] = root
    top = 3
    while top:
        top = top - 1
        at = at - 1
        node = stack[top, 0]
        parent = stack[top, 1]
        out[at] = numbers[node] if node < len(numbers) else -2
        if node >= len(numbers):
            for child in _others(links, node, parent):
                stack[top, 0] = child
                stack[top, 1] = node
                top += 1


@kernel
def populate(
    centre: Array,
    stable: int,
    moves: int,
    numbers: Array,
    state: Array,
    links: Array,
    stack: Array,
    out: Array,
) -> None:
    """Each row of `out` gets `centre` after `moves` interchanges, with the rogues added."""
    taxa = len(numbers)
    for tree in range(out.shape[0]):
        for node in range(len(centre)):
            for side in range(3):
                links[node, side] = centre[node, side]
        for _ in range(moves):
            _interchange(links, taxa, stable, state)
        grow(links, taxa, stable, taxa, state)
        _write_postorder(links, numbers, stack, out[tree])


@kernel
def draw_lengths(state: Array, out: Array) -> None:
    for tree in range(out.shape[0]):
        for node in range(out.shape[1] - 1):
            uniform = (below(1 << 30, state) + 0.5) / (1 << 30)
            out[tree, node] = math.ceil(-1e5 * math.log(uniform)) / 1e6
        out[tree, -1] = np.nan
