"""The taxa of any of a profile's splits, as bit rows that a job makes on its device."""

from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array, words_for
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.memory import available_memory
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.profile import SplitProfile

_TABLE_CELLS = 1 << 20
_TABLE_CELLS_ON_A_GPU = 1 << 27
_BYTES_PER_TABLE_CELL = 32  # of all that a tile makes beside its table of overlaps


class SplitSides(NamedTuple):
    """The profile's splits keep their numbers. Each leaf's branch follows, then the empty split."""

    taxa: int
    nodes: DeviceArray
    starts: Array
    stops: Array
    sizes: Array
    """The number of taxa in each split."""

    @classmethod
    def of(cls, profile: SplitProfile, threads: int) -> "SplitSides":
        splits = np.arange(len(profile.counts))
        leaves = np.arange(len(profile.taxa), dtype=np.int32)
        clades = Clades(profile, None, threads)
        nodes, starts, stops = clades.subtrees(splits)
        at = len(nodes) + leaves.astype(np.int64)
        return cls(
            len(leaves),
            np.concatenate((nodes, leaves)),
            np.concatenate((starts, at, [0])),
            np.concatenate((stops, at + 1, [0])),
            np.concatenate((clades.sizes, np.ones(len(leaves), np.int64), [0])),
        )

    @property
    def empty_split(self) -> int:
        return len(self.starts) - 1

    def on(self, backend: Backend) -> "SplitSides":
        return self._replace(nodes=backend.upload(self.nodes))

    def bits(self, splits: Array, backend: Backend) -> tuple[DeviceArray, DeviceArray]:
        """The bit rows of these splits, and their sizes."""
        bits = backend.empty((len(splits), words_for(self.taxa)), np.uint64)
        starts = backend.upload(self.starts[splits])
        stops = backend.upload(self.stops[splits])
        backend.kernels.pack_leaves(self.nodes, starts, stops, self.taxa, bits)
        return bits, backend.upload(self.sizes[splits].astype(np.int32))


def overlaps_of(a: DeviceArray, b: DeviceArray, backend: Backend) -> DeviceArray:
    """The taxa that each row of `a` shares with each row of `b`."""
    overlaps = backend.empty((len(a), len(b)), np.int32)
    backend.kernels.and_popcount(a, b, overlaps)
    return overlaps


def table_cells(backend: Backend) -> int:
    """How many pairs of splits one tile may tabulate at a time."""
    if not backend.is_host:
        return min(4 * backend.tile_cells(), _TABLE_CELLS_ON_A_GPU)
    room = available_memory() // (2 * _BYTES_PER_TABLE_CELL * backend.concurrent_tiles)
    return max(min(_TABLE_CELLS, room), 1 << 14)
