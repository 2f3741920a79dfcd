"""Telling time trees from others."""

import re

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.annotation_keys import is_age
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import ANNOTATION, NodeTable
from gpuphylo.trees.node_values import fields_in

SAME_AGE = 1e-4
"""Ages count as equal within this share of the root's height, since files round their lengths."""

_BEAST_SAMPLE = re.compile(r"STATE_\d+")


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
    """For each tree, whether it is rooted, and ultrametric, annotated with ages, or from BEAST."""
    table = forest.node_table
    if not (table.lengths.size and forest.is_rooted.any()):
        return np.zeros(len(table), bool)
    is_dated = is_ultrametric(table)
    is_dated |= [bool(_BEAST_SAMPLE.fullmatch(name)) for name in forest.metadata.names()]
    if table.has_annotations:
        roots = table.offsets[1:] - 1
        inner = np.append(np.flatnonzero(table.nodes < 0), roots[-1])
        first_inner = np.minimum(inner[np.searchsorted(inner, table.offsets[:-1])], roots)
        is_dated |= has_age(table, roots) | has_age(table, first_inner)
    return is_dated & forest.is_rooted
