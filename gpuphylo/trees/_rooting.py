"""Compiled rooting. A root's place is a node, and a share of the way up the branch above it."""

from cpu_fallback.jit import Array, helper, kernel
from gpuphylo.trees._walks import link_nodes

NOWHERE = -1


@kernel
def place_by_outgroup(
    offsets: Array,
    nodes: Array,
    is_outgroup: Array,
    scratch: Array,
    places: Array,
    misplaced: Array,
) -> None:
    """`places` gets the branch with a side that differs from the outgroup in the fewest taxa.

    Its second column says whether that side is the one above the branch. `misplaced` gets the
    number of those taxa. A tree with none of the outgroup, or nothing else, has no place.
    """
    stack = scratch[0]
    parents = scratch[1]
    firsts = scratch[2]
    leaves = scratch[3]
    members = scratch[4]
    for tree in range(len(offsets) - 1):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        link_nodes(tree_nodes, stack, parents, firsts)
        leaves[0] = members[0] = 0
        for node, code in enumerate(tree_nodes):  # how many come before each node
            leaves[node + 1] = leaves[node] + (code >= 0)
            members[node + 1] = members[node] + (code >= 0 and is_outgroup[code])
        taxa = leaves[len(tree_nodes)]
        outgroup = members[len(tree_nodes)]
        places[tree, 0] = NOWHERE
        best = (taxa + 1, 0)
        for node in range(len(tree_nodes) - 1 if 0 < outgroup < taxa else 0):
            below = leaves[node + 1] - leaves[firsts[node]]
            held = members[node + 1] - members[firsts[node]]
            for is_above in range(2):
                size, inside = (taxa - below, outgroup - held) if is_above else (below, held)
                rank = (size + outgroup - 2 * inside, -inside)
                if inside and rank < best:
                    places[tree, 0] = node
                    places[tree, 1] = is_above
                    best = rank
        misplaced[tree] = best[0]


@kernel
def place_at_midpoint(
    offsets: Array,
    nodes: Array,
    lengths: Array,
    scratch: Array,
    reach: Array,
    places: Array,
    shares: Array,
) -> None:
    """Halfway along the longest path between two leaves. A negative length counts as 0."""
    stack = scratch[0]
    parents = scratch[1]
    firsts = scratch[2]
    deepest_child = scratch[3]
    for tree in range(len(offsets) - 1):
        start = offsets[tree]
        size = offsets[tree + 1] - offsets[tree]
        link_nodes(nodes[start : start + size], stack, parents, firsts)
        reach[:size] = 0.0
        deepest_child[:size] = -1
        longest = -1.0
        node = NOWHERE
        for child in range(size - 1):  # `reach` is the way from a node down to its farthest leaf
            parent = parents[child]
            way = reach[child] + max(lengths[start + child], 0.0)
            if deepest_child[parent] >= 0 and way + reach[parent] > longest:
                longest = way + reach[parent]
                node = child if way > reach[parent] else deepest_child[parent]
            if deepest_child[parent] < 0 or way > reach[parent]:
                reach[parent] = way
                deepest_child[parent] = child
        while node >= 0 and reach[node] > longest / 2:
            node = deepest_child[node]
        length = lengths[start + node] if node >= 0 else 0.0
        places[tree, 0] = node
        places[tree, 1] = 0
        shares[tree] = min((longest / 2 - reach[node]) / length, 1.0) if length > 0 else 0.5


@helper
def _copy(
    nodes: Array, shift: int, start: int, stop: int, out: tuple[Array, Array, Array], at: int
) -> int:
    for node in range(start, stop):
        out[0][at] = nodes[node]
        out[1][at] = shift + node
        out[2][at] = 1.0
        at = at + 1
    return at


@kernel
def move_roots(
    offsets: Array,
    nodes: Array,
    places: Array,
    shares: Array,
    scratch: Array,
    out: tuple[Array, Array, Array],
    is_turned: Array,
) -> None:
    """Each tree that has a place gains a node there, which is its new root.

    `out` gets each new node's code, the old node that had its branch, and its share of that
    branch. `is_turned` gets a flag for each node whose branch now points the other way. A two-child
    root is left behind as a node with one child.
    """
    codes, sources, parts = out
    at = 0
    stack = scratch[0]
    parents = scratch[1]
    firsts = scratch[2]
    for tree in range(len(offsets) - 1):
        shift = offsets[tree]
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        place = places[tree, 0]
        root = len(tree_nodes) - 1
        if place == NOWHERE:
            at = _copy(tree_nodes, shift, 0, root + 1, out, at)
            continue
        link_nodes(tree_nodes, stack, parents, firsts)
        steps = 0
        stack[0] = place
        while stack[steps] != root:
            stack[steps + 1] = parents[stack[steps]]
            steps = steps + 1
        for side in range(2):
            if side == places[tree, 1]:
                at = _copy(tree_nodes, shift, firsts[place], place + 1, out, at)
                parts[at - 1] = shares[tree]
                continue
            for step in range(steps, 0, -1):  # each node of the path hangs from the one below it
                upper = stack[step]
                lower = stack[step - 1]
                at = _copy(tree_nodes, shift, firsts[upper], firsts[lower], out, at)
                at = _copy(tree_nodes, shift, lower + 1, upper, out, at)
                codes[at] = tree_nodes[upper] + (upper == root)
                sources[at] = shift + lower
                parts[at] = 1.0
                is_turned[at] = True
                at += 1
            parts[at - 1] = 1.0 - shares[tree]
        codes[at] = -2
        sources[at] = shift + root
        parts[at] = 1.0
        at = at + 1
