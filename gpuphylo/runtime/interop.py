"""Arrays that users hand in, from NumPy, CuPy, or any library that speaks DLPack."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuphylo.errors import DeviceError, InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import DeviceArray

_DLPACK_HOST = (1, 3)  # ordinary and pinned memory
_DLPACK_CUDA = (2, 13)  # device and managed memory


def is_on_gpu(array: object) -> bool:
    cupy = sys.modules.get("cupy")  # no CuPy array can exist unless CuPy has been imported
    return cupy is not None and isinstance(array, cupy.ndarray)


@contextlib.contextmanager
def on_card(card: int) -> Iterator[None]:
    """Make a card current. Unlike `cupy.cuda.Device`, it never opens another card on leaving.

    A thread that has used no card reports card 0 as current. Going back to that would start a
    context there, and take memory on a card that may be someone else's.
    """
    cuda = sys.modules["cupy"].cuda
    previous = cuda.runtime.getDevice() if cuda.driver.ctxGetCurrent() else card
    cuda.runtime.setDevice(card)
    try:
        yield
    finally:
        if previous != card:
            cuda.runtime.setDevice(previous)


def is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) or hasattr(value, "__dlpack_device__")


def as_array(value: Any, role: str) -> DeviceArray:
    """A NumPy or CuPy array that shares the memory of `value`. `role` is for messages."""
    if isinstance(value, np.ma.MaskedArray):
        raise InputError(f"{role} is a masked array; fill it first, with .filled(0)")
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    if not is_array(value):
        raise InputError(
            f"{role} must be an array of NumPy, CuPy, PyTorch or JAX, not {type(value).__name__}"
        )
    if not is_on_gpu(value):
        value = _from_dlpack(value, role)
    if is_on_gpu(value):
        # Kernels run on our own streams, which must not overtake the work that fills this array.
        with on_card(value.device.id):
            sys.modules["cupy"].cuda.get_current_stream().synchronize()
    return value


def _from_dlpack(value: Any, role: str) -> DeviceArray:
    kind = int(value.__dlpack_device__()[0])
    if kind not in (*_DLPACK_HOST, *_DLPACK_CUDA):
        raise InputError(f"{role} is on a device that is neither a CPU nor a CUDA GPU; move it")
    try:
        if kind in _DLPACK_HOST:
            return np.from_dlpack(value)
        import cupy

        return cupy.from_dlpack(value)
    except ImportError:
        raise DeviceError(f"{role} is on a GPU, which needs CuPy; or move it to the CPU") from None
    except (BufferError, RuntimeError, TypeError) as error:
        raise InputError(f"{role} cannot be read through DLPack: {error}") from None


def device_of(array: DeviceArray) -> str:
    """`cpu` or `gpu:N`."""
    return f"gpu:{array.device.id}" if is_on_gpu(array) else "cpu"


def on_host(array: DeviceArray) -> Array:
    if isinstance(array, np.ndarray):
        return array
    with on_card(array.device.id):
        return array.get()


def require_same_device(devices: dict[str, str], how_to_move: str) -> str:
    """The one device of the arguments, which are given by their names."""
    if len(set(devices.values())) > 1:
        where = " and ".join(f"{role} is on {device}" for role, device in devices.items())
        raise InputError(f"{where}. Move one of them, with {how_to_move}.")
    return next(iter(devices.values()))
