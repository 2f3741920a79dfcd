"""What a back end is: a place for arrays, and a set of kernels that work on them."""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol, TypeAlias

from gpuphylo.runtime.arrays import Array

DeviceArray: TypeAlias = Any
"""A NumPy array on the CPU, a CuPy array on a GPU."""


class RfKernel(NamedTuple):
    """A way to count shared dense splits, with its costs in nanoseconds on one core or stream."""

    name: str
    cell: float
    """For each pair of trees."""
    column: float
    """For each pair and dense column."""
    entry: float
    """For each pair and dense column that the row's tree lists."""
    posting: float
    """For each pair that shares a rare column."""
    block: int
    """Trees are taken this many at a time."""


class Backend(Protocol):
    name: str
    """`cpu` or `gpu:N`."""
    is_host: bool
    concurrent_tiles: int
    """How many tiles it works on at once."""
    kernels: Any
    """The module `cpu_fallback.kernels`, or its twin, with the same functions and arguments."""
    rf_kernels: tuple[RfKernel, ...]
    speedup: float
    """A rough factor over one CPU core for work on bit matrices, which sizes its batches."""

    def active(self) -> AbstractContextManager[object]:
        """The context for the calls below and for kernels. On leaving it, their work is done.

        It may be nested. An array that was made in another context must be kept alive until this
        one is left, or a GPU may hand its memory out again while a kernel still reads it.
        """

    def upload(self, array: DeviceArray) -> DeviceArray: ...

    def empty(self, shape: tuple[int, ...], dtype: Any) -> DeviceArray: ...

    def download(self, array: DeviceArray, out: Array | None = None) -> Array: ...

    def free_memory(self) -> int: ...

    def release(self) -> None:
        """Hand the memory that finished work has left over back to the system."""

    def tile_cells(self) -> int:
        """The most cells that a tile should have, given the free memory."""
