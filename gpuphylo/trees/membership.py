"""Whether a set holds some tree, however either is written."""

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.parallel import batches
from gpuphylo.runtime.randomness import random_words
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.node_arrays import lengths_of
from gpuphylo.trees.node_table import LENGTH, NodeTable
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.sides import links


def _branches(table: NodeTable, keys: Array, rooted: bool) -> tuple[Array, Array]:
    """Of trees that have equally many nodes: a row of sorted split keys each, and their lengths.

    A split's key is the XOR of the random keys of its taxa. Each row ends with the key of all taxa.
    """
    own_keys = np.where(table.nodes >= 0, keys[np.maximum(table.nodes, 0)], np.uint64(0))
    before = np.append(np.uint64(0), np.bitwise_xor.accumulate(own_keys))
    below = (before[1:] ^ before[links(table.nodes)[1]]).reshape(len(table), -1)
    splits = below[:, :-1]
    if not rooted:
        splits = np.minimum(splits, splits ^ below[:, -1:])
    order = np.argsort(splits, axis=1)
    lengths = np.nan_to_num(lengths_of(table)).reshape(len(table), -1)[:, :-1]
    ordered = np.hstack((np.take_along_axis(splits, order, 1), below[:, -1:]))
    return ordered, np.take_along_axis(lengths, order, 1)


def is_among(tree: Forest, trees: Forest) -> bool:
    """Whether one of `trees` has the same taxa and splits and, if `tree` has any, its lengths."""
    rooted = bool(tree.is_rooted[0])
    both = join([tree.keeping([LENGTH]), trees.keeping([LENGTH])])
    table = simplified(both.node_table, len(both.taxa), rooted, 1)
    keys = random_words((len(both.taxa),), 0)
    splits, lengths = _branches(table.take(np.array([0])), keys, rooted)
    has_lengths = np.isfinite(lengths_of(tree.node_table)[:-1]).any()
    tolerance = 1e-12 * np.abs(lengths).sum() if has_lengths else np.inf
    sizes = np.diff(table.offsets)
    candidates = 1 + np.flatnonzero(sizes[1:] == sizes[0])
    for rows in batches(sizes[0] * np.arange(len(candidates) + 1)) if len(candidates) else ():
        other_splits, other_lengths = _branches(table.take(candidates[rows]), keys, rooted)
        is_close = np.abs(other_lengths - lengths).sum(axis=1) <= tolerance
        if ((other_splits == splits).all(axis=1) & is_close).any():
            return True
    return False
