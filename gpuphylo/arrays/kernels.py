"""`popcount` and `compatibility`: kernels on bit matrices, which run where their input is."""

from typing import Any, Literal

import numpy as np

from gpuphylo.arrays.bipartitions import Bipartitions
from gpuphylo.arrays.matrices import FEWER_SPLITS, room_for
from gpuphylo.engine import bits, scheduler
from gpuphylo.engine.devices import Engine, choose_engine, device_memory
from gpuphylo.engine.sinks import ArraySink
from gpuphylo.engine.tiles import Job
from gpuphylo.errors import InputError
from gpuphylo.runtime import interop
from gpuphylo.runtime.arrays import words_for
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.options import choice
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.taxon_sets import difference

_MOST_BITS = 2**30  # the counts of two rows must add up within int32
_DTYPE_HINTS = {
    "b": " Pack flags first, with packbits(flags, axis=1).",
    "i": " If its values are packed bits, view it as an unsigned type.",
}


def _packed_rows(value: Any, role: str) -> DeviceArray:
    if isinstance(value, Bipartitions):
        raise InputError(f"{role} is a Bipartitions; give its .bits or its .tree_bits")
    array = interop.as_array(value, role)
    if array.dtype.kind != "u":
        raise InputError(
            f"{role} must hold bits packed into uint64, or into another unsigned type, not "
            f"{array.dtype}.{_DTYPE_HINTS.get(array.dtype.kind, '')}"
        )
    if array.ndim != 2:
        hint = f" For a single row, give {role}[None]." if array.ndim == 1 else ""
        raise InputError(f"{role} must have two axes, not the shape {array.shape}.{hint}")
    if 8 * array.itemsize * array.shape[1] > _MOST_BITS:
        raise InputError(f"the rows of {role} are longer than the limit of {_MOST_BITS:,} bits")
    return array


def _as_words(array: DeviceArray, backend: Backend) -> DeviceArray:
    """Contiguous rows of uint64, padded with zeros. Copied only if the kernels need it."""
    # Numba would compile its kernels again for an array that is read-only or unaligned.
    is_usable = not backend.is_host or (array.flags.writeable and array.flags.aligned)
    if array.dtype == np.uint64 and array.flags.c_contiguous and is_usable:
        return array
    shape = (len(array), words_for(8 * array.itemsize * array.shape[1]))
    if backend.is_host:
        require_memory(8 * shape[0] * shape[1], "a contiguous copy of the rows")
    with device_memory(backend, "a contiguous copy of the rows"), backend.active():
        words = backend.empty(shape, np.uint64)
        if words.size:
            words[:, -1] = 0
            words.view(array.dtype)[:, : array.shape[1]] = array
    return words


def _computed(job: Job, engine: Engine, label: str, remedies: list[str]) -> DeviceArray:
    with room_for(engine.first, "the result", job.pairs.shape, job.dtype, remedies):
        sink = ArraySink(job.pairs, job.dtype, False, engine.first)
    scheduler.run(job, sink, engine=engine, label=label)
    return sink.array


def popcount(
    x: Any,
    y: Any = None,
    op: Literal["and", "xor", "or"] = "and",
    *,
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Count bits for each pair of rows of two packed bit matrices.

    The work runs where the arrays are, and the result stays there.

    Parameters
    ----------
    x : array
        Rows of packed bits, as uint64 or any other unsigned type, in any memory order. Arrays of
        PyTorch or JAX come in through DLPack.
    y : array, optional
        Rows of the same type and width, on the same device. By default `x` is paired with itself.
    op : {"and", "xor", "or"}
        Count the bits that are set in both rows, in just one, or in either. For `tree_bits`, "and"
        gives the shared splits and "xor" the RF distance.

    Returns
    -------
    array
        (rows of x, rows of y) int32: a NumPy array on the CPU, and a CuPy array on a GPU.

    Examples
    --------
    >>> import numpy as np
    >>> popcount(np.array([[0b0111], [0b1100]], np.uint64), op="xor").tolist()
    [[0, 3], [3, 0]]
    """
    choice("op", op, ("and", "xor", "or"))
    given = {"x": x} if y is None else {"x": x, "y": y}
    arrays = {role: _packed_rows(value, role) for role, value in given.items()}
    devices = {role: interop.device_of(array) for role, array in arrays.items()}
    device = interop.require_same_device(devices, "cupy.asarray() or .get()")
    if len({(array.dtype, array.shape[1]) for array in arrays.values()}) > 1:
        forms = (f"{role} has {one.shape[1]:,} of {one.dtype}" for role, one in arrays.items())
        raise InputError(f"rows must be equal in width and type, but {' and '.join(forms)}")
    engine = choose_engine(device, threads, progress)
    a, b, *_ = [*(_as_words(array, engine.first) for array in arrays.values()), None]
    job = bits.SharedBitsJob(a, b) if op == "and" else bits.EitherBitsJob(a, b, op == "xor")
    return _computed(job, engine, "Counting bits", ["give fewer rows at a time"])


def _require_comparable(splits: Bipartitions, other: Bipartitions) -> None:
    if splits.rooted != other.rooted:
        raise InputError(
            "one set holds rooted clades and the other unrooted splits; make them alike"
        )
    if fault := difference(other.taxa, splits.taxa):
        raise InputError(
            f"the taxa of other differ from those of the first set. {fault} Prune both sets of "
            "trees to the same taxa first."
        )


def _bits_in_order_of(splits: Bipartitions, other: Bipartitions, backend: Backend) -> DeviceArray:
    """`other.bits` by the taxon numbers of `splits`. A blank for `_` in a name can change those."""
    keys = name_keys(splits.taxa)
    other_keys = name_keys(other.taxa)
    if keys == other_keys:
        return _as_words(other.bits, backend)
    number_of = {key: number for number, key in enumerate(keys)}
    return other._renumbered_bits(np.array([number_of[key] for key in other_keys], np.int32))


def compatibility(
    splits: Bipartitions,
    other: Bipartitions | None = None,
    *,
    packed: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Which pairs of splits can be in one tree.

    Two clades can if they are disjoint or one contains the other. Two unrooted splits can if some
    side of one is disjoint from some side of the other. The work runs on the device of the splits,
    and the result stays there.

    Parameters
    ----------
    splits : Bipartitions
        The rows of the result. It may be a selection.
    other : Bipartitions, optional
        The columns, on the same taxa and device. By default they are `splits` too.
    packed : bool
        Give 64 columns a word, as in `Bipartitions.bits`, which takes an eighth of the memory.

    Returns
    -------
    array
        (u, u') bool, or (u, ceil(u' / 64)) uint64 if packed.

    Examples
    --------
    >>> from gpuphylo import bipartitions, parse_trees
    >>> compatibility(bipartitions(parse_trees("(A,B,(C,D)); (A,C,(B,D));"))).tolist()
    [[True, False], [False, True]]
    """
    given = {"splits": splits} if other is None else {"splits": splits, "other": other}
    for role, one in given.items():
        if not isinstance(one, Bipartitions):
            raise InputError(
                f"{role} must be Bipartitions, not {type(one).__name__}; make them with "
                "gpuphylo.bipartitions(trees)"
            )
    devices = {role: one._device for role, one in given.items()}
    device = interop.require_same_device(devices, '.to("gpu") or .to("cpu")')
    engine = choose_engine(device, threads, progress)
    if other is not None:
        _require_comparable(splits, other)
    a = _as_words(splits.bits, engine.first)
    b = None if other is None else _bits_in_order_of(splits, other, engine.first)
    taxa = -1 if splits.rooted else len(splits.taxa)
    label = "Compatibility"
    if packed:
        job = bits.CompatibilityJob(a, a if b is None else b, taxa)
        return _computed(job, engine, label, [FEWER_SPLITS])
    remedies = [FEWER_SPLITS, "use packed=True"]
    return _computed(bits.CompatibilityFlagsJob(a, b, taxa), engine, label, remedies).view(bool)
