"""Which CuPy suits this machine's card and driver."""

import ctypes
import sys
from typing import NamedTuple

OLDEST_CUPY = (14, 2)
"""Older ones may compile every kernel again in each process, and are untested."""
_FIRST_CARD_OF_CUDA_13 = (7, 5)
_CAPABILITY_ATTRIBUTES = (75, 76)


class Driver(NamedTuple):
    cuda: int
    """The newest major version of CUDA that it runs."""
    capability: tuple[int, ...]
    """The compute capability of the oldest card."""

    @property
    def best_cuda(self) -> int:
        """CUDA 13 cannot compile for a V100 or a P100, although their driver reports 13."""
        return 13 if self.cuda >= 13 and self.capability >= _FIRST_CARD_OF_CUDA_13 else 12


def find_driver() -> Driver | None:
    """Ask NVIDIA's driver directly, since CuPy may be what is missing. No card is opened."""
    try:
        library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None

    def ask(function: str, *arguments: int) -> int:
        answer = ctypes.c_int()
        getattr(library, function)(ctypes.byref(answer), *arguments)
        return answer.value

    if library.cuInit(0) or not (count := ask("cuDeviceGetCount")):
        return None
    capabilities = [
        tuple(ask("cuDeviceGetAttribute", which, card) for which in _CAPABILITY_ATTRIBUTES)
        for card in (ask("cuDeviceGet", number) for number in range(count))
    ]
    return Driver(ask("cuDriverGetVersion") // 1000, min(capabilities))


def install_advice(installed_cuda: int | None) -> str | None:
    """What to install, or None if that is not the trouble.

    `installed_cuda` is the major version of CuPy's compiler, or None without a CuPy that will do.
    """
    if (driver := find_driver()) is None:
        then = (
            " With one, this message names the CuPy to install." if installed_cuda is None else ""
        )
        return (
            f"No NVIDIA card with a working driver was found; `nvidia-smi` should list one.{then}"
        )
    best = driver.best_cuda
    if installed_cuda is not None and installed_cuda <= best:
        return None
    command = f'pip install "cupy-cuda{best}x[ctk]>={".".join(map(str, OLDEST_CUPY))}"'
    if installed_cuda is None:
        return f"For this card and driver, run {command} (the extra cuda{best})."
    cause = "this driver" if driver.cuda < installed_cuda else "a card of this age"
    return f"CUDA {installed_cuda} does not support {cause}. Uninstall CuPy, and run {command}."
