"""`from_parents` and `from_linkage`."""

import collections
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime import interop
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.messages import quoted
from gpuphylo.trees.forest import Forest, sorted_taxa
from gpuphylo.trees.from_arrays import NO_NODE, table_from_parents
from gpuphylo.trees.metadata import ROOTED, UNROOTED, TreeMetadata
from gpuphylo.trees.names import name_key, name_keys, on_one_line
from gpuphylo.trees.node_table import NodeTable, concatenate
from gpuphylo.trees.treeset import TreeSet


def _by_tree(given: Any, axes: int, what: str) -> list[Array]:
    """One tree's array, which has so many axes, or several. Trees may differ in size."""
    if interop.is_array(given):
        given = interop.on_host(interop.as_array(given, what))
    try:
        items = given if isinstance(given, np.ndarray) else list(given)
        is_one = len(items) > 0 and np.ndim(items[0]) < axes
        rows = [np.asarray(one, np.float64) for one in ([items] if is_one else items)]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers, or one for each tree") from None
    if not rows:
        raise InputError(f"{what}: no tree was given")
    for tree, row in enumerate(rows, 1):
        if row.ndim != axes:
            raise InputError(f"{what}, tree {tree}: an array of the shape {row.shape} is no tree.")
    return rows


def _names(taxa: Iterable[object] | None) -> list[str] | None:
    if taxa is None:
        return None
    if isinstance(taxa, str) or not isinstance(taxa, Iterable):
        raise InputError("taxa must be a list of names")
    names = [on_one_line(str(name), "taxa") for name in taxa]
    counts = collections.Counter(name_keys(names))
    for name in names:
        if counts[name_key(name)] > 1 or not name.strip():
            raise InputError(f"taxa: the name {quoted(name)} is empty, or is given twice.")
    return names


def _table_of(
    offsets: Array, parents: Array, lengths: Array | None, names: list[str] | None, what: str
) -> NodeTable:
    """Where nodes are left out, as `to_parents` marks them, leaf t is the taxon t."""
    is_node = parents != NO_NODE
    if is_node.all():
        return table_from_parents(offsets, parents, lengths, names, what)
    sizes = np.diff(offsets)
    starts = np.repeat(offsets[:-1], sizes)
    before = offsets_of(is_node)
    has_parent = (parents >= 0) & (parents < np.repeat(sizes, sizes))
    above = starts + np.where(has_parent, parents, 0)
    is_leaf = is_node.copy()
    is_leaf[above[has_parent]] = False
    taxa = (np.arange(len(parents)) - starts)[is_leaf]
    if not is_node[above[has_parent]].all() or (names and taxa.max(initial=0) >= len(names)):
        raise InputError(
            f"{what}: where {NO_NODE} marks absent nodes, none of those may be a parent, and "
            "the leaves must come first."
        )
    renumbered = np.where(has_parent, before[above] - before[starts], parents)[is_node]
    kept_lengths = None if lengths is None else lengths[is_node]
    table = table_from_parents(before[offsets], renumbered, kept_lengths, None, what)
    first_leaves = np.repeat(offsets_of(is_leaf)[offsets[:-1]], np.diff(table.offsets))
    leaves = table.nodes >= 0
    table.nodes[leaves] = taxa[first_leaves[leaves] + table.nodes[leaves]]
    return table


def _trees(
    rows: list[Array], lengths: list[Array] | None, taxa: Any, weights: Any, rooted: bool, what: str
) -> TreeSet:
    for tree, (row, own) in enumerate(zip(rows, lengths or rows, strict=False), 1):
        if len(own) != len(row):
            raise InputError(
                f"{what}, tree {tree}: it has {len(row):,} nodes, but {len(own):,} lengths."
            )
    offsets = offsets_of(list(map(len, rows)))
    parents = np.concatenate(rows)
    if not (is_whole := (abs(parents) < 2**62) & (np.rint(parents) == parents)).all():
        tree = int(np.searchsorted(offsets, is_whole.argmin(), "right"))
        raise InputError(f"{what}, tree {tree}: {parents[is_whole.argmin()]} is no node's number.")
    names = _names(taxa)
    joined = None if lengths is None else np.concatenate(lengths)
    table = _table_of(offsets, parents.astype(np.int64), joined, names, what)
    taxa, numbers = sorted_taxa(names or list(map(str, range(table.nodes.max() + 1))))
    metadata = TreeMetadata.numbered(f"the {what}", len(table))
    metadata.records["rooting"] = ROOTED if rooted else UNROOTED
    if weights is not None:
        (weights, *more) = _by_tree(np.atleast_1d(weights), 1, "weights")
        if more or len(weights) != len(table):
            raise InputError(f"weights must have one number for each of the {len(table):,} trees")
        if not (is_fit := np.isfinite(weights) & (weights >= 0)).all():
            tree = int(is_fit.argmin())
            raise InputError(f"weights, tree {tree + 1}: {weights[tree]} is no weight from 0 up.")
        metadata.records["weight"] = weights
    forest = Forest(concatenate([table], [numbers], 1), taxa, metadata)
    return TreeSet(forest if forest.same_taxa else forest.without_absent_taxa())


def from_parents(
    parents: Any,
    lengths: Any = None,
    taxa: Iterable[object] | None = None,
    weights: Any = None,
    rooted: bool = True,
) -> TreeSet:
    """Make a set of trees from each node's parent.

    Parameters
    ----------
    parents : array of int
        One tree, or a row for each tree. The root has -1, and the nodes may come in any order.
        An entry of -2 is no node, as in `TreeSet.to_parents`.
    lengths : array of float, optional
        In the same shape: the branch above each node, or NaN. The root's entry is ignored.
    taxa : iterable of str, optional
        The names of the leaves, by rising node number. By default they are "0", "1" and so on.
    weights : array of float, optional
        Each tree's weight.
    rooted : bool
        Whether the trees are marked as rooted, or as unrooted.

    Returns
    -------
    TreeSet

    Raises
    ------
    InputError
        For a cycle, a second root or an array of the wrong length. It counts trees from 1.

    Examples
    --------
    >>> from_parents([3, 3, 4, 4, -1], [1, 1, 3, 2, 0], ["A", "B", "C"])[0].to_newick()
    '(C:3.0,(A:1.0,B:1.0):2.0);'
    """
    rows = _by_tree(parents, 1, "parents")
    by_tree = None if lengths is None else _by_tree(lengths, 1, "lengths")
    if by_tree is not None and len(by_tree) != len(rows):
        tree = min(len(rows), len(by_tree)) + 1
        counts = f"{len(rows):,} and {len(by_tree):,}"
        raise InputError(f"parents, tree {tree}: parents and lengths have {counts} trees.")
    return _trees(rows, by_tree, taxa, weights, rooted, "parents")


def from_linkage(linkages: Any, taxa: Iterable[object] | None = None) -> TreeSet:
    """Make a set of rooted trees from the dendrograms of `scipy.cluster.hierarchy.linkage`.

    A node's height is its merge distance, so a path between leaves is twice their `cophenet`.

    Parameters
    ----------
    linkages : array
        One linkage matrix, or several.
    taxa : iterable of str, optional
        The names of the observations. By default they are "0", "1" and so on.

    Returns
    -------
    TreeSet

    Examples
    --------
    >>> from_linkage([[0, 1, 0.5, 2], [2, 3, 2.0, 3]], "A B C".split())[0].to_newick()
    '(C:2.0,(A:0.5,B:0.5):1.5);'
    """
    rows = []
    lengths = []
    for tree, linkage in enumerate(_by_tree(linkages, 2, "linkages"), 1):
        merges = len(linkage)
        where = f"linkages, tree {tree}"
        if linkage.shape[1] != 4 or not merges:
            raise InputError(
                f"{where}: a linkage has a row a merge and 4 columns, not {linkage.shape}."
            )
        merged = linkage[:, :2]
        merged_into = merges + 1 + np.arange(merges)[:, None]
        is_once = np.array_equal(np.sort(merged, axis=None), np.arange(2 * merges))
        if not is_once or (merged >= merged_into).any():
            raise InputError(f"{where}: each cluster must be merged once, after it has been made.")
        if not np.isfinite(linkage[:, 2]).all():
            raise InputError(f"{where}: a merge distance is not a finite number.")
        parents = np.full(2 * merges + 1, -1)
        parents[merged.astype(np.int64)] = merged_into
        heights = np.append(np.zeros(merges + 1), linkage[:, 2])
        rows.append(parents)
        lengths.append(heights[parents] - heights)
    return _trees(rows, lengths, taxa, None, True, "linkages")
