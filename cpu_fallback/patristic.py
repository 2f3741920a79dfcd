"""The path lengths between the leaves of trees.

A tree is its leaves from left to right. Each has its taxon, its depth, and the ancestor that it
shares with the leaf before it. That ancestor is given by its depth and by its number in postorder.
The common ancestor of any two leaves is then the one with the highest number between them.
"""

import numpy as np

from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64


@helper
def _walk(leaf: int, step: int, stop: int, lists: tuple, row: Array) -> None:
    taxa, depths, ancestors, ancestor_depths = lists
    highest = -1
    shared = 0.0
    own = depths[leaf]
    for other in range(leaf + step, stop, step):
        gap = uint64(other + (step < 0))
        shared = ancestor_depths[gap] if ancestors[gap] > highest else shared
        highest = max(highest, ancestors[gap])
        row[uint32(taxa[uint64(other)])] = (own - shared) + (depths[uint64(other)] - shared)


@kernel
def _path_lengths(offsets: Array, lists: tuple, scratch: Array, out: Array) -> None:
    taxa = lists[0]
    width = len(scratch)
    is_square = out.shape[1] == width * width
    for tree in range(len(out)):
        start, stop = offsets[tree], offsets[tree + 1]
        scratch[:] = np.nan
        for leaf in range(start, stop):
            taxon = int64(taxa[leaf])
            _walk(leaf, 1, stop, lists, scratch)
            _walk(leaf, -1, start - 1, lists, scratch)
            scratch[taxon] = 0
            first = 0 if is_square else taxon + 1
            at = taxon * width if is_square else taxon * (2 * width - taxon - 1) // 2
            source = scratch[first:]
            target = out[tree][at:]
            for k in range(width - first):
                target[k] = source[k]


def path_lengths(offsets: Array, lists: tuple[Array, ...], width: int, out: Array) -> None:
    """Row k of `out` gets the matrix of the leaves from `offsets[k]`, with `width` taxa a side.

    `lists` are the taxa (int32), depths, ancestors (int32) and their depths. A row that is too
    short for the square gets the upper triangle. Where taxa are absent, `out` must start as NaN.
    """
    _path_lengths(offsets, lists, np.empty(width), out)
