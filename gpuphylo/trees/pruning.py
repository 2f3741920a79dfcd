"""Trees cut down to some of their taxa, and freed of nodes that repeat a split."""

import itertools
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime import parallel
from gpuphylo.runtime.arrays import Array, bounds, offsets_of, row_of
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.parallel import map_rows
from gpuphylo.trees.annotation_keys import Kind
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, UNROOTED
from gpuphylo.trees.node_table import LABEL, LENGTH, NodeTable
from gpuphylo.trees.node_values import Losses, joined, needs_mending, values_at, with_values
from gpuphylo.trees.sides import root_children
from gpuphylo.trees.taxon_sets import FEWEST_TAXA

_NODES_WORTH_A_THREAD = 1 << 21


class _Restricted(NamedTuple):
    table: NodeTable
    sources: Array
    """Each node's number in the old table. Empty unless some column has needed that."""
    joined_to: Array
    """For each old node that was left with one child, the old node that took over its branch."""


def _restricted(
    table: NodeTable,
    numbers: Array,
    unroot: Array,
    threads: int,
    *,
    keep_names: bool,
    trace_joins: bool = False,
) -> _Restricted:
    """Lengths and labels have their own rules where branches join. In any other column, the
    joined branch keeps the value of its lower node."""
    from gpuphylo.trees._pruning import Nodes, restrict_trees

    needs_sources = trace_joins or bool(table.columns.keys() - {LENGTH, LABEL})
    given = Nodes(table.nodes, table.lengths, table.labels, np.empty(0, np.int64))
    is_wanted = (True, LENGTH in table.columns, LABEL in table.columns, needs_sources)
    sizes = np.empty(len(table), np.int64)
    joined_to = np.full(len(table.nodes) if trace_joins else 0, -1)

    def restrict_rows(rows: slice) -> list[Array]:
        offsets = bounds(table.offsets, rows)
        room = offsets[-1] - offsets[0]
        out = Nodes(*(np.empty(room * w, g.dtype) for g, w in zip(given, is_wanted, strict=True)))
        stack = np.empty(np.diff(offsets).max(), np.int64)
        rules = (numbers, unroot[rows], keep_names)
        restrict_trees(
            offsets, given, table.label_text.pair, *rules, stack, out, sizes[rows], joined_to
        )
        return [column[: sizes[rows].sum()] for column in out]

    parts = zip(*map_rows(restrict_rows, table.offsets, threads), strict=True)
    nodes, lengths, labels, sources = (parallel.joined(list(part), threads) for part in parts)
    edited = table.edited(offsets_of(sizes), nodes, sources, length=lengths, label=labels)
    return _Restricted(edited, sources, joined_to)


def _with_joined_values(old: NodeTable, restricted: _Restricted, losses: Losses) -> NodeTable:
    table, sources, joined_to = restricted
    uppers = np.flatnonzero(joined_to >= 0)
    lowers = joined_to[uppers]
    values = values_at(old, [*uppers, *lowers])
    old_roots = set((old.offsets[1:] - 1).tolist())
    for upper, lower in zip(uppers.tolist(), lowers.tolist(), strict=True):
        below = values[lower]
        if upper in old_roots:  # the clade of all taxa has no support of its own
            below = below.without(Kind.SUPPORT)
        values[lower] = joined(below, values[upper], old.nodes[lower] >= 0, losses, upper)
    nodes = np.searchsorted(sources, lowers).tolist()
    return with_values(
        table, {n: values[old] for n, old in zip(nodes, lowers.tolist(), strict=True)}
    )


def _without_double_roots(table: NodeTable, unroot: Array, losses: Losses) -> NodeTable:
    """One child of the root merges with it, unless that would cost either of them some value."""
    trees = np.flatnonzero(unroot & (table.root_degrees() == 2))
    basal = root_children(table)[trees]
    roots = table.offsets[trees + 1] - 1
    values = values_at(table, [*basal.ravel(), *roots])
    is_kept = np.ones(len(table.nodes), bool)
    lengths = table.lengths.copy()
    mended = {}
    for (left, right), root in zip(basal.tolist(), roots.tolist(), strict=True):
        for gone, kept in ((right, left), (left, right)):
            one = values[gone]
            has_own_values = one.label.name or one.of_kind(Kind.NODE) or one.has_mutations
            if table.nodes[gone] >= 0 or has_own_values or values[root].of_kind(Kind.NODE):
                continue
            mended[kept] = joined(values[kept], one, table.nodes[kept] >= 0, losses, kept)
            if lengths.size and not np.isnan(lengths[gone]):
                lengths[kept] = np.nansum(lengths[[kept, gone]])
            is_kept[gone] = False
            break
    return contracted(with_values(table.with_lengths(lengths), mended), is_kept)


def _pruned(
    forest: Forest, numbers: Array, unroot: Array, threads: int, losses: Losses
) -> NodeTable:
    table = forest.node_table
    losses.look_at(forest, table)
    if not needs_mending(table):
        return _restricted(table, numbers, unroot, threads, keep_names=True).table
    nowhere = np.zeros_like(unroot)
    restricted = _restricted(table, numbers, nowhere, threads, keep_names=True, trace_joins=True)
    table = _with_joined_values(table, restricted, losses)
    losses.look_at(forest, table)
    return _without_double_roots(table, unroot, losses) if unroot.any() else table


def keep_taxa(
    forest: Forest,
    kept: Array,
    rooted: bool,
    threads: int,
    root_degrees: Array | None = None,
    losses: Losses | None = None,
) -> Forest:
    """The trees on the flagged taxa, of which each must hold some.

    Unless `rooted`, a tree that had no root gains no two-child root. Where that would cost a node
    its values, the tree is marked as unrooted instead. `root_degrees` are those of the original
    trees, if `forest` is already cut from them.
    """
    metadata = forest.metadata
    root_degrees = forest.node_table.root_degrees() if root_degrees is None else root_degrees
    was_rooted = metadata.rooted(root_degrees)
    unroot = (root_degrees > 2) & ~was_rooted & (not rooted)
    numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    # Two taxa need a root between them, and each keeps its own length.
    loses_root = unroot & (taxa_left(forest, kept) > 2) if unroot.any() else unroot
    table = _pruned(forest, numbers, loses_root, threads, losses or Losses(""))
    if (overflows := np.flatnonzero(np.isinf(table.lengths))).size:
        raise InputError(
            f"{metadata.describe(row_of(table.offsets, overflows[0]))}: pruning joins branches "
            "whose lengths add up to more than a number can hold. Check the lengths."
        )
    # Where the new root's degree would mislead, a mark keeps the tree's rooting.
    degrees = table.root_degrees() if table.nodes.size else np.zeros(len(table))
    metadata = metadata.marked(unroot & (degrees == 2), UNROOTED)
    metadata = metadata.marked(was_rooted & (degrees > 2), ROOTED)
    return Forest(table, tuple(itertools.compress(forest.taxa, kept.tolist())), metadata)


def taxa_left(forest: Forest, kept: Array) -> Array:
    """For each tree, how many of the flagged taxa it holds."""
    from gpuphylo.trees._walks import count_flagged_leaves

    counts = np.empty(len(forest), np.int64)
    table = forest.node_table
    count_flagged_leaves(table.offsets, table.nodes, np.append(False, kept), counts)
    return counts


def too_few_left(tree: str, taxa: int) -> InputError:
    left = counted(taxa, "taxon", "taxa")
    return InputError(f"{tree}: pruning would leave {left}, and four are needed. Drop fewer.")


def drop_taxa(forest: Forest, dropped: Array, rooted: bool, threads: int) -> Forest:
    """Trees on the same taxa without the flagged ones, which must leave four."""
    if (left := int((~dropped).sum())) < FEWEST_TAXA:
        raise too_few_left(forest.metadata.describe(0), left)
    return keep_taxa(forest, ~dropped, rooted, threads)


def contracted(table: NodeTable, is_kept: Array) -> NodeTable:
    """The trees without the inner branches above the nodes that are not kept."""
    from gpuphylo.trees._contraction import contract_branches

    codes = np.empty_like(table.nodes)
    stack = np.empty(len(table.nodes), np.int32)
    contract_branches(table.nodes, is_kept, stack, codes)
    kept = np.flatnonzero(is_kept)
    return table.edited(offsets_of(table.count(is_kept)), codes[kept], kept)


def without_unary_nodes(forest: Forest, losses: Losses) -> Forest:
    """The same rooted trees, with each chain through nodes with one child as one branch."""
    table = forest.node_table
    if not (table.nodes == -1).any():
        return forest
    numbers = np.arange(len(forest.taxa), dtype=np.int32)
    table = _pruned(forest, numbers, np.zeros(len(table), bool), 1, losses)
    return Forest(table, forest.taxa, forest.metadata)


def _repeats_a_split(table: NodeTable, rooted: bool, threads: int) -> bool:
    from gpuphylo.trees import _walks

    def in_some(rows: slice) -> bool:
        return _walks.repeats_a_split(bounds(table.offsets, rows), table.nodes, rooted)

    if threads == 1:
        return _walks.repeats_a_split(table.offsets, table.nodes, rooted)
    return any(map_rows(in_some, table.offsets, threads, _NODES_WORTH_A_THREAD))


def simplified(table: NodeTable, taxa: int, rooted: bool, threads: int) -> NodeTable:
    """The same trees with exactly one inner node for each split, besides the root."""
    if not _repeats_a_split(table, rooted, threads):
        return table
    numbers = np.arange(taxa, dtype=np.int32)
    unroot = np.full(len(table), not rooted)
    return _restricted(table, numbers, unroot, threads, keep_names=False).table
