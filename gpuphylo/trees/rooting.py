"""Trees rooted on an outgroup, or at their midpoint."""

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.trees import _rooting
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED
from gpuphylo.trees.node_table import LENGTH, NodeTable
from gpuphylo.trees.pruning import without_unary_nodes
from gpuphylo.trees.sides import root_children


def _scratch(table: NodeTable) -> Array:
    return np.empty((5, np.diff(table.offsets).max() + 1), np.int64)


def _moved(
    forest: Forest, table: NodeTable, places: Array, shares: Array, is_rooted: Array
) -> Forest:
    offsets = offsets_of(np.diff(table.offsets) + (places[:, 0] != _rooting.NOWHERE))
    codes, sources, parts = (np.empty(offsets[-1], dtype) for dtype in (np.int32, np.int64, float))
    _rooting.move_roots(
        table.offsets, table.nodes, places, shares, _scratch(table), (codes, sources, parts)
    )
    given = {LENGTH: table.lengths[sources] * parts} if table.lengths.size else {}
    sources[
        (codes < 0) & (table.nodes[sources] >= 0)
    ] = -1  # what a leaf says of itself stays with it
    moved = without_unary_nodes(table.edited(offsets, codes, sources, **given), len(forest.taxa))
    metadata = forest.metadata.take(np.arange(len(forest)))
    metadata.records["rooting"][is_rooted] = ROOTED
    return Forest(moved, forest.taxa, metadata)


def on_outgroup(forest: Forest, is_outgroup: Array) -> tuple[Forest, Array]:
    """The rooted trees, and each one's number of taxa on the wrong side, or -1 with no place."""
    table = without_unary_nodes(forest.node_table, len(forest.taxa))
    places, misplaced = np.zeros((len(table), 2), np.int64), np.empty(len(table), np.int64)
    _rooting.place_by_outgroup(
        table.offsets, table.nodes, is_outgroup, _scratch(table), places, misplaced
    )
    has_place = places[:, 0] != _rooting.NOWHERE
    # A root that is on the right branch already stays where it is on that branch.
    is_in_place = (root_children(table) == (table.offsets[:-1] + places[:, 0])[:, None]).any(axis=1)
    places[is_in_place & has_place, 0] = _rooting.NOWHERE
    rooted = _moved(forest, table, places, np.full(len(table), 0.5), has_place)
    return rooted, np.where(has_place, misplaced, -1)


def at_midpoint(forest: Forest) -> Forest:
    table = without_unary_nodes(forest.node_table, len(forest.taxa))
    is_missing = np.isnan(table.lengths) if table.lengths.size else np.ones(len(table.nodes), bool)
    is_missing[table.offsets[1:] - 1] = False
    if is_missing.any():
        raise InputError(
            f"{forest.metadata.describe(int(np.argmax(table.count(is_missing) > 0)))}: the "
            "midpoint "
            "needs a length on every branch. Use --outgroup."
        )
    places, shares, scratch = (
        np.empty((len(table), 2), np.int64),
        np.empty(len(table)),
        _scratch(table),
    )
    _rooting.place_at_midpoint(
        table.offsets,
        table.nodes,
        table.lengths,
        scratch,
        np.empty(scratch.shape[1]),
        places,
        shares,
    )
    return _moved(forest, table, places, shares, places[:, 0] != _rooting.NOWHERE)
