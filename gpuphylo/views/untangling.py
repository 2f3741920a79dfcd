"""Turning the nodes of two trees, so that few of the lines between their tips cross."""

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.sides import links
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views.tree_layout import clade_sums, rows_of

_LEAVES_IN_ALL_STARTS = 4000
_MOST_STARTS = 30
_MOST_ROUNDS = 8
_MOST_PAIRS_TO_COUNT = 1 << 16


def taxon_rows(tree: Tree, rows: Array) -> Array:
    codes = forest_of(tree).node_table.nodes
    return rows[codes >= 0][np.argsort(codes[codes >= 0])]


def crossings(first: Array, second: Array) -> int:
    """From each taxon's row in either tree."""
    from scipy.stats import kendalltau

    pairs = len(first) * (len(first) - 1) // 2
    return (
        round(pairs * (1 - kendalltau(first, second, method="asymptotic")[0]) / 2)
        if pairs > 1
        else 0
    )


def following(tree: Tree, targets: Array) -> Array:
    """The rows of `tree` whose lines cross least, if those of the other tree's taxa stay."""
    codes = forest_of(tree).node_table.nodes
    parents = tree.parents.tolist()
    is_leaf = codes >= 0
    firsts = links(codes)[1]
    of_nodes = np.where(is_leaf, targets[np.maximum(codes, 0)], 0)
    sizes = clade_sums(parents, is_leaf.astype(int))
    ranks = clade_sums(parents, of_nodes) / sizes
    # The mean rows nearly always give the better order of two children; a count makes sure.
    in_order = of_nodes[is_leaf]
    ends = np.cumsum(is_leaf)
    for second in np.flatnonzero(codes == -2) - 1:
        first = firsts[second] - 1
        if 2 < sizes[first] * sizes[second] <= _MOST_PAIRS_TO_COUNT:
            above, below = (in_order[ends[n] - sizes[n] : ends[n]] for n in (first, second))
            if (share := (above[:, None] > below).mean()) != 0.5:
                ranks[first] = share
                ranks[second] = 0.5
    return rows_of(tree, ranks)


def untangled(trees: list[Tree], first_rows: Array) -> list[Array]:
    """The trees follow each other in turn. That can get stuck, so it starts from several orders."""
    first, second = trees
    rng = np.random.default_rng(0)
    found: list[tuple[int, int, list[Array]]] = []
    for start in range(np.clip(_LEAVES_IN_ALL_STARTS // len(first.taxa), 1, _MOST_STARTS)):
        rows = rows_of(first, rng.random(len(first_rows))) if start else first_rows
        fewest = np.inf
        for _ in range(_MOST_ROUNDS):
            targets = taxon_rows(first, rows)
            other_rows = following(second, targets)
            if (count := crossings(targets, taxon_rows(second, other_rows))) >= fewest:
                break
            if not (fewest := count):
                return [rows, other_rows]
            found.append((count, len(found), [rows, other_rows]))
            rows = following(first, taxon_rows(second, other_rows))
    return min(found)[2]
