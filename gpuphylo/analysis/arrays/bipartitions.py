"""Bipartitions that were pickled by release 0.1 name their reader in this module."""

from gpuphylo.arrays.bipartitions import _unpickle

__all__ = ["_unpickle"]
