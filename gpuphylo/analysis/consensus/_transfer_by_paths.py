"""Transfer distances in near-linear time (Truszkowski, Gascuel and Swenson 2020).

A set of taxa A grows leaf by leaf along each heavy path of the reference tree. For every inner node
v of the other tree we keep `size(v) - 2 * shared(v)`, where `shared` counts its taxa in A. Adding
`size(A)` to that gives the number of taxa in which the two clades differ.

A new leaf changes the value of its ancestors only, and those lie on a few heavy paths. So the
values are stored path after path, as differences between neighbours, in a segment tree. Its root
has their minimum and maximum.
"""

from typing import NamedTuple

from cpu_fallback.jit import Array, helper, kernel

SUM = 0
LOWEST = 1
HIGHEST = 2
IS_STALE = 3
"""The columns of the segment tree. The extremes are over the running sums of the differences."""


class HeavyPaths(NamedTuple):
    """One tree's inner nodes, cut into paths that each follow the child with the most leaves."""

    parents: Array
    firsts: Array
    """The first node of each node's subtree."""
    sizes: Array
    """The leaves below each node."""
    heavy: Array
    """The inner child that continues each node's path, or -1."""
    lengths: Array
    """The nodes from each one down to the end of its path."""
    heads: Array
    """The top node of each node's path."""
    positions: Array
    """Each node's place when the paths are laid end to end, each from its top down."""


@kernel
def find_heavy_paths(nodes: Array, out: HeavyPaths) -> None:
    for node in range(len(nodes)):
        child = node - 1
        size = 0
        heavy = -1
        for _ in range(-nodes[node]):
            out.parents[child] = node
            size = size + out.sizes[child]
            if nodes[child] < 0 and (heavy < 0 or out.sizes[child] > out.sizes[heavy]):
                heavy = child
            child = out.firsts[child] - 1
        out.parents[node] = -1
        out.firsts[node] = child + 1
        out.sizes[node] = max(size, 1)
        out.heavy[node] = heavy
        out.lengths[node] = 1 + (out.lengths[heavy] if heavy >= 0 else 0)
    free = 0
    for node in range(len(nodes) - 1, -1, -1):
        parent = out.parents[node]
        if nodes[node] >= 0:
            continue
        if parent >= 0 and out.heavy[parent] == node:
            out.heads[node] = out.heads[parent]
            out.positions[node] = out.positions[parent] + 1
        else:
            out.heads[node] = node
            out.positions[node] = free
            free = free + out.lengths[node]


@helper
def _add(segments: Array, stale: Array, count: int, position: int, amount: int) -> int:
    """Change one difference. `stale` lists the `count` segments that are out of date."""
    leaf = len(segments) // 2 + position
    segments[leaf, SUM] += amount
    stale[count] = leaf
    count += 1 - segments[leaf, IS_STALE]
    segments[leaf, IS_STALE] = 1
    return count


@helper
def _refresh(segments: Array, stale: Array, count: int) -> None:
    """Bring the stale segments up to date. The list grows level by level, toward the root."""
    done = 0
    while done < count:
        at = stale[done]
        done = done + 1
        if 2 * at >= len(segments):
            segments[at, LOWEST] = segments[at, HIGHEST] = segments[at, SUM]
        else:
            left, right = 2 * at, 2 * at + 1
            before = segments[left, SUM]
            segments[at, SUM] = before + segments[right, SUM]
            segments[at, LOWEST] = min(segments[left, LOWEST], before + segments[right, LOWEST])
            segments[at, HIGHEST] = max(segments[left, HIGHEST], before + segments[right, HIGHEST])
        segments[at, IS_STALE] = 0
        if at > 1 and not segments[at // 2, IS_STALE]:
            segments[at // 2, IS_STALE] = 1
            stale[count] = at // 2
            count = count + 1


@helper
def _move_leaves(
    taxa: Array,
    change: int,
    other: HeavyPaths,
    leaf_of: Array,
    state: tuple[Array, Array],
    count: int,
) -> int:
    """Put these taxa into A, with a `change` of -2, or take them out. Negative ones are no taxa."""
    for taxon in taxa:
        node = other.parents[leaf_of[taxon]] if taxon >= 0 else -1
        while node >= 0:
            head = other.heads[node]
            count = _add(state[0], state[1], count, other.positions[head], change)
            count = _add(state[0], state[1], count, other.positions[node] + 1, -change)
            node = other.parents[head]
    return count


@kernel
def transfer_distances(
    reference: HeavyPaths,
    items: Array,
    wanted: Array,
    sizes: Array,
    taxa: int,
    nodes: Array,
    other: HeavyPaths,
    leaf_of: Array,
    state: tuple[Array, Array],
    out: Array,
) -> None:
    """`out[s]` gets the transfer distance to the tree `nodes` of each wanted split s.

    `items` has the taxon of each of the reference's leaves, and -1 for its other nodes. `wanted`
    has a node's split, or -1. `state` is a segment tree of zeros, and room for its stale segments.
    """
    segments, stale = state
    count = 0
    for at, code in enumerate(nodes):
        if code >= 0:
            leaf_of[code] = at
        else:
            count = _add(segments, stale, count, other.positions[at], other.sizes[at])
            count = _add(segments, stale, count, other.positions[at] + 1, -other.sizes[at])
    for bottom in range(len(items)):
        if reference.firsts[bottom] == bottom or reference.heavy[bottom] >= 0:
            continue
        node = bottom
        start = bottom
        stop = bottom  # A is the leaves from `start` up to `stop`
        for _ in range(reference.lengths[reference.heads[bottom]]):
            split = wanted[node]
            if split >= 0:
                first = reference.firsts[node]
                size = sizes[split]
                count = _move_leaves(items[first:start], -2, other, leaf_of, state, count)
                count = _move_leaves(items[stop:node], -2, other, leaf_of, state, count)
                _refresh(segments, stale, count)
                nearest = min(size + segments[1, LOWEST], taxa - size - segments[1, HIGHEST])
                out[split] = min(nearest, min(size, taxa - size) - 1)
                start = first
                stop = node
                count = 0
            node = reference.parents[node]
        count = _move_leaves(items[start:stop], 2, other, leaf_of, state, count)
