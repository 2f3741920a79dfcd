"""Trees as weighted sums of terms. `cpu_fallback/terms.py` says what a term is."""

import math
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.terms import FORM_FACTORS, KC, PATH, QUARTET, TRIPLET
from gpuphylo.errors import InputError
from gpuphylo.metrics import _terms
from gpuphylo.metrics.branch_weights import branch_weights
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable

KINDS = {"quartet": QUARTET, "triplet": TRIPLET, "path": PATH, "kc": KC}
SUBSET_SIZES = {QUARTET: 4, TRIPLET: 3}
_BYTES_A_TERM = 80  # of each tree, while the lists are made


class TermLists(NamedTuple):
    sides: Array
    """(terms, 2) int32: the two sides of each distinct term."""
    weights: Any
    """A SciPy CSR array, with a row for each tree and a column for each term."""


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
    counts, stack = np.empty(len(table), np.int64), np.empty(np.diff(table.offsets).max(), np.int64)
    _terms.count_terms(
        table.offsets, table.nodes, rooted, stack, np.empty((0, 2), np.int32), counts
    )
    return counts


def _centred(trees: int, offsets: Array, terms: Array, weights: Array, total: int) -> Any:
    """The weights as a matrix, less those of a typical tree. That changes no difference.

    A term that most trees have then appears only where it is absent or has another weight.
    """
    from scipy.sparse import csr_array

    matrix = csr_array((weights, terms, offsets), shape=(trees, total))
    common = np.flatnonzero(np.bincount(terms, minlength=total) > trees // 2)
    typical = np.zeros(total, weights.dtype)
    np.maximum.at(typical, terms, abs(weights))
    np.negative(typical, out=typical, where=np.bincount(terms, weights, total) < 0)
    starts = len(common) * np.arange(trees + 1)
    repeated = (np.tile(typical[common], trees), np.tile(common, trees), starts)
    matrix.sort_indices()
    return matrix - csr_array(repeated, shape=matrix.shape)


def subset_terms(profile: SplitProfile) -> TermLists:
    """For quartets, or for triplets if the profile is rooted."""
    table, rooted = profile.node_table, profile.rooted
    offsets = offsets_of(terms_per_tree(table, rooted))
    require_memory(_BYTES_A_TERM * int(offsets[-1]), "the trees' terms", fewer_trees(profile.trees))
    sides = np.empty((offsets[-1], 2), np.int32)
    scratch = np.empty((3, np.diff(table.offsets).max()), np.int64)
    _terms.name_terms(table.offsets, table.nodes, profile.incidence.values, rooted, scratch, sides)
    p, q = sides.T
    # Sorted by their later split, neighbouring terms need few different splits.
    keys = np.maximum(p, q).astype(np.int64) << 32 | np.minimum(p, q).astype(np.int64) << 1
    distinct, terms = np.unique(keys | (rooted & (p < q)), return_inverse=True)
    pairs = np.stack((distinct >> 32, distinct >> 1 & (2**31 - 1)), axis=1).astype(np.int32)
    pairs = np.where(distinct[:, None] & 1, pairs[:, ::-1], pairs)
    signs = np.where(p >> 1 == q >> 1, 1, -1).astype(np.int8)
    return TermLists(pairs, _centred(profile.trees, offsets, terms, signs, len(pairs)))


def branch_terms(profile: SplitProfile, lambda_: float) -> TermLists:
    """For paths: a term for each branch, which weighs (1 - lambda) + lambda * its length."""
    table, splits = profile.node_table, len(profile.counts)
    require_memory(
        _BYTES_A_TERM * len(table.nodes) // 2, "the trees' terms", fewer_trees(len(table))
    )
    total = splits + len(profile.taxa)
    sides = np.arange(2 * total, dtype=np.int32).reshape(total, 2)
    offsets, terms = profile.incidence
    weights = np.ones(len(terms), np.int8)  # the leaves' branches are alike in all trees
    if lambda_:
        lengths = np.nan_to_num(branch_weights(table, profile.metadata, "length"))
        branches, roots = table.nodes + splits, table.offsets[1:] - 1
        branches[profile.split_nodes()] = terms
        offsets, terms = table.offsets - np.arange(len(table) + 1), np.delete(branches, roots)
        weights = np.delete((1 - lambda_) + lambda_ * lengths, roots)
    return TermLists(sides, _centred(profile.trees, offsets, terms.copy(), weights, total))
