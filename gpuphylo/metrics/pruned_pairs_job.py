"""`--missing pairwise` for the CID, quartet, triplet, path and KC distances."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from cpu_fallback import assignment
from gpuphylo.engine.backend import Backend
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.errors import InputError
from gpuphylo.metrics import _pruned_pairs
from gpuphylo.metrics._pruned_pairs import Scratch, Trees
from gpuphylo.metrics.branch_weights import branch_weights
from gpuphylo.metrics.cid_job import FixedPoint, require_room_to_match
from gpuphylo.metrics.declaration import Computation, Request
from gpuphylo.metrics.pairwise_job import count_undefined_pairs, simplified_trees
from gpuphylo.metrics.term_lists import KINDS, SUBSET_SIZES, terms_per_tree
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import require_memory
from gpuphylo.trees.node_table import NodeTable

Fill: TypeAlias = Callable[[Trees, tuple[int, int, bool], Scratch, Array], None]
"""Computes a tile, given the trees, its corner and the scratch. It must pickle."""


@dataclass(eq=False)
class PrunedPairsJob:
    pairs: Pairs
    dtype: np.dtype[Any]
    trees: Trees
    sizes: tuple[int, int, int]
    """All the taxa, and the most leaves and nodes of one tree."""
    fill: Fill
    cell_cost: float
    best_width = 0

    def prepare(self, backend: Backend) -> PreparedJob:
        return self

    def compute(self, tile: Tile, out: Array) -> None:
        (rows, columns), scratch = self.pairs.items(tile), _pruned_pairs.scratch_for(*self.sizes)
        self.fill(self.trees, (rows.start, columns.start, tile.upper), scratch, out)


def _fill_cid(
    leaves: int, is_rate: bool, trees: Trees, corner: Any, scratch: Scratch, out: Array
) -> None:
    numbers, lists = FixedPoint.of(leaves), np.empty((2, len(scratch.sizes)), np.int64)
    solver = assignment.scratch_for(leaves, numbers.cost_type)
    settings = (numbers.logs, numbers.shift, numbers.unit)
    _pruned_pairs.cid_tile(trees, corner, settings, is_rate, scratch, lists, solver, out)


def _fill_paths(settings: Any, trees: Trees, corner: Any, scratch: Scratch, out: Array) -> None:
    _pruned_pairs.path_tile(trees, corner, settings, scratch, np.empty(len(scratch.sizes)), out)


def _fill_subsets(
    kind: int,
    is_rate: bool,
    most_terms: int,
    trees: Trees,
    corner: Any,
    scratch: Scratch,
    out: Array,
) -> None:
    terms = np.empty((2, most_terms, 2), np.int32)
    overlaps = np.empty((2, 2 * len(scratch.sizes)), np.int64)
    _pruned_pairs.subset_tile(trees, corner, kind, is_rate, scratch, terms, overlaps, out)


def _computation(
    request: Request, table: NodeTable, lengths: Array, fill: Fill, cost: float, bound: float
) -> Computation:
    taxa, threads = len(request.forest.taxa), request.engine.threads
    leaves, nodes = int(request.forest.leaf_counts.max()), int(np.diff(table.offsets).max())
    require_memory(threads * nodes * (leaves // 4 + 300), "the splits of two trees")
    trees, sizes = Trees(table.offsets, table.nodes, lengths), (taxa, leaves, nodes)
    job = PrunedPairsJob(request.pairs, request.dtype, trees, sizes, fill, cost + 30 * nodes)
    undefined = count_undefined_pairs(table, taxa, request.pairs, threads)
    return Computation(job, bound, (table.nodes, lengths), undefined)


def pairwise_cid(request: Request) -> Computation:
    leaves, is_rate = int(request.forest.leaf_counts.max()), request.options.scale == "rate"
    require_room_to_match(leaves, request.engine.threads)
    fill, bound = partial(_fill_cid, leaves, is_rate), 1 if is_rate else 2 * leaves
    return _computation(request, simplified_trees(request), np.empty(0), fill, leaves**2, bound)


def pairwise_by_terms(request: Request) -> Computation:
    options, metadata, table = request.options, request.forest.metadata, simplified_trees(request)
    kind, leaves = KINDS[options.metric], int(request.forest.leaf_counts.max())
    if kind in SUBSET_SIZES:
        if (subsets := math.comb(leaves, SUBSET_SIZES[kind])) > 2**53:
            raise InputError(
                f"{metadata.first_file}: with {leaves:,} taxa, a count could overflow the floats "
                "that --missing pairwise gives. Use --missing common."
            )
        terms, is_rate = int(terms_per_tree(table, options.rooted).max()), options.scale == "rate"
        require_memory(16 * terms * request.engine.threads, "the terms of two trees")
        fill, bound = partial(_fill_subsets, kind, is_rate, terms), 1 if is_rate else subsets
        return _computation(request, table, np.empty(0), fill, 3 * terms**2, bound)
    lambda_ = float(options.lambda_)
    lengths = np.nan_to_num(branch_weights(table, metadata, "length")) if lambda_ else np.empty(0)
    tree_length = np.add.reduceat(abs(lengths), table.offsets[:-1]).max() if lambda_ else 0
    longest_path = (1 - lambda_) * leaves + 2 * lambda_ * float(tree_length)
    fill = partial(_fill_paths, (kind, bool(options.rooted), lambda_))
    return _computation(request, table, lengths, fill, 2 * leaves**2, leaves * longest_path)
