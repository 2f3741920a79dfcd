"""Trees rerooted alike, in the form in which two of them are compared node by node.

A rooted tree keeps its root, and an unrooted one is rooted beside its first taxon. Leaves
are numbered from left to right, so that each clade is an interval of positions. Inner nodes are
numbered in postorder. A node's largest child comes first, and its leaves last.

A rerooted tree is a row for each of the fields below, with int32 values.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback.jit import Array, helper, int64, kernel, uint32

PARENT = 0
LOW = 1
HIGH = 2
"""For each inner node: its parent, and its interval of positions, without the high end."""
ELDER = 3
"""For each inner node: the inner node before it among its parent's children, or -1."""
LEVEL = 4
"""For each inner node: how many of its ancestors have a finished child when it is reached. The
largest child comes first, so that is below the logarithm of the taxa."""
LEAF_PARENT = 5
TAXON = 6
"""For each position."""
POSITION = 7
"""For each taxon."""
STARTING = 8
ENDING = 9
"""For each position: a clade that starts there, and one that ends there, or else the root. Every
clade is in one of the two (Day 1985)."""
COUNTS = 10
"""This row has the numbers below."""
TAXA, INNER_NODES, IS_BINARY, SIBLING_PAIRS = range(4)
FIELDS = 11

INNER = 0
LEAVES = 1
"""The rows of a tree's branch weights: by inner node, and by position."""

# The rows of the scratch, which has a column for each node of the tree as it was given.
_ORDER, _PARENT, _SIZE, _LARGEST, _FORKS, _OWNER, _START, _FIRST_FORK = range(8)
_NEXT_START, _NEXT_FORK, _NEXT_LEAF, _LEVEL = range(8, 12)
_SCRATCH_ROWS = 12


class Trees(NamedTuple):
    """Trees in postorder, where a leaf is its taxon and an inner node minus its child count."""

    offsets: Array
    nodes: Array
    lengths: Array
    """With 0 for a missing one. Empty if lengths do not count."""


@helper
def _number_shared_taxa(first: Array, second: Array, numbers: Array) -> int:
    """Number the taxa that both trees hold from 0. All others keep a negative number."""
    count = 0
    in_first = -2
    for code in first:
        numbers[uint32(max(code + 1, 0))] = in_first
    numbers[0] = -1
    for code in second:
        entry = uint32(max(code + 1, 0))
        is_shared = numbers[entry] == in_first
        numbers[entry] = count if is_shared else numbers[entry]
        count += is_shared
    return count


@helper
def _link(codes: Array, numbers: Array, scratch: Array) -> int:
    """Find each node's parent, and its number of taxa. Returns the first taxon's leaf."""
    stack = scratch[_ORDER]
    parents = scratch[_PARENT]
    sizes = scratch[_SIZE]
    top = first_leaf = 0
    for node in range(len(codes)):
        number = numbers[uint32(max(codes[node] + 1, 0))]
        first_leaf = node if number == 0 else first_leaf
        size = int64(number >= 0)
        for _ in range(-codes[node]):
            top -= 1
            parents[uint32(stack[top])] = node
            size += sizes[uint32(stack[top])]
        sizes[node] = size
        stack[uint32(top)] = node
        top += 1
    parents[len(codes) - 1] = len(codes)  # a spare column stands above the root
    return first_leaf


@helper
def _order_top_down(nodes: int, top_leaf: int, taxa: int, scratch: Array, carried: Array) -> int:
    """List the nodes that have some taxon, parents first. Returns their number.

    Unless `top_leaf` is -1, the path from that leaf to the root is turned around. `carried` has the
    branch lengths, which move with their branches.
    """
    order = scratch[_ORDER]
    parents = scratch[_PARENT]
    sizes = scratch[_SIZE]
    count = 0
    if top_leaf >= 0:
        below = nodes
        node = int64(parents[top_leaf])
        size = 1
        length = carried[top_leaf]
        sizes[top_leaf] = 0
        while node < nodes:
            above = int64(parents[node])
            parents[node] = below
            size, sizes[node] = int64(sizes[node]), size - taxa  # negative, until the list is made
            length, carried[node] = carried[node], length
            order[count] = node
            count += sizes[node] < 0
            below = node
            node = above
    on_path = count
    for node in range(nodes - 1, -1, -1):
        order[uint32(count)] = node
        count += sizes[node] > 0
    for k in range(on_path):
        sizes[order[k]] = -sizes[order[k]]
    return count


@helper
def _count_forks(count: int, nodes: int, scratch: Array) -> None:
    """Find each node's largest child, and the nodes below it that still have two children."""
    sizes = scratch[_SIZE]
    largest = scratch[_LARGEST]
    forks = scratch[_FORKS]
    largest[: nodes + 1] = nodes
    forks[: nodes + 1] = 0
    sizes[nodes] = 1  # so that a leaf is never the largest child, nor a fork
    for k in range(count - 1, -1, -1):
        node = uint32(scratch[_ORDER, k])
        parent = uint32(scratch[_PARENT, node])
        forks[node] += sizes[node] > sizes[uint32(largest[node])]
        forks[parent] += forks[node]
        is_largest = sizes[node] > sizes[uint32(largest[parent])]
        largest[parent] = node if is_largest else largest[parent]


@helper
def _place_nodes(
    codes: Array, numbers: Array, count: int, scratch: Array, carried: Array, out: Array
) -> None:
    """Give each node its interval and its number. A node with one child passes all on to it."""
    sizes = scratch[_SIZE]
    largest = scratch[_LARGEST]
    forks = scratch[_FORKS]
    owners = scratch[_OWNER]
    starts = scratch[_START]
    first_forks = scratch[_FIRST_FORK]
    next_starts = scratch[_NEXT_START]
    next_forks = scratch[_NEXT_FORK]
    next_leaves = scratch[_NEXT_LEAF]
    levels = scratch[_LEVEL]
    for k in range(count):
        node = uint32(scratch[_ORDER, k])
        parent = uint32(scratch[_PARENT, node])
        size = sizes[node]
        owner = -1
        start = 0
        first_fork = 0
        level = 0
        if k:
            owner = int64(owners[parent])
            start = int64(starts[parent])
            first_fork = int64(first_forks[parent])
            level = int64(levels[parent])
            if size == sizes[parent]:
                carried[node] += carried[parent]
            else:
                owner = first_fork + forks[parent] - 1
                if size == 1:
                    start = next_leaves[parent] = next_leaves[parent] - 1
                elif node != largest[parent]:
                    start = int64(next_starts[parent])
                    first_fork = int64(next_forks[parent])
                    next_starts[parent] += size
                    next_forks[parent] += forks[node]
                    level += 1
        owners[node] = owner
        starts[node] = start
        first_forks[node] = first_fork
        levels[node] = level
        child = uint32(largest[node])
        if codes[node] >= 0:
            taxon = numbers[uint32(codes[node] + 1)]
            out[LEAF_PARENT, start] = owner
            out[TAXON, start] = taxon
            out[POSITION, uint32(taxon)] = start
        elif size > sizes[child]:
            inner = uint32(first_fork + forks[node] - 1)
            out[PARENT, inner] = owner
            out[LEVEL, inner] = level
            out[LOW, inner] = start
            out[HIGH, inner] = start + size
            is_first = owner < 0 or start == out[LOW, owner]
            out[ELDER, inner] = -1 if is_first else first_fork - 1
            next_starts[node] = start + sizes[child]
            next_forks[node] = first_fork + forks[child]
            next_leaves[node] = start + size


@helper
def _weigh(
    codes: Array, count: int, lambda_: float, scratch: Array, carried: Array, out: Array
) -> None:
    sizes = scratch[_SIZE]
    largest = scratch[_LARGEST]
    for k in range(count):
        node = uint32(scratch[_ORDER, k])
        weight = (1 - lambda_) + lambda_ * carried[node]
        if codes[node] >= 0:
            out[LEAVES, scratch[_START, node]] = weight
        elif sizes[node] > sizes[uint32(largest[node])]:
            out[INNER, scratch[_FIRST_FORK, node] + scratch[_FORKS, node] - 1] = weight


@helper
def _index_clades(taxa: int, inner_nodes: int, rooted: bool, out: Array) -> None:
    root = inner_nodes - 1
    sibling_pairs = 0
    out[STARTING, :taxa] = root
    out[ENDING, :taxa] = root
    for node in range(root):
        elder = out[ELDER, node]
        if elder < 0:
            out[ENDING, uint32(out[HIGH, node] - 1)] = node
        else:
            out[STARTING, uint32(out[LOW, node])] = node
        while elder >= 0 and sibling_pairs < 1 << 24:
            sibling_pairs += 1
            elder = out[ELDER, elder]
    out[COUNTS, INNER_NODES] = inner_nodes
    out[COUNTS, IS_BINARY] = inner_nodes == taxa - (1 if rooted else 2)
    out[COUNTS, SIBLING_PAIRS] = sibling_pairs


@kernel
def _reroot_trees(
    trees: Trees,
    chosen: Array,
    partners: Array,
    settings: tuple[bool, float],
    numbers: Array,
    scratch: Array,
    carried: Array,
    out: Array,
    weights: Array,
) -> None:
    offsets, nodes, lengths = trees
    rooted, lambda_ = settings
    for k in range(len(chosen)):
        tree = chosen[k]
        rerooted = out[k]
        codes = nodes[offsets[tree] : offsets[tree + 1]]
        taxa = len(numbers) - 1
        first = codes[:0]
        if len(partners):
            earlier = min(tree, partners[k])
            later = max(tree, partners[k])
            first = nodes[offsets[earlier] : offsets[earlier + 1]]
            taxa = _number_shared_taxa(first, nodes[offsets[later] : offsets[later + 1]], numbers)
        rerooted[COUNTS, TAXA] = taxa
        rerooted[COUNTS, INNER_NODES] = 0
        if taxa >= (2 if rooted else 3):
            for node in range(len(codes) if len(lengths) else 0):
                carried[node] = lengths[offsets[tree] + node]
            first_leaf = _link(codes, numbers, scratch)
            count = _order_top_down(
                len(codes), -1 if rooted else first_leaf, taxa, scratch, carried
            )
            _count_forks(count, len(codes), scratch)
            _place_nodes(codes, numbers, count, scratch, carried, rerooted)
            root = scratch[_FORKS, scratch[_ORDER, 0]] - 1
            if not rooted:  # the first taxon becomes the root's last leaf
                rerooted[HIGH, root] = taxa
                rerooted[LEAF_PARENT, taxa - 1] = root
                rerooted[TAXON, taxa - 1] = 0
                rerooted[POSITION, 0] = taxa - 1
            _index_clades(taxa, root + 1, rooted, rerooted)
            if len(weights):
                _weigh(codes, count, lambda_, scratch, carried, weights[k])
                if not rooted:
                    weights[k, LEAVES, taxa - 1] = weights[k, INNER, root]
                weights[k, INNER, root] = 0
        for code in first:
            numbers[uint32(max(code + 1, 0))] = -1


class Rerooted(NamedTuple):
    trees: Array
    """(trees, FIELDS, width)."""
    weights: Array
    """(trees, 2, width) float64: (1 - lambda) + lambda * length for each branch. May be empty."""


class Rerooter:
    """Reroots trees of one set. Its scratch serves one thread, and does not grow with the set."""

    def __init__(self, trees: Trees, taxa: int, rooted: bool, lambda_: float | None) -> None:
        """`taxa` counts those of all the trees together. With no `lambda_`, no weights are made."""
        self._trees = trees
        self._taxa = taxa
        self._settings = (bool(rooted), float(lambda_ or 0))
        self._wants_weights = lambda_ is not None
        self._no_taxon = np.full(taxa + 1, -1, np.int32)

    def _reroot(self, chosen: Array, partners: Array, numbers: Array, width: int) -> Rerooted:
        offsets = self._trees.offsets
        most_nodes = int((offsets[chosen + 1] - offsets[chosen]).max())
        width = max(min(width, most_nodes), SIBLING_PAIRS + 1)
        scratch = np.empty((_SCRATCH_ROWS, most_nodes + 1), np.int32)
        out = Rerooted(
            np.empty((len(chosen), FIELDS, width), np.int32),
            np.empty((len(chosen) if self._wants_weights else 0, 2, width)),
        )
        carried = np.zeros(most_nodes + 1)
        _reroot_trees(
            self._trees, chosen, partners, self._settings, numbers, scratch, carried, *out
        )
        return out

    def whole(self, chosen: Array) -> Rerooted:
        """These trees, which must hold all the taxa."""
        numbers = np.arange(-1, self._taxa, dtype=np.int32)
        return self._reroot(chosen, chosen[:0], numbers, self._taxa)

    def pruned(self, chosen: Array, partners: Array, most_leaves: int) -> Rerooted:
        """Each tree on the taxa that it shares with its partner, which are numbered anew."""
        return self._reroot(chosen, partners, self._no_taxon, most_leaves)
