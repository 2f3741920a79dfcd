"""The CPU kernels. `gpuphylo.cuda.kernels` has their twins, of the same names."""

from cpu_fallback.pack import pack_bits
from cpu_fallback.place import place_condensed, place_square
from cpu_fallback.popcount import and_popcount, rf_tile
from cpu_fallback.postings import rare_shared, rare_weighted
from cpu_fallback.weighted import weighted_tile

__all__ = [
    "and_popcount",
    "pack_bits",
    "place_condensed",
    "place_square",
    "rare_shared",
    "rare_weighted",
    "rf_tile",
    "weighted_tile",
]
