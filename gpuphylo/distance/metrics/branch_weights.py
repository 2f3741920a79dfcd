"""The weight of each branch: its length, or its support."""

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, row_of
from gpuphylo.runtime.messages import advice
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import ANNOTATION, NodeTable
from gpuphylo.trees.sides import root_children
from gpuphylo.trees.support_scales import factors_to_one_scale
from gpuphylo.trees.support_values import SupportReader, with_support_as_labels

_LARGEST_WEIGHT = 1e150  # its square, summed over any tree, is still finite


def _read_support(table: NodeTable, metadata: TreeMetadata) -> Array:
    return SupportReader(allow_names=False).read(Forest(table, (), metadata))


def weighted_by_support(forest: Forest, source: int | str | None) -> Forest:
    """The trees with plain numbers on one scale as labels, which kernels can compare."""
    reader = SupportReader(source, allow_names=False)
    try:
        values = reader.read(forest)
    except InputError as error:
        if source is not None or "--support-from" in str(error):
            raise
        remedies = ["use --metric rf"]
        if _has_lengths(forest.node_table):
            remedies.insert(0, "use --weights length")
        raise InputError(f"{error} {advice(remedies)}") from None
    reader.report()
    factors = factors_to_one_scale(reader.scales(forest, values))
    values = np.round(values * np.repeat(factors, np.diff(forest.node_table.offsets)), 10)
    table = with_support_as_labels(forest.node_table.without(ANNOTATION), values)
    return Forest(table, forest.taxa, forest.metadata)


def _has_lengths(table: NodeTable) -> bool:
    """Whether every tree has some."""
    return bool(table.lengths.size and table.count(~np.isnan(table.lengths)).all())


def _has_support(table: NodeTable, metadata: TreeMetadata) -> bool:
    try:
        return bool(table.count(~np.isnan(_read_support(table, metadata))).all())
    except InputError:
        return False


def branch_weights(
    table: NodeTable, metadata: TreeMetadata, kind: str, remedy: str = "use --metric rf"
) -> Array:
    """Each node's length or support, as `kind` says. Kernels take NaN for 0."""
    by_length = kind == "length"
    weights = table.lengths if by_length else _read_support(table, metadata)
    if not weights.size:
        weights = np.full(len(table.nodes), np.nan)
    if max(np.fmax.reduce(weights), -np.fmin.reduce(weights)) > _LARGEST_WEIGHT:
        tree = row_of(table.offsets, int(np.argmax(np.abs(weights) > _LARGEST_WEIGHT)))
        raise InputError(f"{metadata.describe(tree)}: a {kind} is beyond {_LARGEST_WEIGHT:g}.")
    is_branch = _needs_weight(table, kind)
    missing = table.count(is_branch & np.isnan(weights))
    if (bare := (missing > 0) & (missing == table.count(is_branch))).any():
        what = "branch lengths" if by_length else "support values"
        has_other = _has_support(table, metadata) if by_length else _has_lengths(table)
        other = [f"--weights {'support' if by_length else 'length'}"] if has_other else []
        where = metadata.describe(int(bare.argmax()))
        raise InputError(f"{where}: it has no {what}. {advice([remedy, *other])}")
    return weights


def _needs_weight(table: NodeTable, kind: str) -> Array:
    is_branch = np.ones(len(table.nodes), bool) if kind == "length" else table.nodes < 0
    is_branch[table.offsets[1:] - 1] = False
    return is_branch


def lacks_weight(table: NodeTable, weights: Array, kind: str) -> Array:
    """For each node. No program gives support to the ingroup beside a lone outgroup."""
    lacks = _needs_weight(table, kind) & np.isnan(weights)
    if kind == "support":
        basal = root_children(table)[table.root_degrees() == 2]
        lacks[basal[(table.nodes[basal] >= 0).any(axis=1)]] = False
    return lacks
