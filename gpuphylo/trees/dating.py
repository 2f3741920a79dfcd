"""Telling time trees from others."""

import re

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.annotation_keys import is_age
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, TreeMetadata
from gpuphylo.trees.node_table import ANNOTATION, NodeTable
from gpuphylo.trees.node_values import fields_in

SAME_AGE = 1e-4
"""Ages count as equal within this share of the root's height, since files round their lengths."""

TREES_TO_JUDGE = 20
"""So many of a sample's first trees decide whether it is one of time trees."""

_BEAST_SAMPLE = re.compile(r"STATE_\d+")
_MRBAYES_SAMPLE = re.compile(r"(gen|rep)\.\d+")


def is_ultrametric(table: NodeTable) -> Array:
    """For each tree, whether all its leaves are equally far from the root."""
    from gpuphylo.trees.heights import heights_in

    heights = heights_in(table)
    oldest_tips = np.maximum.reduceat(np.where(table.nodes >= 0, heights, 0), table.offsets[:-1])
    return oldest_tips < SAME_AGE * heights[table.offsets[1:] - 1]


def has_age(table: NodeTable, nodes: Array) -> Array:
    """For each of these nodes, whether an annotation gives its age or its date."""
    texts = table.texts(ANNOTATION, nodes)
    return np.array([any(is_age(field.key) for field in fields_in(text)) for text in texts], bool)


def is_time_tree(forest: Forest) -> Array:
    """For each tree, whether it is rooted, and ultrametric, annotated, or from a clock model."""
    table = forest.node_table
    if not (table.lengths.size and forest.is_rooted.any()):
        return np.zeros(len(table), bool)
    is_dated = is_ultrametric(table)
    names = forest.metadata.names()
    is_dated |= [bool(_BEAST_SAMPLE.fullmatch(name)) for name in names]
    # MrBayes marks its samples as rooted only under a clock.
    is_marked = forest.metadata.records["rooting"] == ROOTED
    is_dated |= is_marked & [bool(_MRBAYES_SAMPLE.fullmatch(name)) for name in names]
    if table.has_annotations:
        roots = table.offsets[1:] - 1
        inner = np.append(np.flatnonzero(table.nodes < 0), roots[-1])
        first_inner = np.minimum(inner[np.searchsorted(inner, table.offsets[:-1])], roots)
        is_dated |= has_age(table, roots) | has_age(table, first_inner)
    return is_dated & forest.is_rooted


def _tips_keep_their_dates(forest: Forest) -> bool:
    """Whether many tips have the same height in all trees, while the trees' lengths differ."""
    from gpuphylo.trees.heights import heights_in, tip_heights

    table = forest.node_table
    tolerance = SAME_AGE * heights_in(table)[table.offsets[1:] - 1].max()
    is_fixed = np.ptp(tip_heights(table, len(forest.taxa)), axis=0) <= tolerance
    totals = lengths_and_ages(table, forest.metadata)[0]
    # Fossils' ages may be sampled. Midpoint rooting fixes two tips, and their identical sisters.
    first = table.take(np.arange(1))
    on_own_branch = first.nodes[(first.nodes >= 0) & (first.lengths > 10 * tolerance)]
    has_living_tips = len(forest) > 2 and is_fixed[on_own_branch].sum() >= max(
        3, len(is_fixed) / 10
    )
    return bool((is_fixed.mean() > 0.5 or has_living_tips) and np.ptp(totals) > tolerance)


def are_time_trees(forest: Forest) -> bool:
    """Whether all are rooted, and the first of them are dated. Those need all their lengths."""
    if not (forest.node_table.lengths.size and forest.is_rooted.all()):
        return False
    first = forest.take(np.arange(min(len(forest), TREES_TO_JUDGE)))
    if np.isnan(lengths_and_ages(first.node_table, first.metadata)).any():
        return False
    # RevBayes gives a two-child root to its time trees only.
    is_from_revbayes = np.array([file.is_mcmc_log for file in first.metadata.files])
    if (is_time_tree(first) | is_from_revbayes[first.metadata.records["file"]]).all():
        return True
    return first.same_taxa and _tips_keep_their_dates(first)


def lengths_and_ages(table: NodeTable, metadata: TreeMetadata) -> Array:
    """Two rows: each tree's length, and its root's age. Either is NaN where the tree has none."""
    from gpuphylo.trees.heights import heights_in

    found = np.full((2, len(table)), np.nan)
    if not table.lengths.size:
        return found
    roots = table.offsets[1:] - 1
    # Every second sum runs from a tree's first node to just before its root.
    cuts = np.column_stack((table.offsets[:-1], roots)).ravel()
    with np.errstate(over="ignore", invalid="ignore"):
        found[0] = np.add.reduceat(table.lengths, cuts)[::2]
    is_rooted = metadata.rooted(table.root_degrees())
    if is_rooted.any():
        found[1, is_rooted] = heights_in(table)[roots[is_rooted]]
    return np.where(np.abs(found) < 1e100, found, np.nan)
