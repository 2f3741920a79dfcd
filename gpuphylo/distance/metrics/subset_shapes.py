"""The shapes that trees give to sampled quartets or triplets, as bit matrices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpu_fallback.simd import aligned_empty
from gpuphylo.distance.metrics import _shapes
from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.arrays import Array, bounds, offsets_of, words_for
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.trees.leaf_order import leaf_order
from gpuphylo.trees.node_table import NodeTable

_MOST_TAXA_BY_CLADES = 1400  # where the two ways take the same time
_SUBSETS_PER_BATCH = 1 << 22


class Shapes(NamedTuple):
    """A row for each tree, with a bit for each subset a, b, c, d. A triplet's d is the root.

    In ab|cd, a is apart from c only; in ac|bd, from b only; in ad|bc, from both. In a polytomy,
    or if the tree lacks one of the taxa, it is apart from neither.
    """

    held: Array
    apart_from_b: Array
    apart_from_c: Array


def _by_clades(table: NodeTable, rows: slice, taxa: int, subsets: Array, out: Array) -> None:
    offsets = bounds(table.offsets, rows)
    ends = np.zeros(len(offsets), np.int64)
    joins = np.empty((offsets[-1] - offsets[0], 4), np.int32)
    _shapes.list_joins(offsets, table.nodes, np.empty(taxa, np.int32), ends, joins)
    members = aligned_empty((2 * taxa * _shapes.CLADE_WORDS,), np.uint64)
    _shapes.shapes_by_clades(ends, joins, subsets, members, out)


def _by_depths(table: NodeTable, rows: slice, taxa: int, subsets: Array, out: Array) -> None:
    some = table.take(np.arange(rows.start, rows.stop))
    leaf_counts = np.add.reduceat(some.nodes >= 0, some.offsets[:-1], dtype=np.int64)
    order, _, lca_depths = leaf_order(some, leaf_counts, 1)
    positions = np.empty(taxa, np.int32)
    least = np.empty((taxa.bit_length(), taxa), np.int32)
    offsets = offsets_of(leaf_counts)
    _shapes.shapes_by_depths(offsets, order, lca_depths, subsets, positions, least, out)


def find_shapes(
    table: NodeTable,
    taxa: int,
    subsets: Array,
    keep: Callable[[slice, Shapes], None],
    engine: Engine,
) -> None:
    """Threads call `keep` with each batch of trees, and its shapes."""
    fill = _by_clades if taxa <= _MOST_TAXA_BY_CLADES else _by_depths
    words = words_for(len(subsets))
    padded = words + -words % _shapes.WORDS

    def of_batch(rows: slice) -> int:
        trees = rows.stop - rows.start
        planes = np.empty((trees, 3, padded), np.uint64)
        fill(table, rows, taxa, subsets, planes)
        keep(rows, Shapes(*planes[:, :, :words].swapaxes(0, 1)))
        return trees

    parts = batches((8 * taxa + len(subsets)) * np.arange(len(table) + 1), _SUBSETS_PER_BATCH)
    with Progress("Sampling", len(table), " trees", engine.progress) as bar:
        for done in ordered_map(of_batch, parts, engine.threads):
            bar.advance(done)
