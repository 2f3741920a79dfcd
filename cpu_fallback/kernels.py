"""The CPU kernels. `gpuphylo.cuda.kernels` has their twins, of the same names."""

from cpu_fallback.characters import pruned_rf
from cpu_fallback.matching import match_splits
from cpu_fallback.pack import count_bits, pack_bits, pack_leaves, unpack_bits
from cpu_fallback.patristic import path_lengths
from cpu_fallback.place import place_condensed, place_square
from cpu_fallback.popcount import and_popcount, compatibility, or_popcount, rf_tile
from cpu_fallback.postings import rare_shared, rare_weighted
from cpu_fallback.reduce import cells_within, nearest_tile, summarise_tile
from cpu_fallback.sketch import centre_vectors, project, sketch_tile
from cpu_fallback.subsets import count_differing
from cpu_fallback.terms import score_terms, sum_terms
from cpu_fallback.vectors import add_dot_products, pair_vectors
from cpu_fallback.weighted import weighted_tile

__all__ = [
    "add_dot_products",
    "and_popcount",
    "cells_within",
    "centre_vectors",
    "compatibility",
    "count_bits",
    "count_differing",
    "match_splits",
    "nearest_tile",
    "or_popcount",
    "pack_bits",
    "pack_leaves",
    "pair_vectors",
    "path_lengths",
    "place_condensed",
    "place_square",
    "project",
    "pruned_rf",
    "rare_shared",
    "rare_weighted",
    "rf_tile",
    "score_terms",
    "sketch_tile",
    "sum_terms",
    "summarise_tile",
    "unpack_bits",
    "weighted_tile",
]
