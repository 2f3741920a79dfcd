"""Compiled work on splits as clades of the trees in which they first appear.

In `items`, a leaf is its taxon and an inner node is `taxa + its split`. The subtree of node v is
the `spans[v]` nodes that end at v.
"""

from cpu_fallback.jit import Array, helper, int32, kernel, uint32, uint64
from cpu_fallback.pipeline import advance, look_ahead

_STEPS_PER_CALL = 1 << 23


@helper
def _copy_nodes(
    tree_items: Array, firsts: Array, start: int, stop: int, items: Array, spans: Array, at: int
) -> int:
    tree_items = tree_items[start:stop]
    firsts = firsts[start:stop]
    items = items[at:]
    spans = spans[at:]
    for k in range(len(tree_items)):
        items[k] = tree_items[k]
        spans[k] = start + k - firsts[k] + 1
    return at + len(tree_items)


@kernel
def copy_rerooted(
    trees: Array,
    node_table: tuple[Array, Array],
    incidence: tuple[Array, Array],
    seen: Array,
    taxa: int,
    rooted: bool,
    starts: Array,
    scratch: Array,
    out: tuple[Array, Array, Array, Array],
) -> None:
    """Copy the nodes of `trees`, all but the roots, to the positions `starts` of `out`.

    An unrooted tree is rerooted at taxon 0, so that each split is the clade without that taxon.
    `seen` counts the distinct splits up to each tree. `out` is items, spans, and for each split its
    node and its number of taxa.
    """
    items, spans, split_nodes, sizes = out
    tree_items = scratch[0]
    stack = scratch[1]
    firsts = scratch[2]
    for k, tree in enumerate(trees):
        nodes = node_table[1][node_table[0][tree] : node_table[0][tree + 1]]
        root = len(nodes) - 1
        entry = incidence[0][tree]
        anchor = 0
        top = 0
        last_entry = max(len(incidence[1]) - 1, 0)
        ahead = look_ahead(nodes)
        for node in range(root):  # with masks, because leaves and inner nodes come in any order
            code, ahead = advance(nodes, node, ahead)
            inner = code >> 63
            top += code & inner
            stack[uint64(top - inner)] = node
            firsts[node] = stack[uint64(top)]
            top = top + 1
            tree_items[node] = code + ((taxa + incidence[1][min(entry, last_entry)] - code) & inner)
            entry = entry - inner
            anchor = anchor + node * (code == 0)
        firsts[root] = 0
        start = at = starts[k]
        if rooted:
            at = _copy_nodes(tree_items, firsts, 0, root, items, spans, at)
        else:
            lower = root
            # Going down the path to taxon 0, all that has been passed is the next clade.
            while lower != anchor:
                upper = lower
                lower = lower - 1
                while firsts[lower] > anchor:
                    lower = firsts[lower] - 1
                at = _copy_nodes(tree_items, firsts, firsts[upper], firsts[lower], items, spans, at)
                at = _copy_nodes(tree_items, firsts, lower + 1, upper, items, spans, at)
                if lower != anchor:
                    items[at] = tree_items[lower]
                    spans[at] = at - start + 1
                    at += 1
        first_new = taxa + (seen[tree - 1] if tree else 0)  # splits are numbered as they appear
        leaves = stack[0] = 0  # now the number of leaves before each node
        for node in range(at - start):
            item = items[start + node]
            stack[node + 1] = leaves = leaves + (item < taxa)
            if item >= first_new:
                split_nodes[item - taxa] = start + node
                sizes[item - taxa] = leaves - stack[node + 1 - spans[start + node]]


@kernel
def highest_splits(offsets: Array, splits: Array, out: Array) -> None:
    """-1 for a tree that has none."""
    for tree in range(len(out)):
        own = splits[offsets[tree] : offsets[tree + 1]]
        highest = int32(-1)
        for k in range(len(own)):
            highest = max(highest, own[k])
        out[tree] = highest


@kernel
def trees_by_split(
    offsets: Array, splits: Array, first: int, stop: int, rows: Array, out: Array
) -> None:
    """Row `rows[s]` of `out`, which starts as zeros, gets those of the trees that hold split s.

    Splits that are not wanted have the last row, which is scratch; that needs no branch.
    """
    for tree in range(first, stop):
        bit = uint64(1) << uint64(tree & 63)
        for split in splits[offsets[tree] : offsets[tree + 1]]:
            out[uint32(rows[uint32(split)]), uint64(tree >> 6)] |= bit


@kernel
def insert_clades(
    candidates: Array,
    clades: tuple[Array, Array, Array, Array],
    first_trees: Array,
    most_steps: int,
    taxa: int,
    most: int,
    node_of_item: Array,
    tree: Array,
    accepted: Array,
    count: int,
) -> tuple[int, int, bool]:
    """Add each compatible candidate to a tree of `count` splits.

    Returns the new count, the candidates done, and whether it stopped because consecutive ones
    from the same tree took over `most_steps`. It also stops now and then to let Ctrl-C through.

    The tree's nodes are the taxa, the root, and the accepted splits. `node_of_item` has each
    item's node, or -1. A candidate is broken into the largest clades that the tree already has, so
    a large clade that differs little from the tree is cheap. The candidate is compatible if those
    clades together make up some of the children of one node.
    """
    items, spans, split_nodes, split_sizes = clades
    parents = tree[0]
    sizes = tree[1]
    filled = tree[2]
    whole = tree[3]
    touched = tree[4]
    steps = run_start = 0
    for done, split in enumerate(candidates):
        if count == most:
            break
        if done and first_trees[split] != first_trees[candidates[done - 1]]:
            run_start = steps
        if steps - run_start > most_steps or steps > most_steps + _STEPS_PER_CALL:
            return count, done, steps - run_start > most_steps
        top = split_nodes[split]
        at = top - 1
        wholes = 0
        touches = 0
        partial = 0
        while at > top - spans[top]:
            node = node_of_item[items[at]]
            at = at - (spans[at] if node >= 0 else 1)
            steps = steps + 1
            while node >= 0:  # a node that lies inside the candidate fills part of its parent
                whole[wholes] = node
                wholes = wholes + 1
                parent = parents[node]
                if filled[parent] == 0:
                    touched[touches] = parent
                    touches = touches + 1
                    partial = partial + 1
                filled[parent] += sizes[node]
                node = parent if filled[parent] == sizes[parent] else -1
                partial -= node >= 0
        if partial == 1:
            new = taxa + 1 + count
            for node in whole[:wholes]:
                if filled[parents[node]] < sizes[parents[node]]:
                    parents[new] = parents[node]
                    parents[node] = new
            node_of_item[taxa + split] = new
            sizes[new] = split_sizes[split]
            accepted[count] = split
            count += 1
        for node in touched[:touches]:
            filled[node] = 0
    return count, len(candidates), False


@kernel
def flag_compatible(
    items: Array, spans: Array, positions: Array, depths: Array, scratch: Array, out: Array
) -> None:
    """For all the nodes of one tree at once, whether their clades fit a second tree.

    `positions` has each taxon's place among the second tree's leaves, and `depths` the depth at
    which each of those leaves meets the one before, with -1 at both ends. Its children must be
    sorted by their first leaf in `items`. A clade then fits if its taxa are a run of those leaves
    that is cut nowhere higher in the tree than at its two ends (Jansson, Shen and Sung 2016).
    """
    lows = scratch[0]
    highs = scratch[1]
    sizes = scratch[2]
    next_higher = scratch[3]
    last_higher = scratch[4]
    for cut in range(len(depths)):
        last = cut - 1
        while last >= 0 and depths[last] >= depths[cut]:
            last = last_higher[last]
        last_higher[cut] = last
    for cut in range(len(depths) - 1, -1, -1):
        following = cut + 1
        while following < len(depths) and depths[following] >= depths[cut]:
            following = next_higher[following]
        next_higher[cut] = following
    for node in range(len(items)):
        if items[node] < len(positions):
            lows[node] = highs[node] = positions[items[node]]
            sizes[node] = 1
            continue
        low = len(positions)
        high = -1
        size = 0
        child = node - 1
        while child > node - spans[node]:
            low = min(low, lows[child])
            high = max(high, highs[child])
            size = size + sizes[child]
            child -= spans[child]
        lows[node] = low
        highs[node] = high
        sizes[node] = size
        is_run = high - low + 1 == size
        out[node] = is_run and next_higher[low] > high and last_higher[high + 1] <= low


@kernel
def postorder_of(parents: Array, leaves: Array, scratch: Array, order: Array, codes: Array) -> None:
    """List a grown tree's nodes in postorder, with children sorted by their first of `leaves`."""
    taxa = len(leaves)
    first_child = scratch[0]
    last_child = scratch[1]
    next_sibling = scratch[2]
    children = scratch[3]
    children[:] = 0
    next_sibling[:] = -1
    for leaf in leaves:
        node = leaf
        while node != taxa:
            parent = parents[node]
            children[parent] += 1
            if children[parent] > 1:  # an earlier taxon has linked the path from here up
                next_sibling[last_child[parent]] = last_child[parent] = node
                break
            first_child[parent] = last_child[parent] = node
            node = parent
    node = leaves[0]
    for at in range(len(order)):
        order[at] = node
        codes[at] = node if node < taxa else -children[node]
        if next_sibling[node] < 0:
            node = parents[node]
        else:
            node = next_sibling[node]
            while node >= taxa:
                node = first_child[node]
