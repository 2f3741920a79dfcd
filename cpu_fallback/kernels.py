"""The CPU kernels. `gpuphylo.cuda.kernels` has their twins, of the same names."""

from cpu_fallback.pack import pack_bits
from cpu_fallback.place import place_condensed, place_square
from cpu_fallback.popcount import and_popcount, compatibility, conflicts_any, rf_tile
from cpu_fallback.postings import rare_shared, rare_weighted
from cpu_fallback.reduce import nearest_tile, summarise_tile
from cpu_fallback.sketch import centre_vectors, project, sketch_tile
from cpu_fallback.weighted import weighted_tile

__all__ = [
    "and_popcount",
    "centre_vectors",
    "compatibility",
    "conflicts_any",
    "nearest_tile",
    "pack_bits",
    "place_condensed",
    "place_square",
    "project",
    "rare_shared",
    "rare_weighted",
    "rf_tile",
    "sketch_tile",
    "summarise_tile",
    "weighted_tile",
]
