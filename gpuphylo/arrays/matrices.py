"""The matrices of a profile's splits. Bit matrices are made on the device that will hold them."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuphylo.engine.devices import device_memory
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, words_for
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.messages import size_text
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.profile import SplitProfile

FEWER_SPLITS = "select fewer splits first, as in b[b.frequencies > 0.01]"
_BYTES_PER_ENTRY = 24  # of a sparse matrix, while it is made
_ROWS_PER_CALL = 1 << 14


@contextlib.contextmanager
def room_for(
    backend: Backend, what: str, shape: tuple[int, int], dtype: Any, remedies: list[str]
) -> Iterator[None]:
    """Refuse a matrix that does not fit on the back end, and say how large it would be."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    what = f"{what} of {shape[0]:,} x {shape[1]:,}"
    if backend.is_host:
        require_memory(size, what, remedies)
    with device_memory(backend, f"{what}, which takes {size_text(size)}"):
        yield


def taxon_bits(
    clades: Clades, splits: Array, backend: Backend, numbers: Array | None = None
) -> DeviceArray:
    """With `numbers`, taxon t gets the bit `numbers[t]`."""
    nodes, starts, stops = clades.subtrees(splits)
    if numbers is not None:
        nodes = np.append(numbers, np.int32(-1))[np.clip(nodes, 0, clades.taxa)]
    shape = (len(splits), words_for(clades.taxa))
    with room_for(backend, "the bit matrix", shape, np.uint64, [FEWER_SPLITS]), backend.active():
        out = backend.empty(shape, np.uint64)
        nodes, starts, stops = map(backend.upload, (nodes, starts, stops))
        for top in range(0, len(splits), _ROWS_PER_CALL):  # short calls let Ctrl-C through
            rows = slice(top, top + _ROWS_PER_CALL)
            backend.kernels.pack_leaves(nodes, starts[rows], stops[rows], clades.taxa, out[rows])
    return out


def tree_bits(incidence: RaggedArray, splits: int, backend: Backend) -> DeviceArray:
    shape = (len(incidence.offsets) - 1, words_for(splits))
    with room_for(backend, "the bit matrix", shape, np.uint64, [FEWER_SPLITS]), backend.active():
        out = backend.empty(shape, np.uint64)
        offsets, columns = map(backend.upload, incidence)

    def pack(rows: slice) -> None:
        with backend.active():
            backend.kernels.pack_bits(bounds(offsets, rows), columns, out[rows])

    costs = incidence.offsets + shape[1] * np.arange(shape[0] + 1)
    parts = batches(costs, int((1 << 22) * backend.speedup))
    list(ordered_map(pack, parts, backend.concurrent_tiles if parts[1:] else 1))
    return out


def unpacked(bits: DeviceArray, width: int, backend: Backend) -> DeviceArray:
    shape = (len(bits), width)
    with room_for(backend, "the matrix", shape, bool, [FEWER_SPLITS]), backend.active():
        out = backend.empty(shape, np.uint8)
        for top in range(0, len(bits), _ROWS_PER_CALL):
            backend.kernels.unpack_bits(
                bits[top : top + _ROWS_PER_CALL], out[top : top + _ROWS_PER_CALL]
            )
    return out.view(bool)


def sparse(profile: SplitProfile, selected: Array | None, by_length: bool) -> Any:
    """A CSR array with an entry wherever a tree has a split: 1, or the length of its branch."""
    from scipy.sparse import csr_array

    offsets, splits = profile.incidence
    require_memory(_BYTES_PER_ENTRY * len(splits), "the sparse matrix")
    lengths = profile.node_table.lengths
    if not by_length:
        values = np.ones(len(splits), np.int32)
    else:
        values = lengths[profile.split_nodes()] if lengths.size else np.full(len(splits), np.nan)
    index_type = np.int32 if len(splits) < 2**31 else np.int64  # scikit-learn wants 32 bits
    arrays = (values, splits.astype(index_type), offsets.astype(index_type))
    matrix = csr_array(arrays, shape=(profile.trees, len(profile.counts)))
    if selected is not None:
        matrix = matrix[:, selected]
    matrix.sort_indices()
    return matrix


def selected_incidence(profile: SplitProfile, selected: Array | None) -> RaggedArray:
    """Each tree's splits, numbered by their position in `selected`."""
    if selected is None:
        return profile.incidence
    matrix = sparse(profile, selected, by_length=False)
    return RaggedArray(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))
