"""Trees rooted on an outgroup, or at their midpoint."""

from dataclasses import replace

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.trees import _rooting
from gpuphylo.trees._rooting import NOWHERE
from gpuphylo.trees.annotation_keys import Kind
from gpuphylo.trees.dating import SAME_AGE
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.heights import heights_in
from gpuphylo.trees.metadata import ROOTED, UNROOTED
from gpuphylo.trees.node_table import ANNOTATION, LABEL, LENGTH, NodeTable
from gpuphylo.trees.node_values import (
    Losses,
    NodeValues,
    needs_mending,
    turned_around,
    values_at,
    with_states_cut,
    with_values,
)
from gpuphylo.trees.pruning import without_unary_nodes
from gpuphylo.trees.sides import root_children


def _scratch(table: NodeTable) -> Array:
    return np.empty((5, np.diff(table.offsets).max() + 1), np.int64)


def _at_new_root(old_root: NodeValues, losses: Losses, node: int) -> NodeValues:
    """The name and the support of all taxa together hold for any root, and nothing else does."""
    kept = old_root.of_kind(Kind.SUPPORT)
    losses.add(node, fields=[field for field in old_root.fields if field not in kept])
    return NodeValues(old_root.label, kept)


def _with_basal_support(forest: Forest, stays: Array, moves: Array, losses: Losses) -> NodeTable:
    """An unrooted tree's two root halves share their support, once they become basal clades.

    Where the root moves away instead, the halves join, and the lower support is lost.
    """
    table = forest.node_table
    if not table.columns.keys() & {LABEL, ANNOTATION}:
        return table
    rootings = forest.metadata.records["rooting"]
    trees = np.flatnonzero((table.root_degrees() == 2) & (moves | (stays & (rootings != ROOTED))))
    basal = root_children(table)[trees]
    values = values_at(table, basal.ravel())
    shared = {}
    for tree, pair in zip(trees.tolist(), basal.tolist(), strict=True):
        weaker, stronger = sorted(pair, key=lambda node: values[node].support)
        is_split = table.nodes[weaker] < 0 and table.nodes[stronger] < 0
        if is_split and values[weaker].support == values[stronger].support:
            continue
        if moves[tree]:
            lost = values[weaker if is_split else stronger]
            losses.add(weaker, fields=lost.of_kind(Kind.SUPPORT), support=lost.label.support)
        elif is_split and (rootings[tree] == UNROOTED or not values[weaker].support):
            shared[weaker] = values[weaker].with_support_of(values[stronger])
    return with_values(table, shared)


def _with_turned_values(
    old: NodeTable, table: NodeTable, sources: Array, parts: Array, is_turned: Array, losses: Losses
) -> NodeTable:
    """On the way from the old root to the new one, every node gets another clade."""
    turned = np.flatnonzero(is_turned)
    roots = table.offsets[1:][np.diff(table.offsets) > np.diff(old.offsets)] - 1
    halves = root_children(table)[table.count(is_turned) > 0].ravel()
    values = values_at(old, sources[np.concatenate((turned, roots, halves))])
    mended = {}
    for node in np.setdiff1d(turned, halves).tolist():
        source = sources[node]
        of_branch = losses.dropping(source, values[source], Kind.NODE)
        mended[node] = turned_around(of_branch, losses.describe(source))
    for node in halves.tolist():
        source = sources[node]
        of_half = losses.dropping(source, values[source], Kind.LENGTH)
        mended[node] = with_states_cut(of_half, parts[node], is_turned[node])
        if is_turned[node]:  # the other half keeps the clade, and the mutations
            mended[node] = mended[node].without(Kind.NODE, Kind.MUTATIONS)
    for node in roots.tolist():
        mended[node] = _at_new_root(values[sources[node]], losses, sources[node])
    return with_values(table, mended)


def _moved(forest: Forest, places: Array, shares: Array, stays: Array, losses: Losses) -> Forest:
    """The trees with their roots at `places`, except those in which it `stays` on its branch."""
    is_rooted = places[:, 0] != NOWHERE
    moves = is_rooted & ~stays
    places[stays, 0] = NOWHERE
    losses.look_at(forest, forest.node_table)
    old = _with_basal_support(forest, stays, moves, losses)

    offsets = offsets_of(np.diff(old.offsets) + moves)
    codes, sources, parts = (np.empty(offsets[-1], dtype) for dtype in (np.int32, np.int64, float))
    is_turned = np.zeros(offsets[-1], bool)
    out = (codes, sources, parts)
    _rooting.move_roots(old.offsets, old.nodes, places, shares, _scratch(old), out, is_turned)
    given = {}
    if old.lengths.size:
        given[LENGTH] = old.lengths[sources] * parts
        has_root_edge = moves & (np.abs(old.lengths[old.offsets[1:] - 1]) > 0)
        given[LENGTH][offsets[1:][has_root_edge] - 1] = np.nan
        for root in old.offsets[1:][has_root_edge][:1] - 1:
            losses.add_root_edge(root)
    table = old.edited(offsets, codes, sources, **given)
    if needs_mending(table):
        table = _with_turned_values(old, table, sources, parts, is_turned, losses)
    metadata = forest.metadata.marked(is_rooted, ROOTED)
    return without_unary_nodes(Forest(table, forest.taxa, metadata), losses)


def _is_at_root(table: NodeTable, places: Array) -> Array:
    """For each tree, whether the place is on the branch that holds its two-child root."""
    nodes = table.offsets[:-1] + places[:, 0]
    return (root_children(table) == nodes[:, None]).any(axis=1) & (places[:, 0] != NOWHERE)


def _outgroup_places(table: NodeTable, is_outgroup: Array) -> tuple[Array, Array]:
    places = np.zeros((len(table), 2), np.int64)
    misplaced = np.empty(len(table), np.int64)
    _rooting.place_by_outgroup(
        table.offsets, table.nodes, is_outgroup, _scratch(table), places, misplaced
    )
    misplaced[places[:, 0] == NOWHERE] = -1
    return places, misplaced


def has_root_on(tree: Forest, is_outgroup: Array) -> bool:
    """Whether the root parts the outgroup from all other taxa."""
    table = without_unary_nodes(tree.topology(), Losses("")).node_table
    places, misplaced = _outgroup_places(table, is_outgroup)
    return bool(misplaced[0] == 0 and _is_at_root(table, places)[0])


def on_outgroup(forest: Forest, is_outgroup: Array, losses: Losses) -> tuple[Forest, Array]:
    """The rooted trees, and each one's number of taxa on the wrong side, or -1 with no place."""
    forest = without_unary_nodes(forest, losses)
    table = forest.node_table
    places, misplaced = _outgroup_places(table, is_outgroup)
    halfway = np.full(len(table), 0.5)
    return _moved(forest, places, halfway, _is_at_root(table, places), losses), misplaced


def _slid(forest: Forest, trees: Array, places: Array, shares: Array, losses: Losses) -> Forest:
    """Move the root of these trees along its own branch, which changes no clade."""
    table = forest.node_table
    basal = root_children(table)[trees]
    shortened = table.offsets[trees] + places[trees, 0]
    shifts = table.lengths[shortened] * (1 - shares[trees])
    lengths = table.lengths.copy()
    lengths[shortened] *= shares[trees]
    lengths[basal.sum(axis=1) - shortened] += shifts
    mended: dict[int, NodeValues] = {}
    if table.has_annotations:
        roots = table.offsets[trees + 1] - 1
        has_moved = np.abs(shifts) > SAME_AGE * heights_in(table)[roots]
        halves = basal[has_moved].ravel().tolist()
        roots = roots[has_moved].tolist()
        values = values_at(table, halves + roots)
        losses.look_at(forest, table)
        mended |= {n: losses.dropping(n, values[n], Kind.LENGTH, Kind.STATES) for n in halves}
        mended |= {node: _at_new_root(values[node], losses, node) for node in roots}
    return replace(forest, node_table=with_values(table.with_lengths(lengths), mended))


def at_midpoint(forest: Forest, losses: Losses) -> Forest:
    forest = without_unary_nodes(Forest(forest.node_table, forest.taxa, forest.metadata), losses)
    table = forest.node_table
    is_missing = np.isnan(table.lengths) if table.lengths.size else np.ones(len(table.nodes), bool)
    is_missing[table.offsets[1:] - 1] = False
    if is_missing.any():
        tree = forest.metadata.describe(int(np.argmax(table.count(is_missing) > 0)))
        raise InputError(f"{tree}: the midpoint needs a length on every branch. Use --outgroup.")
    places = np.empty((len(table), 2), np.int64)
    shares = np.empty(len(table))
    scratch = _scratch(table)
    reach = np.empty(scratch.shape[1])
    _rooting.place_at_midpoint(
        table.offsets, table.nodes, table.lengths, scratch, reach, places, shares
    )
    stays = _is_at_root(table, places)
    if stays.any():
        forest = _slid(forest, np.flatnonzero(stays), places, shares, losses)
    return _moved(forest, places, shares, stays, losses)
