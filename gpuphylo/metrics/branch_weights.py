"""The weight of each branch: its length, or its support."""

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, row_of
from gpuphylo.runtime.messages import advice, counted, warn
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.support_values import support_values

_LARGEST_WEIGHT = 1e150  # its square, summed over any tree, is still finite


def _support(table: NodeTable, metadata: TreeMetadata) -> Array:
    try:
        return support_values(table, metadata)
    except InputError as error:
        if "--support-from" in str(error):
            raise
        remedies = ["use --weights length"] * _has_lengths(table) + ["use --metric rf"]
        raise InputError(f"{error} {advice(remedies)}") from None


def _has_lengths(table: NodeTable) -> bool:
    """Whether every tree has some."""
    return bool(table.lengths.size and table.count(~np.isnan(table.lengths)).all())


def _has_support(table: NodeTable, metadata: TreeMetadata) -> bool:
    try:
        return bool(table.count(~np.isnan(support_values(table, metadata))).all())
    except InputError:
        return False


def branch_weights(table: NodeTable, metadata: TreeMetadata, kind: str) -> Array:
    """Each node's length or support, as `kind` says. NaN, which counts as 0, brings a warning."""
    by_length = kind == "length"
    weights = table.lengths if by_length else _support(table, metadata)
    if not weights.size:
        weights = np.full(len(table.nodes), np.nan)
    if max(np.fmax.reduce(weights), -np.fmin.reduce(weights)) > _LARGEST_WEIGHT:
        tree = row_of(table.offsets, int(np.argmax(np.abs(weights) > _LARGEST_WEIGHT)))
        raise InputError(f"{metadata.describe(tree)}: a {kind} is beyond {_LARGEST_WEIGHT:g}.")
    is_branch = np.ones(len(weights), bool) if by_length else table.nodes < 0
    is_branch[table.offsets[1:] - 1] = False
    if (is_missing := is_branch & np.isnan(weights)).any():
        what, missing = "branch length" if by_length else "support value", table.count(is_missing)
        if (bare := (missing > 0) & (missing == table.count(is_branch))).any():
            has_other = _has_support(table, metadata) if by_length else _has_lengths(table)
            other = [f"--weights {'support' if by_length else 'length'}"] * has_other
            where = metadata.describe(int(bare.argmax()))
            raise InputError(f"{where}: it has no {what}s. {advice(['use --metric rf', *other])}")
        warn(
            f"{metadata.describe(int(np.argmax(missing > 0)))}: a {what} is missing and "
            f"counts as 0 ({missing.sum():,} in all, in "
            f"{counted(int((missing > 0).sum()), 'tree')})."
        )
    return weights
