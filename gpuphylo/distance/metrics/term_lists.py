"""Trees as weighted sums of terms. `cpu_fallback/terms.py` says what a term is."""

import math
from typing import NamedTuple

import numpy as np

from cpu_fallback.hash_slots import table_size
from cpu_fallback.terms import FORM_FACTORS, QUARTET, TRIPLET
from gpuphylo.distance.metrics import _terms
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, offsets_of
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.splits import _lists
from gpuphylo.splits.layout import transposed
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable

SUBSET_SIZES = {QUARTET: 4, TRIPLET: 3}
_BYTES_PER_TERM = 80  # of each tree, while the lists are made


class WeightedLists(NamedTuple):
    """A sparse matrix by rows. SciPy's takes too long to make for each part of a tile."""

    offsets: Array
    columns: Array
    weights: Array

    @property
    def rows(self) -> int:
        return len(self.offsets) - 1

    def part(self, rows: slice) -> "WeightedLists":
        offsets = bounds(self.offsets, rows)
        entries = slice(offsets[0], offsets[-1])
        return WeightedLists(offsets - offsets[0], self.columns[entries], self.weights[entries])

    def transposed(self, columns: int) -> "WeightedLists":
        """Each row of the result is in ascending order."""
        lists = RaggedArray(self.offsets, self.columns)
        counts = np.zeros(columns, np.int32)
        # Unlike `np.bincount`, this lets other threads run.
        _lists.add_to_splits(*lists, np.arange(self.rows), np.ones(self.rows, np.int32), counts)
        by_column, weights = transposed(lists, counts, self.weights)
        return WeightedLists(*by_column, weights)


class TermLists(NamedTuple):
    sides: Array
    """(terms, 2) int32: the two sides of each distinct term."""
    by_tree: WeightedLists
    """A row for each tree, with a column for each term."""
    typical: Array
    """The weight of each term in a typical tree, which has been subtracted from every row."""


def largest_form(kind: int, taxa: int, metadata: TreeMetadata) -> int:
    """A bound on the form of two topologies' difference. Refuses one that 64 bits cannot hold."""
    is_count = kind in SUBSET_SIZES
    most = math.comb(taxa, SUBSET_SIZES[kind]) if is_count else math.comb(taxa, 2) * taxa**2
    if FORM_FACTORS[kind] * most >= 2**63:
        remedy = "Estimate the distance with --approx, or prune" if is_count else "Prune"
        raise InputError(
            f"{metadata.first_file}: with {taxa:,} taxa, this metric's sums could overflow 64 "
            f"bits. {remedy} the trees."
        )
    return FORM_FACTORS[kind] * most


def terms_per_tree(table: NodeTable, rooted: bool) -> Array:
    counts = np.empty(len(table), np.int64)
    stack = np.empty(np.diff(table.offsets).max(), np.int64)
    _terms.count_terms(
        table.offsets, table.nodes, rooted, stack, np.empty((0, 2), np.int32), counts
    )
    return counts


def _centred(sides: Array, lists: RaggedArray, weights: Array) -> TermLists:
    """Subtract a typical tree from each tree, which changes no difference between two of them.

    A term that most trees have then appears only where it is absent or has another weight.
    """
    trees = len(lists.offsets) - 1
    total = len(sides)
    counts = np.zeros(total, np.int32)
    typical = np.zeros(total, weights.dtype)
    _terms.find_lightest(lists.values, weights, counts, typical)
    typical[counts <= trees // 2] = 0
    common = np.flatnonzero(typical)
    room = len(weights) + trees * len(common) - int(counts[common].sum())
    offsets = np.zeros(trees + 1, np.int64)
    terms = np.empty(room + 1, np.int32)
    centred = np.empty(room + 1, weights.dtype)
    last_seen_in = np.full(total, -1, np.int32)
    _terms.subtract_typical(*lists, weights, typical, common, last_seen_in, offsets, terms, centred)
    by_tree = WeightedLists(offsets, terms[: offsets[-1]].copy(), centred[: offsets[-1]].copy())
    return TermLists(sides, by_tree, typical)


def _order_along_tree(sides: Array, profile: SplitProfile) -> Array:
    """An order in which neighbouring terms lie close together in the first tree.

    The CPU kernel has little to do for a run of terms that all lie in one small part of a tree.
    """
    table = profile.node_table
    taxa = len(profile.taxa)
    first_tree = table.nodes[: table.offsets[1]]
    ranks = np.argsort(first_tree[first_tree >= 0])
    if not profile.rooted:  # a split is then the side without taxon 0
        ranks = (ranks - ranks[0]) % taxa
    extents = np.empty((len(profile.counts), 2), np.int64)
    stack = np.empty((taxa, 2), np.int64)
    _terms.find_extents(table.offsets, table.nodes, profile.incidence.values, ranks, stack, extents)
    least_p, most_p = extents[sides[:, 0] >> 1].T
    least_q, most_q = extents[sides[:, 1] >> 1].T
    return np.argsort(np.minimum(least_p, least_q) * taxa + np.maximum(most_p, most_q))


def subset_terms(profile: SplitProfile) -> TermLists:
    """For quartets, or for triplets if the profile is rooted."""
    table = profile.node_table
    rooted = profile.rooted
    offsets = offsets_of(terms_per_tree(table, rooted))
    count = int(offsets[-1])
    require_memory(_BYTES_PER_TERM * count, "the trees' terms", fewer_trees(profile.trees))
    sides = np.empty((count, 2), np.int32)
    scratch = np.empty((3, np.diff(table.offsets).max()), np.int64)
    _terms.name_terms(table.offsets, table.nodes, profile.incidence.values, rooted, scratch, sides)
    slots = np.zeros(table_size(3 * count // 2), np.int32)
    terms = np.empty(count, np.int32)
    signs = np.empty(count, np.int8)
    sides = sides[: _terms.number_terms(sides, rooted, slots, terms, signs)].copy()
    # If the trees share few terms, most are numbered in one tree's postorder, which is as good.
    if 2 * len(sides) < count:
        order = _order_along_tree(sides, profile)
        numbers = np.empty(len(sides), np.int32)
        numbers[order] = np.arange(len(order))
        sides = sides[order]
        terms = numbers.take(terms)
    return _centred(sides, RaggedArray(offsets, terms), signs)


def branch_terms(profile: SplitProfile, lengths: Array, lambda_: float) -> TermLists:
    """For paths: a term for each branch, which weighs (1 - lambda) + lambda * its length."""
    table = profile.node_table
    splits = len(profile.counts)
    require_memory(
        _BYTES_PER_TERM * len(table.nodes) // 2, "the trees' terms", fewer_trees(len(table))
    )
    total = splits + len(profile.taxa)
    sides = np.arange(2 * total, dtype=np.int32).reshape(total, 2)
    offsets, terms = profile.incidence
    weights = np.ones(len(terms), np.int8)  # the leaves' branches are alike in all trees
    if lambda_:
        branches = table.nodes + splits
        roots = table.offsets[1:] - 1
        branches[profile.split_nodes()] = terms
        offsets = table.offsets - np.arange(len(table) + 1)
        terms = np.delete(branches, roots)
        weights = np.delete((1 - lambda_) + lambda_ * lengths, roots)
    return _centred(sides, RaggedArray(offsets, terms), weights)
